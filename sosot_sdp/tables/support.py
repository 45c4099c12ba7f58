"""Where the two sides lie, and so the boxes that hold the images: the data's own, and `bounds`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import column_order
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.tables.schema import Schema

Bounds: TypeAlias = tuple[Any, Any]

_TAIL_ROWS = 8  # the distance from the last row to this one measures how a column ends
_CROWDED = 10.0  # times the mean density: rows that crowd an end so have a limit there
# The margin past any other end: in those distances, beyond which a normal or exponential tail holds
# under 1/(100 n), and at least in central ranges, so that a good fit is left alone and invertible.
_TAIL_MARGIN, _LEAST_MARGIN = 3.0, 0.1


def find_limits(
    sides: Sequence[Array], bounds: Array, *, is_natural: bool, is_convex: bool
) -> Limits | None:
    """From the two sides' (n, d) points, if any, and the user's (2, d) `bounds` on the target.

    The points' own ranges hold the images only if `is_natural`.
    """
    if not sides and not np.isfinite(bounds).any():
        return None
    free = np.array([[[-np.inf], [np.inf]]] * 2) * np.ones_like(bounds)
    boxes = np.array([*map(_natural_box, sides)]) if sides and is_natural else free.copy()
    boxes[1] = boxes[1].clip(*bounds)
    return Limits(boxes, np.array([*map(_reach, sides)]) if sides else free, is_convex)


def _natural_box(points: Array) -> Array:
    """(2, d) low and high: a little past each column's ends, unless an end looks like a limit.

    It does where rows tie there or crowd it, or where they run up to zero. No margin passes zero.
    """
    count = min(_TAIL_ROWS, len(points) // 2)
    ends = np.array([points.min(axis=0), points.max(axis=0)])
    gaps = np.abs(ends - np.partition(points, [count, -1 - count], axis=0)[[count, -1 - count]])
    central = np.ptp(np.quantile(points, [0.05, 0.95], axis=0), axis=0)
    wide = ends + np.array([[-1], [1]]) * np.maximum(_TAIL_MARGIN * gaps, _LEAST_MARGIN * central)
    is_limit = _CROWDED * gaps <= central * count / len(points)
    is_limit |= (wide * ends <= 0) & (np.abs(ends) <= _TAIL_MARGIN * gaps)
    is_limit |= np.sum(points == ends[:, None], axis=1) > 1
    return np.where(is_limit, ends, np.where(wide * ends < 0, 0.0, wide))


def _reach(points: Array) -> Array:
    """(2, d) the range, and as much again on each side. Past that, a point is far from the data."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = high - low + 1e-9 * np.abs(high)
    return np.array([low - margin, high + margin])


def checked_bounds(bounds: Bounds | None, schema: Schema) -> Array:
    """(2, d) low and high, with infinities for None."""
    dimension, columns = schema.dimension, schema.columns
    if bounds is None:
        bounds = None, None
    usage = (
        f"bounds must be (low, high), each None, a number, or {dimension} numbers, one a column, "
        f"not {bounds!r}."
    )
    if not isinstance(bounds, Sequence | np.ndarray) or isinstance(bounds, str) or len(bounds) != 2:
        raise InputError(usage)
    box = np.empty((2, dimension))
    for end, given, free in zip(box, bounds, (-np.inf, np.inf), strict=True):
        if isinstance(given, pd.Series) and columns:
            given = given.iloc[column_order(tuple(given.index), columns, "bounds", "the data")]
        values = np.asarray(given, object)
        try:
            end[:] = np.where(np.equal(values, None), free, values)  # type: ignore[call-overload]
        except (TypeError, ValueError):
            raise InputError(usage) from None
    if not np.all((box[0] <= box[1]) & (box[0] < np.inf) & (box[1] > -np.inf)):
        raise InputError(f"In bounds, each low must be a number at most its high, not {bounds!r}.")
    return box

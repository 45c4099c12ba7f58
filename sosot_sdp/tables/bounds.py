"""The user's `bounds` on the images, checked."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import column_order
from sosot_sdp._support.validation import Array
from sosot_sdp.tables.schema import Schema

Bounds: TypeAlias = tuple[Any, Any]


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

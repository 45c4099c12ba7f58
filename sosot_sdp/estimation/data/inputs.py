"""From what a user holds to samples: weights, incomplete rows, and the columns' units."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import by_label
from sosot_sdp._support.validation import Array, as_floats, check_dimension
from sosot_sdp.geometry.measures import Samples, as_samples

_NEARLY_ALL = 0.95


def checked_samples(
    values: Any, weights: Any, name: str, *, drop_incomplete: bool, counts: bool
) -> tuple[Samples, tuple[str, ...]]:
    """The samples, and notes on the rows that were dropped."""
    if isinstance(values, Samples) and counts:
        raise InputError(
            f"{name} is a Samples, whose weights are normalised. With counts=True, give the "
            "points and the counts apart."
        )
    values, weights = by_label(values, weights, f"{name}_weights")
    notes: tuple[str, ...] = ()
    if drop_incomplete and not isinstance(values, Samples):
        values, weights, notes = _complete_rows(values, weights, name)
    samples = as_samples(values, name, weights)
    check_dimension(samples.dimension, name)
    if counts:
        samples = samples.observed(_counts(weights, len(samples), name), is_counted=True)
    return samples, notes


def row_label(values: Any, weights: Any, point: Array) -> str:
    """The index label, or the position from 0, of the first row of `values` that holds `point`."""
    table = by_label(values, weights, "weights")[0]
    rows = values.points if isinstance(values, Samples) else as_floats(table, "points")
    # Sorted, since the point's columns may have been put in the other side's order.
    place = int((np.sort(rows.reshape(len(rows), -1)) == np.sort(point)).all(axis=1).argmax())
    return str(table.index[place] if isinstance(table, pd.DataFrame | pd.Series) else place)


def pooled_spread(clouds: Sequence[Samples]) -> Array:
    """(d,) roots of the clouds' mean variance; 1 for a column that varies within none."""
    spread = np.sqrt(np.mean([np.diag(c.moments()[1]) for c in clouds], axis=0))
    return np.where(spread > 0, spread, 1.0)


def checked_scales(standardize: Any, dimension: int) -> Array:
    """The user's own (d,) divisors."""
    scales = as_floats(standardize, "standardize")
    if scales.shape != (dimension,) or not np.all(np.isfinite(scales) & (scales > 0)):
        raise InputError("standardize must be True, False, or a number above 0 for each column.")
    return scales


def unit_notes(clouds: Sequence[Samples], scales: Array | None) -> Iterator[str]:
    """What the cost is measured in, or that one column decides it."""
    columns = next((c.columns for c in clouds if c.columns), None)
    labels = [repr(label) for label in columns or range(clouds[0].dimension)]
    if scales is not None:
        spreads = [f"{label} {scale:.4g}" for label, scale in zip(labels, scales, strict=True)]
        listed = ", ".join(spreads[:8] + ["…"] * (len(spreads) > 8))
        yield f"The cost and W2 are in units of each column's pooled spread: {listed}."
        return
    # The Gaussian cost of each column alone: the squared gaps in its mean and in its spread.
    moments = [c.moments() for c in clouds]
    costs = np.var([(mean, np.sqrt(np.diag(cov))) for mean, cov in moments], axis=0).sum(axis=0)
    if len(costs) > 1 and costs.max() > _NEARLY_ALL * costs.sum():
        yield (
            f"Column {labels[costs.argmax()]} carries about {costs.max() / costs.sum():.0%} of the "
            "cost. If the columns are in different units, give standardize=True (--standardize)."
        )


def _complete_rows(values: Any, weights: Any, name: str) -> tuple[Any, Any, tuple[str, ...]]:
    points = as_floats(values, name)
    mass = None if weights is None else as_floats(weights, f"{name}_weights")
    if points.ndim not in (1, 2) or (mass is not None and mass.shape != points.shape[:1]):
        return values, weights, ()  # Samples says what is wrong with the shapes
    kept = np.all(
        np.isfinite(np.column_stack([points] if mass is None else [points, mass])), axis=1
    )
    if kept.all():
        return values, weights, ()
    if not kept.any():
        raise InputError(f"All {len(kept)} rows of {name} are incomplete; choose fuller columns.")
    note = f"Dropped {np.sum(~kept)} of the {len(kept)} rows of {name}, which are incomplete."
    rows = values.iloc[kept] if isinstance(values, pd.DataFrame) else points[kept]
    return rows, None if mass is None else mass[kept], (note,)


def _counts(weights: Any, rows: int, name: str) -> Array:
    counts = np.ones(rows) if weights is None else as_floats(weights, f"{name}_weights")
    if (wrong := (counts % 1 != 0) | (counts > 1e12)).any():
        raise InputError(
            f"{name}_weights holds {counts[wrong.argmax()]} at row {wrong.argmax()}, which is not "
            "a count. Give whole numbers up to 1e12, or leave out counts=True (--counts)."
        )
    return counts[counts > 0]

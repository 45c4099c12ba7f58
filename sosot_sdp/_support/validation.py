"""Turn what users pass into float64 arrays and plain numbers, or say what is wrong with it."""

import math
import numbers
import os
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, as_pandas, column_names, dense, is_a

if TYPE_CHECKING:
    import pandas as pd

    Points: TypeAlias = ArrayLike | pd.DataFrame
else:
    Points = ArrayLike

Array: TypeAlias = NDArray[np.float64]
PathLike: TypeAlias = str | os.PathLike[str]

# Costs are squares, and the solvers multiply them; this keeps both inside float64.
_LARGEST_COORDINATE = 1e100
# The SDP's matrix has a row for each column of the data, and its work grows as their cube.
MAX_DIMENSION = 1024


def as_points(values: Points, name: str) -> Array:
    """A read-only (n, d) copy of `values`. Shape (n,) is n points on a line."""
    points = as_floats(values, name)
    if points.ndim == 1:
        points = points[:, None]
    check_shape(points.shape, name)
    check_finite(points, name, column_names(values))
    return read_only(points)


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise InputError(
            f"{name} has shape {shape}; it must be (n, d), a point a row. "
            "Flatten an image or a grid with reshape(-1, d)."
        )
    if 0 in shape:
        raise InputError(f"{name} has shape {shape}; give at least one row and one column.")


def check_finite(points: Any, name: str, columns: Columns) -> None:
    """Name the first unusable entry of an (n, d) array or sparse matrix."""
    stored = points.data if sparse.issparse(points) else points
    if np.abs([stored.min(initial=0), stored.max(initial=0)]).max() <= _LARGEST_COORDINATE:
        return
    entries = sparse.coo_array(points)
    unusable = ~(np.abs(entries.data) <= _LARGEST_COORDINATE)
    rows, column, value = entries.row[unusable], entries.col[unusable][0], entries.data[unusable][0]
    advice = (
        f"Rescale the data to below {_LARGEST_COORDINATE:g}."
        if np.isfinite(value)
        else "Every value must be finite: drop or fill in such rows. "
        "estimate drops them if given drop_incomplete=True."
    )
    raise InputError(
        f"{name} holds {value} at row {rows[0]}, column "
        f"{repr(columns[column]) if columns else column} "
        f"({len(np.unique(rows))} of {points.shape[0]} rows are affected). {advice}"
    )


def as_weights(values: ArrayLike | None, count: int, name: str) -> Array:
    """(count,) non-negative weights that sum to one; equal ones for None."""
    weights = np.ones(count) if values is None else as_floats(values, name)
    if weights.shape != (count,):
        raise InputError(
            f"{name} has shape {weights.shape}, but there are {count} rows; give one weight a row."
        )
    unusable = ~(np.isfinite(weights) & (weights >= 0))
    if unusable.any():
        row = int(unusable.argmax())
        raise InputError(
            f"{name} holds {weights[row]} at row {row} of {count}; "
            "make every weight finite and at least 0."
        )
    if not weights.any():
        raise InputError(f"{name} is zero in all {count} rows; give some row a positive weight.")
    weights /= weights.max()  # so that the sum cannot overflow
    return read_only(weights / weights.sum())


def check_dimension(dimension: int, name: str) -> None:
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"{name} has {dimension:,} columns, and the limit is {MAX_DIMENSION:,}. If a point is "
            "a column, transpose the table; otherwise fit its leading principal components, as "
            "with components=30 (--components 30)."
        )


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """`value` as a finite float above zero (or equal to it, with `or_zero`)."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        bound = "at least 0" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, *, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def as_floats(values: Any, name: str, *, copy: bool = True) -> Array:
    """As float64, with NaN for whatever is marked as missing. A `copy` is C-ordered."""
    if callable(values) or callable(getattr(values, "pdf", None)):
        raise InputError(
            f"{name} is a function or a SciPy distribution. Give samples from it, or wrap its "
            "density: sosot.Density(pdf, lower, upper)."
        )
    values = dense(as_pandas(values), name)
    if is_a(values, "pandas", "Series"):
        return as_floats(values.to_frame(), name)[:, 0]
    if is_a(values, "pandas", "DataFrame"):
        other = [label for label, dtype in values.dtypes.items() if dtype.kind not in "biuf"]
        for label in other:
            as_floats(values[label].to_numpy(), f"column {label!r} of {name}")
        values = values.to_numpy() if other else values.to_numpy(np.float64, na_value=np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype.kind == "O":
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        floats = np.array(array, float, order="C") if copy else np.asarray(array, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold real numbers, in rows of equal length ({error}). "
            "Leave out text and dates. In a fit, columns= chooses a table's coordinates."
        ) from None
    return np.where(values.mask, np.nan, floats) if np.ma.isMaskedArray(values) else floats

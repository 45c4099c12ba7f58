"""Any library's DataFrame, by way of pandas, and the matching of columns by their labels."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import narwhals as nw
import numpy as np
import pandas as pd

from sosot_sdp._support.annotated import is_annotated, matrix_of
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.matrices import dense

Columns: TypeAlias = tuple[Hashable, ...] | None

_MOST_LISTED = 20


def as_pandas(values: Any) -> Any:
    """Another library's table, or an AnnData's X, as a DataFrame. Anything else stays as it is."""
    if is_annotated(values):
        matrix, names = matrix_of(values, None, None)
        return pd.DataFrame(dense(matrix, "the AnnData"), values.obs_names, names)
    frame = foreign(values)
    if frame is None:
        return values
    return pd.DataFrame({name: frame[name].to_numpy() for name in _data_columns(frame)})


def like(original: Any, frame: pd.DataFrame) -> Any:
    """`frame`, as a table of the library that `original` is from."""
    if (given := foreign(original)) is None:
        return frame
    columns = {str(name): column.to_numpy() for name, column in frame.items()}
    return nw.from_dict(columns, backend=given.implementation).to_native()


def foreign(values: Any) -> "nw.DataFrame[Any] | None":
    """A table that is not pandas', as narwhals sees it."""
    if isinstance(values, pd.DataFrame):
        return None
    frame = nw.from_native(values, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError("This table is lazy. Give the result of its collect() or compute().")
    return frame if isinstance(frame, nw.DataFrame) else None


def _data_columns(frame: "nw.DataFrame[Any]") -> tuple[str, ...]:
    """All but those in which pandas stored its index: they label the rows, and are no data."""
    notes = frame.to_native().schema.pandas_metadata if frame.implementation.is_pyarrow() else None
    index = (notes or {}).get("index_columns", [])
    return tuple(n for n in frame.columns if n not in index and not n.startswith("__index_level_"))


def listed(labels: Iterable[Hashable]) -> str:
    """For a message, which thousands of genes would drown."""
    labels = list(labels)
    rest = len(labels) - _MOST_LISTED
    return f"{labels[:_MOST_LISTED]}" + (f" and {rest:,} more" if rest > 0 else "")


def column_names(values: object, beside: Columns = None) -> Columns:
    """A table's column labels. pandas' own 0, 1, … name nothing, unless `beside` permutes them."""
    if not isinstance(values, pd.DataFrame):
        frame = foreign(values)
        return None if frame is None else _data_columns(frame)
    labels = tuple(values.columns)
    # pandas 3 holds any evenly spaced integers as a RangeIndex, years included.
    is_default = isinstance(values.columns, pd.RangeIndex) and labels == tuple(range(len(labels)))
    return None if is_default and set(beside or ()) != set(labels) else labels


def column_order(have: Columns, want: Columns, name: str, other: str) -> list[int] | slice:
    """The index that puts columns `have` in the order `want`; by position if either is unnamed."""
    if have is None or want is None or have == want:
        return slice(None)
    if set(have) != set(want) or not len(have) == len(want) == len(set(have)):
        raise InputError(
            f"{name} has the columns {listed(have)}, but {other} has {listed(want)}. "
            "Select or rename columns so that both have the same ones, each once."
        )
    places = {label: j for j, label in enumerate(have)}
    return [places[label] for label in want]


def rows_by_value(column: pd.Series) -> dict[Any, np.ndarray]:
    """The positions of each value, in the order of first appearance. Missing ones are in none."""
    places = pd.Series(np.arange(len(column)))
    groups = places.groupby(column.reset_index(drop=True), sort=False, observed=True)
    return {value: rows.to_numpy() for value, rows in groups}


def by_label(table: Any, column: Any, name: str) -> tuple[Any, Any]:
    """Split off the column that a string names, or put a Series in the order of the rows."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame | pd.Series):
        return table, column
    if isinstance(column, str):
        known = list(column_names(table) or ())
        if known.count(column) != 1:
            raise InputError(f"{name} is {column!r}; name one of the columns {listed(known)}.")
        return table.drop(columns=column), table[column]
    if not isinstance(column, pd.Series) or column.index.equals(table.index):
        return table, column
    if column.index.is_unique and column.index.nlevels == table.index.nlevels:
        rows = column.index.get_indexer(table.index)
        # Default labels (0, 1, …) beside repeated or other labels only count the rows.
        if (rows >= 0).all() and (table.index.is_unique or len(column) != len(table)):
            return table, column.iloc[rows]
    if any(index.equals(pd.RangeIndex(len(index))) for index in (column.index, table.index)):
        return table, column
    raise InputError(
        f"{name} is a Series whose index does not match the rows'. Give both the same labels, or "
        "use its to_numpy() to go by position."
    )

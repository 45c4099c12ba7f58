"""Numbers and labels out of whatever holds them, for `Samples(frame)` and for `tables/`.

A library is imported only for a value that needs it, so work on arrays never loads pandas.
"""

import math
import sys
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import require

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd

Columns: TypeAlias = tuple[Hashable, ...] | None

POSITION = "(position)"  # the name of an index that `positions` made
_MOST_LISTED = 20
# A dense entry is held as float64 about five times over: as given, checked, moved and returned.
_BYTES_AN_ENTRY = 40


def is_a(value: object, library: str, *kinds: str) -> bool:
    """`isinstance` with no import: whoever holds a library's object has imported the library."""
    return any(isinstance(value, getattr(sys.modules.get(library), kind, ())) for kind in kinds)


def foreign(values: Any) -> "nw.DataFrame[Any] | None":
    """A table that is not pandas', as narwhals sees it."""
    if isinstance(values, np.ndarray | list | tuple) or is_a(values, "pandas", "DataFrame"):
        return None
    import narwhals as nw

    frame = nw.from_native(values, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError("This table is lazy. Give the result of its collect() or compute().")
    return frame if isinstance(frame, nw.DataFrame) else None


def as_pandas(values: Any) -> Any:
    """Another library's table, or an AnnData's X, as a DataFrame. Anything else stays as it is."""
    if is_a(values, "anndata", "AnnData"):
        require_dense(values.shape, "the AnnData")
        return values.to_df()
    if (frame := foreign(values)) is None:
        return values
    import pandas as pd

    return pd.DataFrame({k: _values(frame[str(k)]) for k in column_names(values) or ()})


def _values(column: "nw.Series[Any]") -> Any:
    """NumPy has no 128-bit integers, and would make floats of whole numbers with a gap."""
    if column.dtype.is_integer() and (column.null_count() or "128" in str(column.dtype)):
        import pandas as pd

        return pd.array(column.to_list())
    return column.to_numpy()


def dense(values: Any, name: str) -> Any:
    """A SciPy sparse matrix or a PyTorch tensor as an array. Anything else stays as it is."""
    if sparse.issparse(values):
        require_dense(values.shape, name)
        return values.toarray()
    if is_a(values, "torch", "Tensor"):
        require_dense(values.shape, name)
        values = values.detach().to_dense()
        return (values.double() if values.is_floating_point() else values).numpy(force=True)
    return values


def require_dense(shape: tuple[int, ...], name: str) -> None:
    """Refuse a matrix that there is no room to work on once it is dense."""
    require(
        _BYTES_AN_ENTRY * math.prod(shape),
        f"Making {name} dense ({' × '.join(f'{size:,}' for size in shape)})",
        "Choose fewer columns or an obsm, or take the rows in parts. A fit with components= keeps "
        "a sparse matrix sparse.",
    )


def column_names(values: Any, beside: Columns = None) -> Columns:
    """A table's column labels, or None if it has no names."""
    if is_a(values, "pandas", "DataFrame"):
        return names_among(values.columns, beside)
    if (frame := foreign(values)) is None:
        return None
    # The columns in which pandas stored its index label the rows, and are no data.
    notes = values.schema.pandas_metadata if frame.implementation.is_pyarrow() else None
    index = (notes or {}).get("index_columns", [])
    return tuple(n for n in frame.columns if n not in index and not n.startswith("__index_level_"))


def names_among(labels: "pd.Index", beside: Columns = None) -> Columns:
    """pandas' own 0, 1, … name nothing, unless `beside` permutes them."""
    names = tuple(labels)
    # pandas 3 holds any evenly spaced integers as a RangeIndex, years included.
    is_default = is_a(labels, "pandas", "RangeIndex") and names == tuple(range(len(names)))
    return None if is_default and set(beside or ()) != set(names) else names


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


def positions(count: int) -> "pd.Index":
    """The index of rows that have no labels, as an array's have none."""
    import pandas as pd

    return pd.RangeIndex(count, name=POSITION)


def is_numbered(index: "pd.Index") -> bool:
    """Whether its labels are the default 0, 1, …, which an AnnData holds as text."""
    return all(label in (k, str(k)) for k, label in enumerate(index))


def in_row_order(column: Any, index: "pd.Index", name: str) -> Any:
    """A Series in the order of the rows that `index` labels. Anything else goes by position."""
    if not is_a(column, "pandas", "Series") or column.index.equals(index):
        return column
    if index.name == POSITION and len(column) == len(index):
        return column
    if column.index.is_unique and column.index.nlevels == index.nlevels:
        rows = column.index.get_indexer(index)
        # Default labels (0, 1, …) beside repeated or other labels only count the rows.
        if (rows >= 0).all() and (index.is_unique or len(column) != len(index)):
            return column.iloc[rows]
    pairs = (column.index, index), (index, column.index)
    if any(is_numbered(one) and _is_in_sequence(other) for one, other in pairs):
        return column
    raise InputError(
        f"{name} is a Series whose index does not match the rows'. Give both the same labels, or "
        "use its to_numpy() to go by position."
    )


def _is_in_sequence(index: "pd.Index") -> bool:
    """Whether the labels are numbers or dates that rise, as a filter or a concat leaves them.

    Names say nothing of the order that their rows first had.
    """
    if is_numbered(index):
        return True
    if index.dtype.kind in "iu":
        return bool(np.all((index[1:] > index[:-1]) | (index[1:] == 0)))
    levels = map(index.get_level_values, range(index.nlevels))
    is_ordinal = all(k.dtype.kind in "iufmM" or is_a(k, "pandas", "PeriodIndex") for k in levels)
    return is_ordinal and index.is_monotonic_increasing


def by_label(table: Any, column: Any, name: str) -> tuple[Any, Any]:
    """Split off the column that a string names, or put a Series in the order of the rows."""
    table = as_pandas(table)
    if not is_a(table, "pandas", "DataFrame", "Series"):
        return table, column
    if not isinstance(column, str):
        return table, in_row_order(column, table.index, name)
    if (known := list(column_names(table) or ())).count(column) != 1:
        raise InputError(f"{name} is {column!r}; name one of the columns {listed(known)}.")
    return table.drop(columns=column), table[column]


def listed(labels: Iterable[Hashable]) -> str:
    """For a message, which thousands of genes would drown."""
    labels = list(labels)
    rest = len(labels) - _MOST_LISTED
    return f"{labels[:_MOST_LISTED]}" + (f" and {rest:,} more" if rest > 0 else "")

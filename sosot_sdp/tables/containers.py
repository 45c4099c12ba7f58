"""Whatever holds a user's points, behind one interface: take columns out, and put them back."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import (
    Columns,
    as_pandas,
    column_names,
    dense,
    foreign,
    is_a,
    listed,
    names_among,
    positions,
)
from sosot_sdp._support.validation import Array, as_floats, check_shape
from sosot_sdp.tables.summaries import COLUMNS, labelled_rows, summary_rows


class Container(ABC):
    """A user's object, which is never changed.

    Attributes:
        name: what messages call it.
        labels, index: of the columns that can be coordinates, and of the rows.
        is_table: whether its columns can be asked for by label.
        is_point: whether it is one point, with no axis for the rows.
    """

    values: Any
    name: str
    labels: pd.Index
    index: pd.Index
    is_table = True
    is_point = False

    @property
    def annotations(self) -> list[Hashable]:
        """The columns that may hold weights, labels or groups."""
        return list(self.labels) if self.is_table else []

    def annotation(self, label: Hashable, argument: str, role: str) -> pd.Series:
        """One of those columns, which that `argument` named for its `role`."""
        if self.annotations.count(label) != 1:
            known = listed(self.annotations)
            raise InputError(f"{argument} is {label!r}; name the column of {role}, one of {known}.")
        return self._column(label)

    def choose(self, columns: Columns, aside: Iterable[Hashable] = ()) -> list[int]:
        """The places of a table's `columns`, or else of all but the annotations set `aside`."""
        aside = set(aside)
        if columns is None or not self.is_table:
            return [j for j, label in enumerate(self.labels) if label not in aside]
        if both := aside.intersection(columns):
            raise InputError(
                f"{both.pop()!r} is a coordinate of {self.name}, so it cannot be its weights or "
                "labels too. Leave it out of columns=."
            )
        if list(columns) == list(self.labels):
            return list(range(len(columns)))
        places = {label: j for j, label in enumerate(self.labels)}
        if absent := [label for label in columns if label not in places]:
            raise InputError(
                f"{self.name} lacks the column(s) {listed(absent)}; it has {listed(self.labels)}. "
                "Check their spelling, or rename them."
            )
        if repeated := set(self.labels[self.labels.duplicated()]).intersection(columns):
            raise InputError(
                f"{self.name} has several columns named {listed(repeated)}; rename them."
            )
        return [places[label] for label in columns]

    def match(self, columns: Columns, aside: Iterable[Hashable] = ()) -> list[int]:
        """As `choose`, but by position if its own labels are only 0, 1, … and lack those names."""
        is_named = names_among(self.labels) is not None or set(columns or ()) <= set(self.labels)
        return self.choose(columns if is_named else None, aside)

    def numbers(self, places: list[int], *, keep_sparse: bool = False) -> Any:
        """Those columns as (n, k) float64. It may be a view, and is only to be read."""
        matrix = self._select(slice(None) if places == list(range(len(self.labels))) else places)
        if keep_sparse and sparse.issparse(matrix) and matrix.dtype.kind in "biuf":
            return sparse.csr_array(matrix, dtype=float)
        return as_floats(matrix, self.name, copy=False)

    def refuse_summaries(self, matrix: Any) -> None:
        """Of rows that are labelled as summaries of its (n, k) numbers, and are so."""
        texts = enumerate(self._texts())
        if labels := {k: rows for j, own in texts for k, rows in labelled_rows(own, j).items()}:
            rows, _ = summary_rows(dense(matrix[:, :COLUMNS], self.name), labels)
            if rows:
                raise InputError(
                    f"The row(s) {listed(self.index[rows].tolist())} of {self.name} are summaries "
                    "of its other rows, and no points. Drop them."
                )

    def part(self, rows: np.ndarray, name: str) -> Self:
        """The rows at those positions."""
        other = copy.copy(self)
        other.values, other.index, other.name = self._rows(rows), self.index[rows], name
        return other

    @abstractmethod
    def replaced(self, places: list[int], numbers: Array) -> Any:
        """A copy of the user's object, with (n, k) `numbers` in the columns at `places`."""

    @abstractmethod
    def _select(self, places: list[int] | slice) -> Any: ...

    def _column(self, label: Hashable) -> pd.Series:
        return self._select([self.annotations.index(label)]).iloc[:, 0].set_axis(self.index)

    def _rows(self, rows: np.ndarray) -> Any:
        return self.values[rows]

    def _texts(self) -> list[Any]:
        """The (n,) labels that may say what a row is."""
        levels = map(self.index.get_level_values, range(self.index.nlevels))
        return [level for level in levels if level.dtype.kind == "O"]


def container_of(
    values: Any,
    name: str,
    layer: str | None = None,
    obsm: str | None = None,
    dimension: int | None = None,
) -> Container:
    """With a known `dimension`, a number or a (d,) vector can be one point."""
    if isinstance(values, Container):
        return values
    if is_a(values, "anndata", "AnnData"):
        return AnnDataContainer(values, name, layer, obsm)
    if isinstance(values, pd.DataFrame):
        return _Frame(values, name)
    if isinstance(values, pd.Series):
        return _Row(values, name) if dimension and dimension > 1 else _Series(values, name)
    if (frame := foreign(values)) is not None:
        return _Foreign(frame, name)
    return _Matrix(values, name, dimension)


def is_table(values: Any) -> bool:
    """Whether its columns have labels."""
    is_known = isinstance(values, pd.DataFrame) or is_a(values, "anndata", "AnnData")
    return is_known or foreign(values) is not None


class _Matrix(Container):
    """An array, a list, a tensor or a sparse matrix. It comes back as an array of its shape."""

    is_table = False

    def __init__(self, values: Any, name: str, dimension: int | None = None) -> None:
        matrix = values if sparse.issparse(values) else as_floats(values, name, copy=False)
        self._shape = matrix.shape
        self.is_point = dimension is not None and matrix.ndim <= min(dimension - 1, 1)
        if self.is_point or matrix.ndim == 1:
            matrix = matrix.reshape((1, -1) if self.is_point else (-1, 1))
        if matrix.ndim != 2:
            check_shape(matrix.shape, name)
        self.values, self.name = matrix, name
        self.index, self.labels = positions(matrix.shape[0]), pd.RangeIndex(matrix.shape[1])

    def replaced(self, places: list[int], numbers: Array) -> Any:
        if len(places) < len(self.labels):
            whole = np.array(dense(self.values, self.name), float)
            whole[:, places], numbers = numbers, whole
        return numbers.reshape(self._shape)

    def _select(self, places: list[int] | slice) -> Any:
        if isinstance(places, slice):
            return self.values
        return (self.values.tocsc() if sparse.issparse(self.values) else self.values)[:, places]


class Coded(_Matrix):
    """Rows that a schema has located already: its columns in order, then its coded covariates."""


class _Series(_Matrix):
    """Points on a line."""

    def __init__(self, values: pd.Series, name: str) -> None:
        super().__init__(values, name)
        self.index, self._label = values.index, values.name

    def replaced(self, places: list[int], numbers: Array) -> Any:
        return pd.Series(numbers[:, 0], self.index, name=self._label)


class _Frame(Container):
    def __init__(self, values: pd.DataFrame, name: str) -> None:
        self.values, self.name, self.labels, self.index = values, name, values.columns, values.index

    def replaced(self, places: list[int], numbers: Array) -> Any:
        if len(places) == len(self.labels):  # in one block, where pandas would make one a column
            result = pd.DataFrame(
                numbers[:, np.argsort(places)], self.index, self.labels, copy=False
            )
            result.attrs = self.values.attrs
            return result
        result = self.values.copy()
        result.isetitem(places, numbers)
        return result

    def _select(self, places: list[int] | slice) -> Any:
        return self.values.iloc[:, places]

    def _rows(self, rows: np.ndarray) -> Any:
        return self.values.iloc[rows]

    def _texts(self) -> list[Any]:
        places = [j for j, dtype in enumerate(self.values.dtypes) if dtype.kind in "OU"]
        return super()._texts() + [self.values.iloc[:, j] for j in places]


class _Row(_Frame):
    """A Series that is one point, with its columns as its index."""

    is_point = True

    def __init__(self, values: pd.Series, name: str) -> None:
        super().__init__(values.to_frame().T, name)

    def replaced(self, places: list[int], numbers: Array) -> Any:
        return super().replaced(places, numbers).iloc[0]


class _Foreign(Container):
    """A polars or pyarrow table. Only the chosen columns are converted: others may be anything."""

    def __init__(self, frame: "nw.DataFrame[Any]", name: str) -> None:
        self.values, self.name, self.index = frame, name, positions(len(frame))
        self.labels = pd.Index(column_names(frame.to_native()) or ())

    def replaced(self, places: list[int], numbers: Array) -> Any:
        library, labels = self.values.implementation, self.labels[places]
        moved = self.values.with_columns(
            nw.new_series(label, np.ascontiguousarray(column), backend=library)
            for label, column in zip(labels, numbers.T, strict=True)
        ).to_native()
        return noted_as_floats(moved, labels) if library.is_pyarrow() else moved

    def _select(self, places: list[int] | slice) -> Any:
        return as_pandas(self.values.select(list(self.labels[places])).to_native())

    def _texts(self) -> list[Any]:
        return [self.values[k].to_numpy() for k in self.labels if self.values[k].dtype == nw.String]


def noted_as_floats(table: Any, names: Iterable[Hashable]) -> Any:
    """An Arrow table notes its columns' types in pandas, which would cast moved integers back."""
    if not (notes := table.schema.pandas_metadata):
        return table
    moved = set(names)
    for entry in notes["columns"]:
        if entry.get("field_name") in moved:
            entry |= {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(notes)})


class AnnDataContainer(Container):
    """Its coordinates are in X, a layer or an entry of obsm, and its annotations in obs."""

    def __init__(self, values: Any, name: str, layer: str | None, obsm: str | None) -> None:
        if layer is not None and obsm is not None:
            raise InputError("Give a layer or an obsm, and not both.")
        self.values, self.name, self.index, self._obsm = values, name, values.obs_names, obsm
        self._layer = None if layer == "X" and layer not in values.layers else layer
        stored = self._stored()
        if isinstance(stored, pd.DataFrame):
            self.labels = stored.columns
        elif obsm is None:
            self.labels = values.var_names
        elif stored.ndim == 2:
            self.labels = pd.Index([f"{obsm}{k + 1}" for k in range(stored.shape[1])])
        else:
            raise InputError(f"obsm {obsm!r} has shape {stored.shape}; choose one of shape (n, d).")

    @property
    def annotations(self) -> list[Hashable]:
        return list(self.values.obs.columns)

    @property
    def matrix(self) -> Any:
        """The (n, d) array or sparse matrix, in memory and in its own type."""
        stored = self._stored()
        if isinstance(stored, pd.DataFrame):
            return stored.to_numpy()
        if self._obsm is None and self.values.isbacked:
            return stored.to_memory() if hasattr(stored, "to_memory") else stored[:]
        return stored

    def choose(self, columns: Columns, aside: Iterable[Hashable] = ()) -> list[int]:
        return super().choose(columns)

    def replaced(self, places: list[int], numbers: Array) -> Any:
        if isinstance(changed := self._stored(), pd.DataFrame):
            changed = changed.copy()
            changed.isetitem(places, numbers)
        else:
            matrix = self.matrix
            changed = np.array(dense(matrix, self.name), np.result_type(matrix.dtype, np.float32))
            changed[:, places] = numbers
        result = self.values.to_memory(copy=True)
        if self._obsm is not None:
            result.obsm[self._obsm] = changed
        elif self._layer is not None:
            result.layers[self._layer] = changed
        else:
            result.X = None  # or the new values would be written into the old type
            result.X = changed
        return result

    def _select(self, places: list[int] | slice) -> Any:
        return self.matrix if isinstance(places, slice) else self.matrix[:, places]

    def _column(self, label: Hashable) -> pd.Series:
        return self.values.obs[label]

    def _stored(self) -> Any:
        data = self.values
        if self._obsm is not None:
            matrix, wanted = data.obsm.get(self._obsm), f"obsm {self._obsm!r}"
        elif self._layer is not None:
            matrix, wanted = data.layers.get(self._layer), f"layer {self._layer!r}"
        else:
            matrix, wanted = data.X, "X"
        if matrix is None:
            layers = ["X"] * (data.X is not None) + [k for k in data.layers if k is not None]
            raise InputError(
                f"The AnnData has no {wanted}. Give layer= (--layer) one of {layers}, or obsm= "
                f"(--obsm) one of {list(data.obsm)}."
            )
        return matrix

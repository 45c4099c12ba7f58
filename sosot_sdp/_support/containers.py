"""Take the coordinates out of a table or an AnnData, and put moved ones back."""

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from sosot_sdp._support.annotated import is_annotated, matrix_of, with_columns
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, as_pandas, column_names, foreign, listed
from sosot_sdp._support.matrices import dense


@dataclass(frozen=True)
class Selection:
    """Where the coordinates are: these columns or all, of an AnnData's X, `layer` or `obsm`."""

    columns: Columns = None
    layer: str | None = None
    obsm: str | None = None


@dataclass(frozen=True)
class Parts:
    """A table taken apart: its (n, d) `matrix`, which may be sparse, and other columns `aside`."""

    matrix: Any
    columns: Columns
    aside: pd.DataFrame

    def frame(self, name: str) -> pd.DataFrame:
        """Both in one DataFrame, with the table's index."""
        frame = self.matrix
        if not isinstance(frame, pd.DataFrame):
            labels = list(self.columns or ())
            frame = pd.DataFrame(dense(frame, name), self.aside.index, labels, copy=False)
        return pd.concat([frame, self.aside], axis=1) if self.aside.shape[1] else frame


def is_table(values: object) -> bool:
    return isinstance(values, pd.DataFrame) or is_annotated(values) or foreign(values) is not None


def annotations(table: Any) -> list[Hashable]:
    """The columns that may hold a table's weights, labels or groups."""
    if is_annotated(table):
        return list(table.obs.columns)
    return list(_labels(table, Selection())) if is_table(table) else []


def annotation(table: Any, label: Hashable, name: str, role: str) -> pd.Series:
    """One of those columns. `name` is the argument that asked for it, and `role` its use."""
    if (known := annotations(table)).count(label) != 1:
        raise InputError(f"{name} is {label!r}; name the column of {role}, one of {listed(known)}.")
    return table.obs[label] if is_annotated(table) else _frame(table, [label]).iloc[:, 0]


def take_apart(table: Any, selection: Selection, aside: Sequence[Hashable], name: str) -> Parts:
    """The selected columns, or else all that are not among the `annotations` to set `aside`."""
    labels = _labels(table, selection)
    if selection.columns is None and is_annotated(table):
        wanted = labels
    elif selection.columns is None:
        wanted = labels.drop(list(aside))
    else:
        wanted = labels[_places(labels, selection.columns, name)]
    if both := [label for label in aside if label in wanted]:
        raise InputError(
            f"{both[0]!r} is a coordinate of {name}, so it cannot be its weights or labels too. "
            "Leave it out of columns=."
        )
    if not is_annotated(table):
        frame = _frame(table, list(wanted))
        if selection.columns is not None:  # even 0, 1, … are names, once they have been asked for
            frame.columns = pd.Index(list(wanted))
        others = _frame(table, list(aside)).set_axis(frame.index) if aside else frame.iloc[:, :0]
        return Parts(frame, column_names(frame), others)
    matrix = matrix_of(table, selection.layer, selection.obsm)[0]
    if not wanted.equals(labels):
        matrix = matrix[:, _places(labels, wanted, name)]
    return Parts(matrix, tuple(wanted), table.obs[list(aside)])


def coordinates(points: Any, selection: Selection, name: str) -> Any:
    """A table as a DataFrame with no columns but a model's. Anything else comes back as it is."""
    if is_annotated(points) or _has_more(points, selection):
        return take_apart(points, selection, (), name).frame(name)
    return as_pandas(points)


def put_back(table: Any, selection: Selection, rows: np.ndarray) -> Any:
    """A copy of `table` with (n, d) `rows` in the selected columns, and the others untouched."""
    labels = _labels(table, selection)
    places = list(range(len(labels)))
    if selection.columns is not None and (
        column_names(table, selection.columns) or is_annotated(table) or _has_more(table, selection)
    ):
        places = _places(labels, selection.columns, "points")
    if is_annotated(table):
        return with_columns(table, places, rows, selection.layer, selection.obsm)
    if (frame := foreign(table)) is not None:
        moved = frame.with_columns(
            nw.new_series(labels[j], np.ascontiguousarray(values), backend=frame.implementation)
            for j, values in zip(places, rows.T, strict=True)
        ).to_native()
        is_arrow = frame.implementation.is_pyarrow()
        return noted_as_floats(moved, labels[places]) if is_arrow else moved
    if len(places) == len(labels):  # in one block, where pandas would make one of each column
        result = pd.DataFrame(rows[:, np.argsort(places)], table.index, labels, copy=False)
        result.attrs = table.attrs
        return result
    result = table.copy()
    result.isetitem(places, rows)
    return result


def noted_as_floats(table: Any, names: Iterable[Hashable]) -> Any:
    """An Arrow table notes its columns' types in pandas, which would cast moved integers back."""
    if not (notes := table.schema.pandas_metadata):
        return table
    moved = set(names)
    for entry in notes["columns"]:
        if entry.get("field_name") in moved:
            entry |= {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(notes)})


def _has_more(points: Any, selection: Selection) -> bool:
    if selection.columns is None or not is_table(points):
        return False
    labels = _labels(points, selection)
    # Unnamed columns that are too many have an error of their own.
    is_named = column_names(points) is not None or set(selection.columns) <= set(labels)
    return is_named and len(labels) > len(selection.columns)


def _labels(table: Any, selection: Selection) -> pd.Index:
    if is_annotated(table):
        return matrix_of(table, selection.layer, selection.obsm)[1]
    return table.columns if isinstance(table, pd.DataFrame) else pd.Index(column_names(table) or ())


def _places(labels: pd.Index, wanted: Iterable[Hashable], name: str) -> list[int]:
    if (wanted := list(wanted)) == list(labels):
        return list(range(len(labels)))
    places = {label: j for j, label in enumerate(labels)}
    if absent := [label for label in wanted if label not in places]:
        raise InputError(
            f"{name} lacks the column(s) {listed(absent)}; it has {listed(labels)}. "
            "Check their spelling, or rename them."
        )
    if repeated := set(labels[labels.duplicated()]).intersection(wanted):
        raise InputError(f"{name} has several columns named {listed(repeated)}; rename them.")
    return [places[label] for label in wanted]


def _frame(table: Any, labels: list[Any]) -> pd.DataFrame:
    """Only these columns are converted, so that the others may hold anything."""
    if (frame := foreign(table)) is not None:
        return as_pandas(frame.select(labels).to_native())
    if labels == list(table.columns):
        return table.copy(deep=False)
    return table.iloc[:, _places(table.columns, labels, "the table")]

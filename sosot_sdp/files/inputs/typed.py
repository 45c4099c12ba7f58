"""Sheets of the formats whose columns have types, by way of DataFrames."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError, SosotError
from sosot_sdp.files.inputs.cells import Cells
from sosot_sdp.files.inputs.sheet import Block, Sheet

# Some rows as a DataFrame, and whatever a writer of their own format needs to copy them exactly.
Rows: TypeAlias = tuple[pd.DataFrame, Any]


@dataclass(frozen=True)
class Wanted:
    """What to take from a format that holds more than one table's worth.

    Attributes:
        layer, obsm: the matrix of an .h5ad file.
        columns: its coordinates; None for all.
        annotations: the other columns that will be used. None keeps everything, to write it again.
        optional: those of them that a file may lack.
        dataset, compensate: the data set of an FCS file, from 1, and whether to compensate it.
    """

    layer: str | None = None
    obsm: str | None = None
    columns: Sequence[object] | None = None
    annotations: Sequence[str | None] | None = None
    optional: Sequence[str | None] = ()
    dataset: int | None = None
    compensate: bool = False


@dataclass(frozen=True)
class TypedBlock(Block):
    """With the `Rows` that it was read from, the first of which is on line `start`."""

    frame: pd.DataFrame
    stored: Any
    start: int


def plain_name(name: object) -> str:
    return " ".join(str(name).split())


def sheet_of(parts: Iterator[Rows], *, has_names: bool, index_width: int = 0) -> Sheet:
    first = next(parts, None)
    if first is None or first[0].empty:
        raise InputError("the file has no rows; give a table with one point a row")
    names = list(map(plain_name, first[0].columns)) if has_names else None
    return Sheet(names, first[0].shape[1], _blocks(chain([first], parts)), index_width=index_width)


def _blocks(parts: Iterable[Rows]) -> Iterator[Block]:
    start = 1
    for frame, stored in parts:
        columns = [_cells(column) for _, column in frame.items()]
        yield TypedBlock(columns, np.arange(start, start + len(frame)), frame, stored, start)
        start += len(frame)


def _cells(column: "pd.Series[Any]") -> Cells:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    # `to_numpy` alone makes floats of categories that are whole numbers with a gap.
    values = column.astype(object).to_numpy()
    return np.where(pd.isna(values), "", np.array([str(v).strip() for v in values], object))


@contextmanager
def format_errors(kind: str) -> Iterator[None]:
    try:
        yield
    except (SosotError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        article = "an" if kind.startswith(("FCS", "AnnData")) else "a"
        raise InputError(f"cannot be read as {article} {kind} ({error}); save it as CSV") from None

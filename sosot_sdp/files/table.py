"""From a grid to points: which columns and rows count."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sosot_sdp.errors import InputError
from sosot_sdp.files.cells import Column, decimal_mark, is_missing, is_number, is_text
from sosot_sdp.files.layout import Grid, read_grid
from sosot_sdp.files.rows import find_separator
from sosot_sdp.files.text import read_text

_COMMENT = re.compile(r"#+( |$)")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Table:
    """Finite float64 points, one a row, and notes on what was left out or dropped."""

    frame: pd.DataFrame
    notes: tuple[str, ...]


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    drop_incomplete: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a delimited text table of points.

    `columns` holds names, or positions from 1 if the file has no header; the frame of such a file
    has a RangeIndex of columns. By default every column of numbers is read. `separator` (one
    character, "tab" or "space") and `decimal` ("." or ",") are found from the file unless given.
    A file that is faulty or ambiguous raises InputError. Errors and notes begin with the path.
    """
    try:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {decimal!r}")
        grid, separator = _grid(path, separator, decimal)
        chosen, notes = _numeric(grid) if columns is None else (_selected(grid, columns), [])
        frame, dropped = _frame(grid, chosen, drop_incomplete, separator, decimal)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    return Table(frame, tuple(f"{os.fspath(path)}: {n}" for n in grid.notes + notes + dropped))


def _grid(
    path: str | os.PathLike[str], separator: str | None, decimal: str | None
) -> tuple[Grid, str]:
    lines = read_text(path).split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]):  # Excel's convention
        separator, lines[0] = separator or hint[1], ""
    # "#N/A", "#ff0000,1" and a column named "#" are cells, not comments.
    comments = [n for n, line in enumerate(lines, 1) if _COMMENT.match(line)]
    for n in comments:
        lines[n - 1] = ""
    if separator is None:
        separator = find_separator(lines, decimal)
    separator = _SEPARATORS.get(separator, separator)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
        raise InputError(f"--separator must be tab, space or a sign such as ';', not {separator!r}")
    return read_grid(lines, separator, comments), separator


def _column(grid: Grid, j: int) -> Column:
    label = repr(grid.names[j]) if grid.names and grid.names[j] else str(j + 1)
    return Column(label, grid.columns[j], grid.lines)


def _selected(grid: Grid, wanted: Sequence[str]) -> dict[int, Column]:
    known = grid.names or [str(j + 1) for j in range(len(grid.columns))]
    wanted = [" ".join(str(name).split()) for name in wanted]
    if not wanted or len(set(wanted)) < len(wanted):
        raise InputError("--columns must name at least one column, and none twice")
    for name in wanted:
        if not name or name not in known:
            choices = (
                f"the names {', '.join(repr(name) for name in known if name)}"
                if grid.names
                else f"positions from 1 to {len(known)}, as the file has no header"
            )
            raise InputError(f"there is no column {name!r}; --columns takes {choices}")
    return {j: _column(grid, j) for j in map(known.index, wanted)}


def _numeric(grid: Grid) -> tuple[dict[int, Column], list[str]]:
    chosen, notes, others = {}, [], []
    for j in range(len(grid.columns)):
        column = _column(grid, j)
        name = grid.names[j] if grid.names else None
        numbers = column.where(is_number).sum()
        whole = all(shape.isdigit() or is_missing(shape) for shape in column.shapes)
        if j == 0 and name in ("", "Unnamed: 0") and numbers and whole:
            notes.append("left out the unnamed first column, which holds row numbers")
        elif not numbers or numbers < column.where(is_text).sum():
            if name or any(column.cells):  # a separator at the end of each line is no column
                others.append(column.label)
        elif name == "":
            raise InputError(f"column {j + 1} has numbers but no name; name it, or use --columns")
        else:
            chosen[j] = column
    if not chosen:
        raise InputError("no column holds numbers only; check the file, or set --separator")
    if others:
        notes.append(f"left out column(s) that do not hold numbers: {', '.join(others)}")
    return chosen, notes


def _frame(
    grid: Grid, chosen: dict[int, Column], drop: bool, separator: str, decimal: str | None
) -> tuple[pd.DataFrame, list[str]]:
    names = [grid.names[j] for j in chosen] if grid.names else None
    counts = Counter(grid.names or ())
    for name in names or ():
        if counts[name] > 1:
            raise InputError(f"the header has {counts[name]} columns named {name!r}; rename them")
    columns = list(chosen.values())
    for column in columns:
        column.refuse(
            column.where(is_text), "is not a number; correct it, or choose others with --columns"
        )
    mark = decimal or decimal_mark(columns, separator)
    values = np.column_stack([column.floats(mark) for column in columns])
    notes = []
    if mark == "," and not decimal and len(grid.columns) == 1:
        notes.append("read one column with decimal commas; for two, give --separator ','")
    incomplete = np.isnan(values).any(axis=1)
    if incomplete.any():
        row = int(incomplete.argmax())
        which = (
            f"{incomplete.sum()} of {len(values)} rows with missing values, the first on line "
            f"{grid.lines[row]}, column {columns[np.isnan(values[row]).argmax()].label}"
        )
        if incomplete.all():
            raise InputError(f"found {which}; choose fuller columns with --columns")
        if not drop:
            raise InputError(f"found {which}; fill them in, or give --drop-incomplete")
        notes.append(f"dropped {which}")
    return pd.DataFrame(values[~incomplete], columns=names), notes

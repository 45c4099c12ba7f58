"""Which columns are coordinates, and what their cells are as numbers."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.tables.cells import Column, decimal_mark, is_missing, is_number, is_text
from sosot_sdp.files.tables.sheet import Sheet


def numeric_columns(sheet: Sheet, columns: Mapping[int, Column]) -> tuple[list[int], list[str]]:
    """The places of the columns of numbers, and notes on the others."""
    chosen, notes, others = [], [], []
    for j, column in columns.items():
        name = sheet.names[j] if sheet.names else None
        numbers = column.count(is_number)
        whole = all(shape.isdigit() or is_missing(shape) for shape in column.shapes)
        if j == 0 and name in ("", "Unnamed: 0") and numbers and whole:
            notes.append("left out the unnamed first column, which holds row numbers")
        elif j < sheet.index_width:
            notes.append(f"left out column {column.label}, which is the table's index")
        elif not numbers or numbers < column.count(is_text):
            if name or any(column.shapes):  # a separator at the end of each line is no column
                others.append(column.label)
        elif name == "":
            raise InputError(f"column {j + 1} has numbers but no name; name it, or use --columns")
        else:
            chosen.append(j)
    if not chosen:
        raise InputError("no column holds numbers only; check the file, or set --separator")
    if sheet.names:
        sheet.find(list(dict.fromkeys(sheet.names[j] for j in chosen)), "--columns")
    if others:
        notes.append(f"left out column(s) that do not hold numbers: {', '.join(others)}")
    return chosen, notes


def read_numbers(
    columns: Sequence[Column], separator: str, decimal: str | None
) -> tuple[NDArray[np.float64], str]:
    """(n, d) values with NaN for missing cells, and the decimal mark that they were read with."""
    for column in columns:
        column.refuse(
            column.where(is_text), "is not a number; correct it, or choose others with --columns"
        )
    mark = decimal or decimal_mark(columns, separator)
    return np.column_stack([column.floats(mark) for column in columns]), mark


def first_gap(missing: NDArray[np.bool_], columns: Sequence[Column]) -> str:
    """Where the first True of an (n, d) array is, for a message."""
    row, j = divmod(int(missing.argmax()), len(columns))
    return f"line {columns[j].lines[row]}, column {columns[j].label}"

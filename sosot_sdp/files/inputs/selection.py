"""Which columns are coordinates, and what their cells are as numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import Column, decimal_mark, is_number, is_text
from sosot_sdp.files.inputs.sheet import Sheet

# What pandas, readr and R call a column of row numbers that had no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+|level_0|__index_level_0__")
_NO_MEASUREMENT = re.compile(r"(.*[\W_])?(id|index|date|day)", re.IGNORECASE)


def numeric_columns(sheet: Sheet, columns: Mapping[int, Column]) -> tuple[list[int], list[str]]:
    """The places of the columns of numbers, and notes on the others."""
    chosen, notes, others = [], [], []
    counters = ("index", "X.1") if "Y" in (sheet.names or ()) else ("index", "X.1", "X")
    for j, column in columns.items():
        name = sheet.names[j] if sheet.names else None
        numbers, texts = column.count(is_number), column.count(is_text)
        whole = 0 < numbers == column.count(str.isdigit)  # a summary's label may follow them
        steps = np.diff(column.floats(".") if whole and not texts and len(columns) > 1 else [])
        counts = np.sum(steps == 1) > 2 / 3 * len(steps)  # rows may have been dropped since
        is_unnamed = whole and (name or j == 0) and _UNNAMED.fullmatch(str(name))
        if j < sheet.index_width or is_unnamed or (counts and name in counters):
            kind = "is the table's index" if j < sheet.index_width else "holds row numbers"
            notes.append(f"left out column {column.label}, which {kind}")
        elif not numbers or numbers < texts:
            if name or any(column.shapes):  # a separator at the end of each line is no column
                others.append(column.label)
        elif name == "":
            raise InputError(f"column {j + 1} has numbers but no name; name it, or use --columns")
        else:
            chosen.append(j)
            if (counts and numbers >= 10) or (whole and _NO_MEASUREMENT.fullmatch(name or "")):
                doubt = "it may only number or date the rows; if so, omit it from --columns"
                notes.append(f"column {column.label} is read as a coordinate, but {doubt}")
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
    mark = decimal or decimal_mark(columns, separator)
    return np.column_stack([column.floats(mark) for column in columns]), mark


def first_gap(missing: NDArray[np.bool_], columns: Sequence[Column]) -> str:
    """Where the first True of an (n, d) array is, for a message."""
    row, j = divmod(int(missing.argmax()), len(columns))
    return f"line {columns[j].lines[row]}, column {columns[j].label}"

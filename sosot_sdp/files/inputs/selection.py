"""Which columns are coordinates, and what their cells are as numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import Column, decimal_mark, is_number, is_text
from sosot_sdp.files.inputs.counters import verdicts
from sosot_sdp.files.inputs.sheet import Sheet

# What pandas, readr and R call a column of row numbers that had no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+|level_0|__index_level_0__")
_LEFT_OUT = {"counter": "holds row numbers", "clock": "times or counts the events"}


def numeric_columns(sheet: Sheet, columns: Mapping[int, Column]) -> tuple[list[int], list[str]]:
    """The places of the columns of numbers, and notes on the others."""
    chosen, notes, others = [], [], []
    for j, column in columns.items():
        name = sheet.names[j] if sheet.names else None
        numbers, texts = column.count(is_number), column.count(is_text)
        whole = 0 < numbers == column.count(str.isdigit)  # a summary's label may follow them
        is_unnamed = whole and (name or j == 0) and _UNNAMED.fullmatch(str(name))
        if j < sheet.index_width or is_unnamed:
            kind = "is the table's index" if j < sheet.index_width else _LEFT_OUT["counter"]
            notes.append(f"left out column {column.label}, which {kind}")
        elif not numbers or numbers < texts:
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


def measurements(
    sheet: Sheet,
    places: list[int],
    values: NDArray[np.float64],
    groups: np.ndarray | None = None,
    dimension: int | None = None,
) -> tuple[list[int], list[str]]:
    """Which of the (n, d) columns of numbers measure something, and notes.

    A column that may do so is refused, unless a model's `dimension` needs it.
    """
    found, notes = verdicts(sheet, places, values, groups), []
    kept = [k for k, verdict in enumerate(found) if verdict not in _LEFT_OUT]
    for j, verdict in zip(places, found, strict=True):
        label = sheet.column(j).label
        if verdict == "suspect" and len(kept) != dimension:
            rest = [at for at, other in zip(places, found, strict=True) if other in (None, "hint")]
            names = ",".join(sheet.names[at] if sheet.names else str(at + 1) for at in rest)
            raise InputError(
                f"column {label} may only number the rows. Say which columns are coordinates: "
                f"--columns {names!r} leaves it out"
            )
        if verdict in _LEFT_OUT:
            notes.append(f"left out column {label}, which {_LEFT_OUT[verdict]}")
        elif verdict:
            doubt = "it may only number or date the rows; if so, omit it from --columns"
            notes.append(f"column {label} is read as a coordinate, but {doubt}")
    return kept, notes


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

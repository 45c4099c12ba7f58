"""From cells to floats: what is a number, what is missing, and which mark is the decimal one."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError

# One column of a block: strings, or numbers where the format stores them as numbers.
Cells: TypeAlias = NDArray[Any]

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "-", "?"}
_GAPS = " '’\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+−]?\d+)?|inf|infinity)",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in _OTHER.items()
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(marks(cell))


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def as_text(cells: Cells) -> Cells:
    if cells.dtype == object:
        return cells
    return np.where(np.isnan(cells), "", cells.astype(str)).astype(object)


class Column:
    """A column's cells, grouped by shape (12.5 and 31.7 are both 99.9).

    A million numbers have a few dozen shapes, so patterns are matched against those. `shapes`
    counts every cell that the column has held, so a stream is judged by all that came before.
    """

    def __init__(self, label: str) -> None:
        self.label = label
        self.shapes: Counter[str] = Counter()
        self._parts: list[_Part] = []

    def extend(self, cells: Cells, lines: NDArray[np.int64]) -> None:
        if len(cells):
            self._parts.append(part := _Part(cells, lines))
            self.shapes.update(
                dict(zip(part.shapes, np.bincount(part.codes).tolist(), strict=True))
            )

    def clear(self) -> None:
        self._parts = []

    @property
    def lines(self) -> NDArray[np.int64]:
        return np.concatenate([part.lines for part in self._parts])

    def count(self, test: Callable[[str], bool]) -> int:
        return sum(count for shape, count in self.shapes.items() if test(shape))

    def where(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        return np.concatenate([part.where(test) for part in self._parts])

    def refuse(self, wrong: NDArray[np.bool_], complaint: str) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        row = int(wrong.argmax())
        for part in self._parts if wrong[row] else ():
            if row < len(part.lines):
                place = f"line {part.lines[row]}, column {self.label}"
                raise InputError(f"{place}: {part.cell(row)[:40]!r} {complaint}")
            row -= len(part.lines)

    def floats(self, mark: str) -> NDArray[np.float64]:
        """The values, with NaN for missing cells."""
        self.refuse(
            self.where(lambda shape: not is_missing(shape) and mark not in marks(shape)),
            f"is not a number with {mark!r} as the decimal mark; correct it, or set --decimal",
        )
        values = np.concatenate([part.floats(mark) for part in self._parts])
        self.refuse(np.isinf(values), "is not finite; correct it or delete the row")
        return values


class _Part:
    """One block of a column. Text is held as one string, a fraction of the size of its cells."""

    def __init__(self, cells: Cells, lines: NDArray[np.int64]) -> None:
        self._cells: str | Cells = cells
        if cells.dtype == object:
            self._cells = "\0".join(cells)
            if self._cells.count("\0") >= len(cells):
                self._cells = "\0".join(cell.replace("\0", " ") for cell in cells)
            # A leading zero stays: 0,125 cannot be a thousand, and 1,125 can.
            joined = ("\0" + self._cells).replace("\0" + "0", "\0\1").replace("-0", "-\1")
            digits = str.maketrans("012345678\1", "9999999990")
            shapes = np.array(joined.translate(digits).split("\0")[1:], dtype=object)
        else:
            # Stored numbers get shapes that hold under either mark.
            shapes = np.array(["9", "9e9", ""], dtype=object)[
                (cells != cells.round()) * 1 + np.isnan(cells)
            ]
        codes, distinct = pd.factorize(shapes)
        self.lines, self.codes, self.shapes = lines, codes.astype(np.int32), list(distinct)

    def cell(self, row: int) -> str:
        return str((self._cells.split("\0") if isinstance(self._cells, str) else self._cells)[row])

    def where(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        return np.array([test(shape) for shape in self.shapes], dtype=bool)[self.codes]

    def floats(self, mark: str) -> NDArray[np.float64]:
        if not isinstance(self._cells, str):
            return self._cells.astype(np.float64)
        plain = self._cells.translate(str.maketrans(mark + "−", ".-", _OTHER[mark] + _GAPS))
        cells = np.array(plain.split("\0"), dtype=object)
        cells[~self.where(is_number)] = "nan"
        return cells.astype(np.float64)  # Python's own conversion, which rounds correctly


def decimal_mark(columns: Sequence[Column], separator: str) -> str:
    """The mark that the cells prove, or an error where one could be read in two ways.

    Without a `separator` the cells came from stored numbers, which are spelled with a point.
    """
    points = sum(column.count(lambda shape: marks(shape) == ".") for column in columns)
    points += not separator
    commas = sum(column.count(lambda shape: marks(shape) == ",") for column in columns)
    mark = "," if commas > points else "."
    for column in columns:
        # Thousands marks are believed only in a column that proves them, as 1,234.5 does.
        proven = any(_OTHER[mark] in s and marks(s) == mark for s in column.shapes)
        doubtful = "" if proven else _OTHER[mark]
        # Semicolons, or 987 beside 1.234, suggest that the point marks thousands.
        if not points + commas and (separator == ";" or "999" in column.shapes):
            doubtful = ".,"
        shapes = {s for s in column.shapes if marks(s) == ".," and set(s) & set(doubtful)}
        column.refuse(
            column.where(shapes.__contains__),
            "may be thousands or a fraction; give the decimal mark with "
            "--decimal '.' or --decimal ','",
        )
    return mark

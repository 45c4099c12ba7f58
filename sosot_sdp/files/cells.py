"""From cells to floats: what is a number, what is missing, and which mark is the decimal one."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sosot_sdp.errors import InputError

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


class Column:
    """A column's cells, grouped by shape (12.5 and 31.7 are both 99.9).

    A million numbers have a few dozen shapes, so patterns are matched against those.
    """

    def __init__(self, label: str, cells: list[str], lines: Sequence[int]) -> None:
        self.label, self.cells, self.lines = label, cells, lines
        # A leading zero stays: 0,125 cannot be a thousand, and 1,125 can.
        joined = ("\0" + "\0".join(cells)).replace("\0" + "0", "\0\1").replace("-0", "-\1")
        shapes = joined.translate(str.maketrans("012345678\1", "9999999990")).split("\0")[1:]
        self._codes, distinct = pd.factorize(np.array(shapes, dtype=object))
        self.shapes: list[str] = list(distinct)

    def where(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        return np.array([test(shape) for shape in self.shapes], dtype=bool)[self._codes]

    def refuse(self, wrong: NDArray[np.bool_], complaint: str) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = self.cells[row][:40]
            raise InputError(f"line {self.lines[row]}, column {self.label}: {cell!r} {complaint}")

    def floats(self, mark: str) -> NDArray[np.float64]:
        """The values, with NaN for missing cells."""
        self.refuse(
            self.where(lambda shape: not is_missing(shape) and mark not in marks(shape)),
            f"is not a number with {mark!r} as the decimal mark; correct it, or set --decimal",
        )
        present = self.where(is_number)
        joined = "\0".join(np.array(self.cells, dtype=object)[present])
        plain = joined.translate(str.maketrans(mark + "−", ".-", _OTHER[mark] + _GAPS))
        values = np.full(len(present), np.nan)
        # Python's own conversion, which rounds correctly.
        values[present] = np.array(plain.split("\0") if plain else [], dtype=np.float64)
        self.refuse(np.isinf(values), "is not finite; correct it or delete the row")
        return values


def decimal_mark(columns: Sequence[Column], separator: str) -> str:
    """The mark that the cells prove, or an error where one could be read in two ways."""
    points = sum(column.where(lambda shape: marks(shape) == ".").sum() for column in columns)
    commas = sum(column.where(lambda shape: marks(shape) == ",").sum() for column in columns)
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

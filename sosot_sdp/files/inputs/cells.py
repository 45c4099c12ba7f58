"""From cells to floats: what is a number, what is missing, and which mark is the decimal one."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError

# One column of a block: strings, or numbers where the format stores them as numbers.
Cells: TypeAlias = NDArray[Any]

# Dashes and dots, a spreadsheet's error in any language, or a program's word for no value.
_MISSING = re.compile(
    r"[-–—−.…?*]*|#[\w/¡¿]+[!?]|#?n[./]?a\.?|#n/?[dv]|n\.d\.|<na>|-?nan|null|none|missing|\\n",
    re.IGNORECASE,
)
# Apostrophes before a formula's sign count too, so that the guard can be undone exactly.
_FORMULA = re.compile(r"'*[=+\-@]")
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
    return bool(_MISSING.fullmatch(cell))


@lru_cache(1024)
def marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(marks(cell))


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def needs_guard(cell: str) -> bool:
    """Whether it is written after an apostrophe, since a spreadsheet would run it."""
    return bool(_FORMULA.match(cell)) and is_text(cell.lstrip("'"))


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and needs_guard(cell) else cell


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
        self.clear()

    def clear(self) -> None:
        self._parts: list[tuple[str | Cells, pd.Index, NDArray[np.int64]]] = []

    def extend(self, cells: Cells, lines: NDArray[np.int64]) -> None:
        if len(cells):
            packed, shapes = _packed(cells)
            codes, distinct = pd.factorize(shapes)
            self._parts.append((packed, pd.Index(distinct[codes], dtype=object), lines))
            self.shapes.update(dict(zip(distinct, np.bincount(codes).tolist(), strict=True)))

    @property
    def lines(self) -> NDArray[np.int64]:
        return np.concatenate([lines for _, _, lines in self._parts])

    def count(self, test: Callable[[str], bool]) -> int:
        return sum(count for shape, count in self.shapes.items() if test(shape))

    def where(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        chosen = list(filter(test, self.shapes))
        return np.concatenate([shapes.isin(chosen) for _, shapes, _ in self._parts])

    def refuse(self, wrong: NDArray[np.bool_], complaint: str) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        if wrong.any():
            line = self.lines[wrong.argmax()]
            cells, _, lines = next(part for part in self._parts if line in part[2])
            texts = cells.split("\0") if isinstance(cells, str) else cells
            cell = str(texts[lines.searchsorted(line)])
            raise InputError(f"line {line}, column {self.label}: {cell[:40]!r} {complaint}")

    def floats(self, mark: str) -> NDArray[np.float64]:
        """The values, with NaN for missing cells."""
        remedy = "write it plainly, as in -0.4, or choose others with --columns"
        self.refuse(self.where(is_text), f"is not a number; {remedy}")
        self.refuse(
            self.where(lambda shape: not is_missing(shape) and mark not in marks(shape)),
            f"is not a number with {mark!r} as the decimal mark; correct it, or set --decimal",
        )
        plain, parts = str.maketrans(mark + "−", ".-", _OTHER[mark] + _GAPS), []
        for cells, shapes, _ in self._parts:
            if isinstance(cells, str):
                cells = np.array(cells.translate(plain).split("\0"), dtype=object)
                cells[shapes.isin(list(filter(is_missing, self.shapes)))] = "nan"
            parts.append(cells.astype(np.float64))  # Python's own conversion rounds correctly
        self.refuse(np.isinf(values := np.concatenate(parts)), "is not finite; correct it")
        return values


def _packed(cells: Cells) -> tuple[str | Cells, Cells]:
    """The cells and their shapes. Text becomes one string, a fraction of the size of its cells."""
    if cells.dtype != object:  # stored numbers get shapes that hold under either mark
        kinds = (cells != cells.round()) * 1 + np.isnan(cells)
        return cells, np.array(["9", "9e9", ""], dtype=object)[kinds]
    text = "\ud800".join(cells).replace("\0", " ").replace("\ud800", "\0")  # no text holds U+D800
    # A leading zero stays: 0,125 cannot be a thousand, and 1,125 can.
    joined = ("\0" + text).replace("\0" + "0", "\0\1").replace("-0", "-\1")
    digits = str.maketrans("012345678\1", "9999999990")
    return text, np.array(joined.translate(digits).split("\0")[1:], dtype=object)


def decimal_mark(columns: Sequence[Column], separator: str) -> str:
    """The mark that the cells prove, or an error where one could be read in two ways.

    Without a `separator` the cells came from stored numbers, which are spelled with a point.
    """
    points = sum(column.count(lambda s: marks(s) == ".") for column in columns) + (not separator)
    commas = sum(column.count(lambda s: marks(s) == ",") for column in columns)
    mark = "," if commas > points else "."
    for column in columns:
        # A thousands mark is believed only in a column that proves it, as 1,234.5 does.
        proofs = "".join(shape for shape in column.shapes if marks(shape) == mark)
        doubtful = "" if _OTHER[mark] in proofs else _OTHER[mark]
        # 987 beside 1,234 suggests thousands whatever other columns hold, as semicolons may.
        if not (proofs or points) and ("999" in column.shapes or (separator == ";" and not commas)):
            doubtful = ".,"
        shapes = {s for s in column.shapes if marks(s) == ".," and set(s) & set(doubtful)}
        question = "may be thousands or a fraction; give the mark: --decimal '.' or --decimal ','"
        column.refuse(column.where(shapes.__contains__), question)
    return mark

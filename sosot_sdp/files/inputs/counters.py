"""Columns of numbers that only say which row it is, or when a cytometer saw it."""

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp._support.validation import Array
from sosot_sdp.files.inputs.sheet import Sheet

# A suspect may be a measurement, and must be chosen or omitted. A hint is read, with a note.
Verdict: TypeAlias = Literal["counter", "clock", "suspect", "hint", None]

_FEWEST, _FEWEST_UNSORTED = 10, 20  # rows, below which measurements may count up by chance


def _ending(words: str) -> re.Pattern[str]:
    """A name whose last word is one of these, as in cell_id and CellID."""
    return re.compile(rf"(.*([\W_]|(?-i:[a-z](?=[A-Z]))))?({words})[\W_]*", re.IGNORECASE)


_ID = _ending("id")
_NUMBER = _ending(
    "#|no|nr|num|number|nummer|index|idx|key|row(name)?s?|line|zeile|record|obs|case|sample|"
    "subject|patient|participant|cell|event|serial"
)
_DATE = _ending("index|date|day")
_YEAR = _ending("year|yr|jahr|ann[eé]e|año|anno")
_CHANNEL = re.compile(r"(FSC|SSC)\b|[FS]S[ -](Lin|Log|INT)|Event_length|HDR-", re.IGNORECASE)
_CLOCK = re.compile(r"time(stamp)?(\W.*)?|HDR-\w+|event\W*(no|num|number|count)?\W*", re.IGNORECASE)


def verdicts(
    sheet: Sheet, places: list[int], values: Array, groups: np.ndarray | None = None
) -> list[Verdict]:
    """On each of the (n, d) columns. Rows may be numbered within each of their `groups`."""
    names = sheet.names or [""] * sheet.width
    is_events = bool(sheet.detectors) or any(map(_CHANNEL.match, names))
    found: list[Verdict] = []
    for j, column in zip(places, values.T, strict=True):
        known = ~np.isnan(column)
        if is_events and any(_CLOCK.fullmatch(own[j]) for own in (names, sheet.detectors or names)):
            found.append("clock")
        elif is_events and _keeps_rising(column[known]):
            found.append("suspect")
        else:
            own = None if groups is None else groups[known]
            found.append(_verdict(names[j], column[known], own, names))
    if {None, "hint"} & set(found):
        return found
    # Something is measured, so the least doubtful columns are it.
    return [None if each == "suspect" or "suspect" not in found else each for each in found]


def _verdict(name: str, column: Array, groups: np.ndarray | None, names: list[str]) -> Verdict:
    if np.any(column % 1):
        return None
    if _ID.fullmatch(name):
        return "counter"
    in_order = _steps_by_one(column) or _steps_by_one(-column)
    if in_order and (name in ("index", "X.1") or (name == "X" and "Y" not in names)):
        return "counter"  # as pandas and R name it
    in_order &= len(column) >= _FEWEST
    if not (in_order or (len(column) >= _FEWEST_UNSORTED and _steps_by_one(np.sort(column)))):
        return "hint" if _DATE.fullmatch(name) else None
    if _NUMBER.fullmatch(name):
        return "counter"
    # Months, hours and the sides of a grid count up too, but they come round again.
    repeats = pd.DataFrame({"value": column, "group": groups}).duplicated().mean() > 1 / 3
    is_axis = name.lower() in ("x", "y") and {"x", "y"} <= set(map(str.lower, names))
    return "hint" if repeats or is_axis or _YEAR.fullmatch(name) else "suspect"


def _steps_by_one(column: Array) -> bool:
    """Mostly: rows may have been dropped since they were numbered."""
    return bool(np.sum(np.diff(column) == 1) > 2 / 3 * max(len(column) - 1, 1))


def _keeps_rising(column: Array) -> bool:
    """Nearly always: a clock wraps round, and starts again in each file of a concatenation."""
    steps = np.diff(column)
    return bool(np.sum(steps > 0) >= max(_FEWEST_UNSORTED, 0.95 * np.count_nonzero(steps)))

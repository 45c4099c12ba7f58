"""Rows that are labelled as a summary of the others, and whose numbers bear that out."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sosot_sdp._support.validation import Array

COLUMNS = 8  # enough to judge by
CERTAIN = 1e-8  # a bound on the chance that a point agrees so well, where no label backs it
_LIKELY, _LIKELY_FOR_A_NAME = 0.05, 1e-3  # and where one does
_TRIED, _COMPARED = 6, 200  # rows of one label, and ordinary rows beside each
# By the name of pandas' statistic. "All" is its margin, which may be a sum or a mean.
_WORDS = {
    "sum": r"(grand|sub|sous)?[- ]?total[es]?|sum|(zwischen)?summe|gesamt|somme|suma|[合小][计計]",
    "all": r"(?-i:All)|overall",
    "mean": r"mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|平均",
    "median": r"m[eé]dian[ae]?",
    "std": r"sd|std?\.? ?dev|std|standard deviation",
    "min": r"min(imum)?",
    "max": r"max(imum)?",
    "count": r"count|n|anzahl",
}
_STATISTICS = {"sum": ["sum", "mean"], "all": ["sum", "mean"]}
_WORD = re.compile(
    r"\b(?:" + "|".join(f"(?P<{k}>{words})" for k, words in _WORDS.items()) + r")\b", re.IGNORECASE
)


class Label(NamedTuple):
    """A word in some `column`. `is_alone` for Total, and not for North Total or Total protein."""

    column: Hashable
    word: str
    is_alone: bool

    @property
    def may_be_a_name(self) -> bool:
        return not self.is_alone or self.word in ("min", "max", "count")


def labelled_rows(cells: Any, column: Hashable) -> dict[Label, np.ndarray]:
    """The positions of the (n,) cells that hold a summary's word."""
    try:
        codes, texts = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # a column that is no coordinate may hold lists
        return {}
    found: dict[Label, list[int]] = {}
    for code, text in enumerate(texts):
        if isinstance(text, str) and (word := _WORD.search(text)):
            is_alone = word[0].strip() == text.strip(" .:*")
            found.setdefault(Label(column, str(word.lastgroup), is_alone), []).append(code)
    return {label: np.flatnonzero(np.isin(codes, own)) for label, own in found.items()}


@np.errstate(all="ignore")
def summary_rows(values: Array, labels: Mapping[Label, np.ndarray]) -> tuple[list[int], list[int]]:
    """Among (n, d) values, the rows that surely are summaries, and those that may be."""
    values, sure, doubtful = values[:, :COLUMNS], set[int](), set[int]()
    # A label on more rows than subtotals could take is a category, such as a rating or a unit.
    labels = {k: rows for k, rows in labels.items() if 0 < len(rows) <= max(1, len(values) // 3)}
    marked = np.zeros(len(values), bool)
    for rows in labels.values():
        marked[rows] = True
    for label, rows in labels.items():
        tried = np.unique(rows[np.linspace(0, len(rows) - 1, _TRIED).astype(int)])
        odds = np.array([_chance(values, row, label, rows, marked) for row in tried])
        agree = odds < _LIKELY
        bound = _LIKELY_FOR_A_NAME if label.may_be_a_name else _LIKELY
        if agree.mean() >= 0.75 and odds[agree].prod() < bound:
            sure.update(rows.tolist())
        sure.update(tried[odds < CERTAIN].tolist())
        if len(rows) <= _TRIED and (agree.all() or not label.may_be_a_name):
            doubtful.update(rows.tolist())
    return sorted(sure), sorted(doubtful - sure)


def _chance(values: Array, row: int, label: Label, own: np.ndarray, marked: np.ndarray) -> float:
    """About how often a point would agree so well with what its label says."""
    least, point, is_lone = 1.0, values[[row]], len(own) == 1
    is_at_an_end = marked[: row + 1].all() or marked[row:].all()
    for ordinary, scopes in _scopes(row, own, marked):
        others = values[ordinary[:: -(-len(ordinary) // _COMPARED)]]
        if label.word == "sum" and label.is_alone:  # a total that the rows have since left behind
            low, high = np.fmin.reduce(values[ordinary]), np.fmax.reduce(values[ordinary])
            if np.all((point > 2 * high - low) | (point < 2 * low - high)):
                least = min(least, 1 / len(ordinary))
        for scope in scopes:
            for name in _STATISTICS.get(label.word, [label.word]):
                statistic = getattr(pd.DataFrame(values[scope]), name)().to_numpy(float)
                drift = np.sqrt(len(scope)) if name == "sum" else 1.0
                chance = min(1.0, chances(point, statistic, others, drift)[0])
                if np.allclose(point, statistic, 1e-9, 0):  # whole numbers are too coarse for that
                    chance *= _LIKELY / 2 + np.all(others == point, axis=1).mean()
                    if is_lone and (is_at_an_end or not label.may_be_a_name):
                        return 0.0
                least = min(least, chance)
    return least


def _scopes(
    row: int, own: np.ndarray, marked: np.ndarray
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """The ordinary rows, with those that `row` may sum up: all, or the run above or below it.

    Rows with other such labels may be summaries too, or points, as someone called Max is.
    """
    alike = np.zeros(len(marked), bool)
    alike[own] = True
    blocks = np.cumsum(~marked)
    adjacent = alike | (marked & (blocks == blocks[row]))
    for left_out in {mask.sum(): mask for mask in (alike, adjacent, marked)}.values():
        if len(ordinary := np.flatnonzero(~left_out)) > 1:
            runs, at = np.cumsum(left_out)[ordinary], ordinary.searchsorted(row)
            near = [ordinary[runs == run] for run in runs[max(at - 1, 0) : at + 1]]
            yield ordinary, [ordinary, *(run for run in near if 1 < len(run) < len(ordinary))]


def chances(rows: Array, statistic: Array, others: Array, drift: Any = 1.0) -> Array:
    """For each row, about how often one of the `others` would come as close to the statistic."""
    decimals = np.vectorize(lambda value: len(np.format_float_positional(value).partition(".")[2]))
    unit, miss = 0.1 ** decimals(rows), abs(rows - statistic)
    usual_miss = np.sort(abs(others - statistic), axis=0)[len(others) // 4]
    differs = miss > unit * drift + 1e-6 * abs(statistic)  # it may have been computed in float32
    odds = np.where(differs, 1, np.fmin(np.maximum(unit, 2 * miss) / usual_miss, 1))
    # Columns that move together agree by chance together. A row with a gap is never a point.
    scores = np.ma.masked_invalid(others).anom(0)
    rank = np.linalg.matrix_rank((scores / abs(scores).mean(0)).filled(0), rtol=0.1)
    best = np.sort(odds)[:, : min(rank, 3)]
    return best.prod(1) * 10.0 ** differs.sum(1) + np.isnan(rows).any(1)


@np.errstate(all="ignore")
def total_row(values: Array) -> int | None:
    """A row that surely is the sum of all the others, whatever it is called."""
    values = values[:, :COLUMNS]
    whole = np.nansum(values, axis=0)
    row = int(np.nansum(abs(values - whole / 2) / np.fmax.reduce(abs(values)), axis=1).argmin())
    if len(others := np.delete(values, row, axis=0)[:_COMPARED]) < 2:
        return None
    chance = chances(values[[row]], whole - values[row], others, np.sqrt(len(values)))[0]
    return row if len(values) * chance < CERTAIN else None

"""The columns that a map is given and does not move: from the user's values to numbers."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import listed
from sosot_sdp._support.validation import Array
from sosot_sdp.tables.containers import Container
from sosot_sdp.tables.spellings import check_spellings

MOST_COVARIATES, MOST_LABELS = 8, 200
_LONE_SHARE, _LONE_ROWS = 0.05, 20  # past the other side's range: too many for chance
_REACH = 0.25  # of a number's range, past which it is far from the data


@dataclass(frozen=True, eq=False)
class Covariates:
    """A label becomes its place among the column's `labels`, and a number is standardized.

    Attributes:
        names: of the k columns, or their positions in an array.
        labels: each column's, as text; None for a column of numbers.
        centres, spreads: (k,) what is taken from a number, and then divides it.
        reach: (2, k) beyond this, a coded number is far from the data.
    """

    names: tuple[Hashable, ...]
    labels: tuple[tuple[str, ...] | None, ...]
    centres: Array
    spreads: Array
    reach: Array

    @classmethod
    def of(cls, tables: Sequence[pd.DataFrame]) -> tuple[Self, list[str]]:
        """From each input's complete rows of those columns, with notes on their spelling."""
        names, numbers, notes = tuple(tables[0].columns), [], []
        labels: list[tuple[str, ...] | None] = []
        for k, name in enumerate(names):
            columns = [table.iloc[:, k] for table in tables]
            if all(map(_holds_numbers, columns)):
                values = np.concatenate([column.to_numpy(float) for column in columns])
                centre, spread = values.mean(), values.std() if np.ptp(values) else 1.0
                ends = (
                    np.array([values.min(), values.max()]) + _REACH * np.ptp(values) * np.r_[-1, 1]
                )
                # Rounded outward, since they are saved and may be no row's.
                ends = np.r_[-1, 1] * np.ceil(np.r_[-1, 1] * (ends - centre) / spread + 1e-9)
                labels.append(None)
                numbers.append((centre, spread, *ends))
                continue
            counts = Counter(label for column in columns for label in _texts(column))
            if len(counts) > MOST_LABELS:
                raise InputError(
                    f"The covariate {name!r} has {len(counts):,} labels, and the limit is "
                    f"{MOST_LABELS}. If it holds numbers, convert it; if it names who was sampled, "
                    "give it as groups."
                )
            notes += check_spellings(counts, f"The covariate {name!r}")
            labels.append(tuple(sorted(counts)))
            numbers.append((0.0, 1.0, 0.0, len(counts)))
        centres, spreads, *reach = np.array(numbers).T
        return cls(names, tuple(labels), centres, spreads, np.array(reach)), notes

    @property
    def levels(self) -> tuple[int, ...]:
        """The number of each column's labels, or 0."""
        return tuple(len(own or ()) for own in self.labels)

    def encode(self, table: pd.DataFrame, where: str) -> Array:
        """(n, k) numbers for the rows of those columns, with NaN for a missing value.

        Raises:
            InputError: a label is unseen, or a column of numbers now holds something else.
        """
        coded = np.full(table.shape, np.nan)
        for k, (name, labels) in enumerate(zip(self.names, self.labels, strict=True)):
            is_known = is_present(table.iloc[:, k])
            column = table.iloc[is_known, k]
            if labels is None:
                coded[is_known, k] = _numbers(column, f"The covariate {name!r} of {where}")
                continue
            coded[is_known, k] = codes = pd.Index(labels).get_indexer(texts := _texts(column))
            if (codes < 0).any():
                raise InputError(
                    f"The covariate {name!r} of {where} has {listed(texts[codes < 0].unique())}, "
                    f"which the fit has not seen. It knows {listed(labels)}. Mend the spelling, "
                    "or fit on data that have those labels."
                )
        return (coded - self.centres) / self.spreads

    def far_warnings(self, given: Array) -> Iterator[str]:
        """Of (n, k) coded rows."""
        for k in np.flatnonzero((far := (given < self.reach[0]) | (given > self.reach[1])).any(0)):
            first = given[far[:, k].argmax(), k] * self.spreads[k] + self.centres[k]
            yield (
                f"{far[:, k].sum()} of the {len(given)} points have a {self.names[k]!r} far from "
                f"the data's, such as {first:.6g}, where the map is only a guess. Check its units."
            )

    def lone_warnings(self, x: Array, y: Array) -> Iterator[str]:
        """Of the values that only one of two sides' (n, k) coded rows have."""
        for k, (name, labels) in enumerate(zip(self.names, self.labels, strict=True)):
            for side, own, other in (("x", x[:, k], y[:, k]), ("y", y[:, k], x[:, k])):
                if labels:
                    is_lone = ~np.isin(own, other)
                    values = (
                        f"{name!r} in {listed([labels[int(j)] for j in np.unique(own[is_lone])])}"
                    )
                    least = 1.0
                else:
                    # Rounded outward, since a warning is saved and may hold no row.
                    ends = np.floor(other.min() * 20) / 20, np.ceil(other.max() * 20) / 20
                    is_lone = (own < ends[0]) | (own > ends[1])
                    low, high = np.array(ends) * self.spreads[k] + self.centres[k]
                    values = f"{name!r} outside {low:.4g} to {high:.4g}"
                    least = len(own) * max(_LONE_SHARE, _LONE_ROWS / len(other) / 2)
                if is_lone.sum() >= least:
                    yield (
                        f"Only {side} has {values}, in {is_lone.sum():,} row(s). They count for "
                        "little or nothing in the cost, and their map is carried over from the "
                        "values that both sides have."
                    )


def covariate_table(container: Container, names: Sequence[Hashable]) -> pd.DataFrame:
    """Those columns, by name in a table and by position in an array."""
    if container.is_table:
        columns = [
            container.annotation(name, "given", f"a covariate of {container.name}")
            for name in names
        ]
    elif all(name in container.labels for name in names):
        places = [list(container.labels).index(name) for name in names]
        columns = [pd.Series(column) for column in container.numbers(places).T]
    else:
        raise InputError(
            f"{container.name} is an array, and has no column(s) {listed(names)}. Give a table "
            "that has them."
        )
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind in "mMc":
            raise InputError(
                f"The covariate {name!r} is of type {column.dtype}. Give numbers or labels, such "
                "as the day of the year or the month."
            )
    table = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    return table.set_axis(pd.Index(list(names), tupleize_cols=False), axis=1)


def is_present(column: pd.Series) -> np.ndarray:
    if _holds_numbers(column):
        return np.isfinite(column.to_numpy(float, na_value=np.nan))
    return column.notna().to_numpy()


def _holds_numbers(column: pd.Series) -> bool:
    """A categorical holds labels, whatever they look like."""
    return column.infer_objects().dtype.kind in "iuf"


def _numbers(column: pd.Series, where: str) -> Array:
    try:
        return column.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} must hold numbers, as it did in the fit: {error}.") from None


def _texts(column: pd.Series) -> pd.Index:
    """Labels are compared as text, so that 3, 3.0 and "3" are one."""

    def text(label: Any) -> str:
        is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
        return str(int(label) if is_whole else label)

    codes, labels = pd.factorize(column.to_numpy(object))
    return pd.Index([*map(text, labels)], dtype=object)[codes]

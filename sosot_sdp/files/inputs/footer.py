"""Last rows that sum up the others, known by their arithmetic whatever they are called."""

from collections import deque
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.tables.summaries import CERTAIN, chances

_LONGEST = 10  # pandas' describe() has eight rows
_RECENT, _COLUMNS = 200, 50  # enough to judge by, and quick on a table of any size
# A bound on the chance that points agree so well, set by the false alarms on random tables.
_SUSPECT = 1e-3


class Footer:
    """Follows a stream of (n, d) values, and then judges its last rows."""

    def __init__(self) -> None:
        self._sums: Any = 0.0
        self._recent: deque[tuple[int, Array]] = deque(maxlen=_RECENT)

    @np.errstate(all="ignore")
    def extend(self, values: Array, lines: np.ndarray) -> None:
        self._sums += _power_sums(values[:, :_COLUMNS])
        self._recent.extend(zip(lines[-_RECENT:], values[-_RECENT:, :_COLUMNS].copy(), strict=True))

    @np.errstate(all="ignore")
    def notes(self) -> list[str]:
        """A note on rows that may be a summary. Rows that surely are one raise InputError."""
        rows, least, claim = np.array([row for _, row in self._recent]), _SUSPECT, ""
        for size in range(1, min(_LONGEST, len(rows) // 2) + 1):
            above, below = rows[:-size], rows[-size:]
            count, total, squares = self._sums - _power_sums(below)
            # A grid or a designed experiment may well end on its centre.
            is_even = np.isclose(2 * total / count, above.min(0) + above.max(0), 1e-12, 1e-12)
            spreads = np.sqrt((squares - total**2 / count) / [count, count - 1])
            odds = {
                # Cells that were rounded after they were added up drift from their sum.
                "sum": chances(below, total, above, np.sqrt(count)),
                "mean": chances(below, np.where(is_even, np.nan, total / count), above),
                "standard deviation": np.minimum(*(chances(below, s, above) for s in spreads)),
            }
            found = [(name, each) for name, each in odds.items() if each.min() < 0.1]
            if (chance := size**2 * np.prod([each.min() for _, each in found])) < least:
                places = (f"the {k} (line {self._recent[c.argmin() - size][0]})" for k, c in found)
                least, claim = chance, " and ".join(places) + " of the rows above"
        if least < CERTAIN:
            raise InputError(f"it ends with {claim}; delete the summary")
        return [f"it may end with {claim}; if so, delete the summary"] if claim else []


def _power_sums(values: Array) -> Array:
    return np.array([np.sum(values**power, 0, where=~np.isnan(values)) for power in range(3)])

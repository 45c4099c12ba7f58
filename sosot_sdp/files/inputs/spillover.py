"""An FCS file's spillover matrix S. The detectors record the dyes' own signals times S."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array

# The standard's, and those of instruments that are older than it.
KEYWORDS = "spillover", "spill"
_WORST_CONDITION = 1e7  # beyond it, nothing is left of a 32-bit value's digits
REMEDY = "if its values are compensated already, read it with --no-compensate"


@dataclass(frozen=True)
class Spillover:
    """The (k, k) `matrix` among the channels at `places`."""

    places: list[int]
    matrix: Array

    def compensated(self, events: Array) -> Array:
        """Of (n, d) events as they were recorded."""
        result = events.copy()
        result[:, self.places] = np.linalg.solve(self.matrix.T, events[:, self.places].T).T
        return result

    def recorded(self, events: Array, places: list[int], values: Array) -> Array:
        """The (n, d) events, had their compensated channels at `places` held those `values`.

        Only the change goes through the matrix, so a detector that it misses keeps every bit.
        """
        mixing = np.eye(events.shape[1])
        mixing[np.ix_(self.places, self.places)] = self.matrix
        return events + (values - self.compensated(events)[:, places]) @ mixing[places]


def read_spillover(text: Mapping[str, str], detectors: Sequence[str]) -> Spillover:
    """From the keyword that lists k, then k detectors, then the matrix by rows."""
    listing = next((text[key] for key in KEYWORDS if text.get(key, "").strip()), "0")
    count, *cells = (cell.strip() for cell in listing.strip(", ").split(","))
    if count == "0":
        raise InputError(f"it has no spillover matrix ($SPILLOVER or SPILL); {REMEDY}")
    damaged = InputError("its spillover matrix is damaged or has no inverse; export it again")
    try:
        names, size = [" ".join(cell.split()) for cell in cells[: int(count)]], int(count)
        matrix = np.array(cells[size:], float).reshape(size, size)
    except ValueError:
        raise damaged from None
    # Some instruments list the channels' numbers.
    known = {str(j + 1): j for j in range(len(detectors))}
    known |= {name: j for j, name in enumerate(detectors)}
    if absent := [name for name in names if name not in known or detectors.count(name) > 1]:
        raise InputError(
            f"its spillover matrix names {absent}, which it lacks or has twice; {REMEDY}"
        )
    places = [known[name] for name in names]
    is_sound = len(set(places)) == size and np.isfinite(matrix).all()
    if not (is_sound and np.linalg.cond(matrix) < _WORST_CONDITION):
        raise damaged
    return Spillover(places, matrix)

"""A few directions in wide data. Points move along them, and keep the rest as it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import Array


@dataclass(frozen=True, eq=False)
class Components(Versioned):
    """The leading principal axes of some samples' pooled rows.

    Attributes:
        axes: (k, d) orthonormal rows, in the columns' units once `scales` have divided them.
        centre: (d,) the pooled mean, in the user's units.
        scales: (d,) what `standardize` divides the columns by, or ones.
        variance_share: how much of the pooled variance lies along the axes.
    """

    axes: Array
    centre: Array
    scales: Array
    variance_share: float

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"PC{k + 1}" for k in range(len(self.axes)))

    def scores(self, rows: Any) -> Array:
        """(n, k) coordinates along the axes, of (n, d) rows that may be sparse."""
        loadings = (self.axes / self.scales).T
        return np.asarray(rows @ loadings) - self.centre @ loadings

    def moved(self, rows: Array, scores: Array) -> Array:
        """The (n, d) rows, moved along the axes until they have these (n, k) scores."""
        moved = (scores - self.scores(rows)) @ (self.axes * self.scales)
        moved += rows
        return moved

"""The result of `estimate`, in the user's units."""

import math
from dataclasses import dataclass

import pandas as pd

from ..kernels import Kernel
from ..solution import Solution
from ..transport import Transport
from ..validation import Array, Columns
from .alignment import Alignment
from .answer import Answer
from .diagnostics import Diagnostics
from .interval import CostEstimate
from .selection import Stage
from .settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Transport):
    """The cost with its interval, the potentials and the maps between two samples.

    Attributes:
        stage: what gave the answer: the "gaussian" map, the "sdp", or its "refined" potentials.
        solution: the SDP's solution, with its certificate, in aligned units.
        settings: what that SDP was built from.
        search: a row for each candidate that was scored.
        warnings: the text of each warning that the call gave.
    """

    stage: Stage
    answer: Answer
    estimate: CostEstimate
    solution: Solution
    settings: Settings
    search: pd.DataFrame
    diagnostics: Diagnostics
    seed: int
    column_names: Columns
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"Fit(cost={self.cost:.6g}, interval=({low:.4g}, {high:.4g}), stage={self.stage!r}, "
            f"verified={self.verified})"
        )

    @property
    def cost(self) -> float:
        """W₂²/2: `signed_cost`, raised to `gaussian_cost` if it is below it."""
        return self.estimate.cost

    @property
    def signed_cost(self) -> float:
        """The cross-fitted estimate as computed. Near μ = ν it can be negative."""
        return self.estimate.signed

    @property
    def standard_error(self) -> float:
        """The cost's first-order sampling error. It vanishes at μ = ν, but `interval` does not."""
        return self.estimate.standard_error

    @property
    def interval(self) -> tuple[float, float]:
        """The cost's 95% interval, which allows for the remaining bias too."""
        return self.estimate.interval

    @property
    def w2_squared(self) -> float:
        return 2 * self.cost

    @property
    def w2(self) -> float:
        return math.sqrt(self.w2_squared)

    @property
    def gaussian_cost(self) -> float:
        """The cost between Gaussians with the samples' moments: a lower bound for the samples."""
        return self.alignment.gaussian_cost

    @property
    def sdp_cost(self) -> float:
        """The SDP's own estimate of the cost, on the data that it was fitted to."""
        return self.gaussian_cost + self.alignment.scale**2 * self.solution.cost

    @property
    def verified(self) -> bool:
        """Whether the SDP's certificate holds."""
        return self.solution.verified

    @property
    def alignment(self) -> Alignment:
        return self.answer.alignment

    @property
    def dimension(self) -> int:
        return self.solution.dimension

    @property
    def columns(self) -> Columns:
        return self.column_names

    def _potential(self, side: int, points: Array) -> Array:
        return self.answer.potential(side, points)

    def _map(self, side: int, points: Array) -> Array:
        return self.answer.move(side, points)

    def _sos(self, x: Array, y: Array) -> Array:
        alignment = self.alignment
        return alignment.scale**2 * self.solution._sos(alignment.align(0, x), alignment.align(1, y))

    def _kernel(self, side: int) -> Kernel:
        return self.solution._kernel(side)

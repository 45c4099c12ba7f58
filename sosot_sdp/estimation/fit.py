"""The result of `estimate`, in the user's units."""

import math
from dataclasses import dataclass

from ..kernels import Kernel
from ..solution import Solution
from ..transport import Transport
from ..validation import Array, Columns
from .alignment import Alignment
from .settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Transport):
    """The cost, the potentials and the maps between two samples.

    Attributes:
        solution: the SDP's solution, with its certificate, in aligned units.
        alignment: the change of coordinates to those units.
        settings: what the SDP was built from; `estimate(x, y, **fit.settings)` builds it again.
        warnings: the text of each warning that the call gave.
    """

    solution: Solution
    alignment: Alignment
    settings: Settings
    seed: int
    column_names: Columns
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"Fit(cost={self.cost:.6g}, w2={self.w2:.6g}, d={self.dimension}, "
            f"backend={self.solution.backend!r}, verified={self.verified})"
        )

    @property
    def signed_cost(self) -> float:
        """The estimate as computed. The penalties can leave it a little below `gaussian_cost`."""
        return self.gaussian_cost + self.alignment.scale**2 * self.solution.cost

    @property
    def gaussian_cost(self) -> float:
        """The cost between Gaussians with the samples' moments: a lower bound."""
        return self.alignment.gaussian_cost

    @property
    def cost(self) -> float:
        """W₂²/2: `signed_cost`, raised to the lower bound if it is below it."""
        return max(self.signed_cost, self.gaussian_cost)

    @property
    def w2_squared(self) -> float:
        return 2 * self.cost

    @property
    def w2(self) -> float:
        return math.sqrt(self.w2_squared)

    @property
    def verified(self) -> bool:
        """Whether the SDP's certificate holds. It says nothing of the statistical error."""
        return self.solution.verified

    @property
    def dimension(self) -> int:
        return self.solution.dimension

    @property
    def columns(self) -> Columns:
        return self.column_names

    def _potential(self, side: int, points: Array) -> Array:
        alignment = self.alignment
        aligned = self.solution._potential(side, alignment.align(side, points))
        return alignment.gaussian_potential(side, points) + alignment.scale**2 * aligned

    def _map(self, side: int, points: Array) -> Array:
        moved = self.solution._map(side, self.alignment.align(side, points))
        return self.alignment.restore(1 - side, moved)

    def _sos(self, x: Array, y: Array) -> Array:
        alignment = self.alignment
        return alignment.scale**2 * self.solution._sos(alignment.align(0, x), alignment.align(1, y))

    def _kernel(self, side: int) -> Kernel:
        return self.solution._kernel(side)

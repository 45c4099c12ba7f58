"""What the main loop needs from a representation of (γ, θ, B)."""

from typing import Protocol, Self, TypeVar

from ...certificate import Point
from ..inhouse import Figures


class Direction(Protocol):
    @property
    def max_step(self) -> float:
        """The step at which B or S reaches the boundary of the cone."""

    @property
    def second_order(self) -> float:
        """⟨ΔB, ΔS⟩ ÷ ⟨B, S⟩."""


D = TypeVar("D", bound=Direction)


class Iterate(Protocol[D]):
    """A point with B ≻ 0 and S ≻ 0. A breakdown in any method raises LinAlgError."""

    @property
    def figures(self) -> Figures: ...

    def direction(self, centring: float, predictor: D | None = None) -> D:
        """Newton's direction toward BS = centring·μI, less the predictor's product ΔB ΔS."""

    def advance(self, direction: D, step: float) -> Self: ...

    def point(self) -> Point: ...

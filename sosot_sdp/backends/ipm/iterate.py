"""What the main loop needs from a representation of (γ, θ, B)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem

# How exactly to find the boundary, by whether the step will be taken or only guides the next.
STEP_ACCURACY = {False: 0.1, True: 0.02}


def trust(predictor: "Direction") -> float:
    """The weight of the predictor's product ΔB ΔS, which misleads when its step is very short."""
    return min(1.0, 3 * predictor.max_step)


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


@dataclass(frozen=True, eq=False)
class Potentials:
    """γ (ℓ,) and θ (p,). θ is carried on its own, since θ(γ) magnifies γ's rounding by 1/λ₂."""

    problem: DenseProblem
    gamma: Array
    theta: Array

    @classmethod
    def uniform(cls, problem: DenseProblem) -> "Potentials":
        return cls.at(problem, np.full(problem.n_fill, 1 / problem.n_fill))

    @classmethod
    def at(cls, problem: DenseProblem, gamma: Array) -> "Potentials":
        return cls(problem, gamma, problem.theta(gamma))

    @cached_property
    def _drift(self) -> Array:
        return self.problem.theta(self.gamma) - self.theta

    @cached_property
    def gradient(self) -> Array:
        """∇F(γ) = c − u − v + ργ."""
        # θ and its drift stay apart, so that the rounding is that of the equalities' residual.
        shift = dense.matvec(self.problem.psi.T, self._drift)
        return self.problem.constraint_values(self.theta) + self.problem.ridge * self.gamma - shift

    def total_to_match(self) -> float:
        """What Σⱼ ΦⱼᵀBΦⱼ should be at the start: the size of the other side of the equalities."""
        return max(float(np.abs(self.gradient).sum()), 1e-8 * self.problem.unit)

    def moved(self, gamma: Array, step: float, theta: Array | None = None) -> "Potentials":
        """After a step along Δγ, and along the Δθ that it causes."""
        if theta is None:
            theta = dense.matvec(self.problem.psi, gamma) / (-2 * self.problem.lambda2)
        return Potentials(
            self.problem, self.gamma + step * gamma, self.theta + step * (theta + self._drift)
        )

    def figures(self, sos: Array, trace: float, product: float) -> Figures:
        return Figures.of(self.problem, self.gamma, self.theta, sos, trace, product)

    def point(self, B: Array) -> Point:
        return Point.of(self.problem, self.gamma, B, self.theta)

"""Newton's method on J(u) − λ₂‖u‖²: the block SDP's objective, with a pair for every row.

J(u) = E_μ[u] + E_ν[uᶜ] is concave. For u = θᵀψ, with x(y) the minimiser in uᶜ(y),

    ∇J = E_μ[ψ] − E_ν[ψ(x(y))],     ∇²J = −E_ν[∇ψᵀ (I − ∇²u)⁻¹ ∇ψ at x(y)].

A step is the block SDP's solution while none of its Jacobian bounds is active, at the price of one
linear system. That makes it the search's fast path. For unbalanced transport, J stands for the F of
`geometry/unbalanced.py`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sosot_sdp._support.dense import inverse_triangles
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.search.scoring import gain_tolerance, mean_tolerance
from sosot_sdp.estimation.search.shapes import Shape
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.geometry.unbalanced import covariance, tilt
from sosot_sdp.potentials.conjugate import Conjugate, Minima, positive_factors
from sosot_sdp.potentials.potential import Potential


@dataclass(frozen=True, eq=False)
class Iterate:
    """θ with its potential, its J on the training samples, and the c-transform behind that.

    `weights` are those of the plan's marginals, on the potential's own side and on the other.
    """

    theta: Array
    potential: Potential
    score: float
    minima: Minima
    weights: tuple[Array, Array]

    def penalised(self, lambda2: float) -> float:
        return self.score - lambda2 * float(self.theta @ self.theta)


class Taylor(NamedTuple):
    """J's (m,) gradient, and minus its (m, m) Hessian."""

    slope: Array
    curvature: Array


class Step(NamedTuple):
    """`size` is half the step's squared length in the model's curvature: what it should gain."""

    iterate: Iterate
    damping: float
    length: float
    size: float


class SemiDual:
    """J on one shape's space. `pilot` gives an anisotropic shape its directions."""

    def __init__(self, data: Aligned, shape: Shape, pilot: Potential) -> None:
        self.data, self.side, self.rho = data, shape.side, data.alignment.rho
        self.own, self.opposite = data.sides[shape.side], data.sides[1 - shape.side]
        self.space, self.anchors = shape.space(data, pilot), data.anchors(shape.side)
        self.omega = self.space.mean(self.own.points, self.own.weights)

    def at(self, theta: Array, guesses: Array) -> Iterate:
        potential = self.space.potential(theta)
        conjugate = Conjugate(potential, self.anchors, mean_tolerance(self.data.resolution))
        minima = conjugate.minimise(self.opposite.points, guesses)
        first, own = float(self.omega @ theta), self.own.weights
        if self.rho < np.inf:
            first, own = tilt(own, potential(self.own.points), self.rho)
        second, opposite = tilt(self.opposite.weights, minima.values, self.rho)
        return Iterate(theta, potential, first + second, minima, (own, opposite))

    def zero(self) -> Iterate:
        """The Gaussian map, which moves no aligned point."""
        theta, y = np.zeros(self.space.size), self.opposite.points
        identities = np.broadcast_to(np.eye(y.shape[1]), (*y.shape, y.shape[1]))
        minima = Minima(np.zeros(len(y)), y, identities)
        return Iterate(
            theta,
            self.space.potential(theta),
            0.0,
            minima,
            (self.own.weights, self.opposite.weights),
        )

    def near(self, start: Potential, lambda2: float) -> Iterate:
        """The best copy of `start` in this space, unless the Gaussian map scores higher."""
        if not start.terms:
            return self.zero()
        theta = self.space.approximate(start, self.anchors, min(1e-5, lambda2))
        found = self.at(theta, self.opposite.points)
        return found if found.penalised(lambda2) > 0 else self.zero()

    def taylor(self, current: Iterate) -> Taylor:
        (own, weights), rng = current.weights, np.random.default_rng(0)
        rows, shares = priority_sample(weights, constants.HESSIAN_ROWS, rng)
        omega, curvature = self.omega, self.curvature(current, rows, shares)
        if self.rho < np.inf:
            omega = self.space.mean(self.own.points, own)
            some, masses = priority_sample(own, constants.HESSIAN_ROWS, rng)
            for points, w in (
                (self.own.points[some], masses),
                (current.minima.points[rows], shares),
            ):
                curvature += covariance(self.space.table(points, 0), w) / self.rho
        return Taylor(omega - self.space.mean(current.minima.points, weights), curvature)

    def curvature(self, current: Iterate, rows: np.ndarray, weights: Array) -> Array:
        """Minus J's Hessian, if the opposite side were only those rows, with those weights."""
        mixers = inverse_triangles(positive_factors(current.minima.hessians[rows]))
        mixers *= np.sqrt(weights)[:, None, None]
        return self.space.gradient_gram(current.minima.points[rows], mixers)

    def damped(self, taylor: Taylor, damping: float) -> Array:
        return taylor.curvature + damping * self._stiffness if damping else taylor.curvature

    def maximise(self, lambda2: float, current: Iterate) -> Iterate:
        for _ in range(constants.NEWTON_STEPS):
            taylor = self.taylor(current)
            direction = self._newton(taylor, current.theta, lambda2)
            if (taylor.slope - 2 * lambda2 * current.theta) @ direction(0.0) / 2 <= self.tolerance:
                break
            step = self.step(lambda2, current, taylor, direction, constants.TRIAL_STEPS)
            gain = step.iterate.penalised(lambda2) - current.penalised(lambda2)
            current = step.iterate if gain > 0 else current
            if not gain > self.negligible(current, is_newton=step.length == 1):
                break
        return current

    def step(
        self,
        lambda2: float,
        current: Iterate,
        taylor: Taylor,
        direction: Callable[[float], Array],
        trials: Iterable[tuple[float, float]],
    ) -> Step:
        """The first of the (damping, length) `trials` on which J keeps close to its model."""
        slope = taylor.slope - 2 * lambda2 * current.theta
        for damping, length in trials:
            full = direction(damping)
            size = float(full @ self.damped(taylor, damping) @ full / 2 + lambda2 * full @ full)
            trial = self.at(current.theta + length * full, current.minima.points)
            gain = trial.penalised(lambda2) - current.penalised(lambda2)
            # With no constraints this asks for a tenth of the gain that the slope promises.
            if gain >= length * (float(slope @ full) - 1.8 * size) - self.tolerance / 5:
                break
        return Step(trial, damping, length, size)

    @property
    def tolerance(self) -> float:
        return gain_tolerance(self.data.resolution)

    def negligible(self, current: Iterate, *, is_newton: bool) -> float:
        """The gain after which to stop. Newton's own step leaves much less than it gained."""
        share = float(np.clip(self.data.noise**0.5, *constants.STOPPING_SHARES))
        return max(self.tolerance, share * abs(current.score) / (1 if is_newton else 15))

    def _newton(self, taylor: Taylor, theta: Array, lambda2: float) -> Callable[[float], Array]:
        @cache
        def direction(damping: float) -> Array:
            matrix = self.damped(taylor, damping) + 2 * lambda2 * np.eye(len(theta))
            return np.asarray(np.linalg.solve(matrix, taylor.slope - 2 * lambda2 * theta), float)

        return direction

    @cached_property
    def _stiffness(self) -> Array:
        """The matrix of the mean of ‖∇u‖² over the anchors."""
        count, dimension = self.anchors.shape
        mixers = np.broadcast_to(np.eye(dimension) / count**0.5, (count, dimension, dimension))
        return self.space.gradient_gram(self.anchors, mixers)


def objective_for(
    data: Aligned, shape: Shape, start: Potential, pilot: Potential | None, lambda2: float
) -> SemiDual:
    """J for that shape. An anisotropic one with no `pilot` gets an isotropic fit as that."""
    if shape.kind == "anisotropic" and pilot is None:
        isotropic = SemiDual(data, shape.isotropic(), start)
        pilot = isotropic.maximise(lambda2, isotropic.near(start, lambda2)).potential
    return SemiDual(data, shape, pilot or start)

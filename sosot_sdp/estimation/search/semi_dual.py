"""Maximise the semi-dual J(u) − λ₂‖u‖²: the SDP's objective with every pair enforced.

J(u) = E_μ[u] + E_ν[uᶜ] is concave. For u = θᵀψ, with x(y) the minimiser in uᶜ(y),

    ∇J = E_μ[ψ] − E_ν[ψ(x(y))],     ∇²J = −E_ν[∇ψᵀ (I − ∇²u)⁻¹ ∇ψ at x(y)],

so Newton's method needs only a few c-transforms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.search.scoring import anchors_of
from sosot_sdp.estimation.search.shapes import Shape
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.conjugate import Conjugate, Minima, positive_factors
from sosot_sdp.potentials.potential import Potential

_MAX_STEPS, _HESSIAN_ROWS = 10, 4000
_NEWTON = (0.0, 1.0)


@dataclass(frozen=True)
class Stepping:
    """The (damping, length) of each step to try, and the gains, as shares of J, at which to stop.

    A full step that gains little leaves much less, since Newton converges quadratically.
    """

    trials: tuple[tuple[float, float], ...]
    full_step_gain: float
    short_step_gain: float


# Noise hides what more steps would gain.
FOR_SAMPLES = Stepping((_NEWTON, (0.0, 0.4), (0.0, 0.1), (0.0, 0.02)), 0.03, 0.002)
# The curvature sees only the minimisers. Where none lies, as in a tail, Newton's step is free to
# wreck u, and shortening it stalls the rest. Damping holds u still there.
FOR_QUADRATURE = Stepping((_NEWTON, *((d, 0.4) for d in (0.0, 0.01, 0.3, 3.0, 30.0))), 3e-4, 2e-5)


@dataclass(frozen=True, eq=False)
class Refined:
    """θ with its potential, its J on the training samples, and the c-transform behind that."""

    theta: Array
    potential: Potential
    score: float
    minima: Minima

    def penalised(self, lambda2: float) -> float:
        return self.score - lambda2 * float(self.theta @ self.theta)


def refine(
    data: Aligned,
    shape: Shape,
    path: Sequence[float],
    start: Potential,
    stepping: Stepping = FOR_SAMPLES,
) -> Iterator[Refined]:
    """The maximiser for each λ₂ of a falling `path`, from `start` and then each from the last."""
    objective = _SemiDual(data, shape, start, stepping)
    space, ends = objective.space, objective.opposite.points
    # A start that overfits can score below 0, the Gaussian map, which is then the better start.
    thetas = (space.approximate(start, objective.anchors, 1e-5), np.zeros(space.size))
    current = max(
        (objective.at(theta, ends) for theta in thetas), key=lambda p: p.penalised(path[0])
    )
    for lambda2 in path:
        current = objective.maximise(lambda2, current)
        yield current


class _SemiDual:
    def __init__(self, data: Aligned, shape: Shape, pilot: Potential, stepping: Stepping) -> None:
        own, self.opposite = data.sides[shape.side], data.sides[1 - shape.side]
        self.space, self.anchors = shape.space(data, pilot), anchors_of(own)
        self.omega = self.space.mean(own.points, own.weights)
        # Gains well below one degree of freedom's worth of noise are not worth another step.
        self.tol = max(0.05 * (1 / own.effective_size + 1 / self.opposite.effective_size), 1e-8)
        self.stepping = stepping

    def at(self, theta: Array, guesses: Array) -> Refined:
        potential = self.space.potential(theta)
        conjugate, y = Conjugate(potential, self.anchors, self.tol / 5), self.opposite.points
        found = [conjugate.minimise(y[rows], guesses[rows]) for rows in conjugate.blocks(y)]
        minima = Minima(*map(np.concatenate, zip(*found, strict=True)))
        score = self.omega @ theta + self.opposite.weights @ minima.values
        return Refined(theta, potential, float(score), minima)

    def maximise(self, lambda2: float, current: Refined) -> Refined:
        weights = self.opposite.weights
        # The Hessian only shapes the step, so a few thousand points give it well enough.
        some, shares = priority_sample(weights, _HESSIAN_ROWS, np.random.default_rng(0))
        root_weights = np.sqrt(shares)[:, None, None]
        for _ in range(_MAX_STEPS):
            x, hessians = current.minima.points, current.minima.hessians
            slope = self.omega - self.space.mean(x, weights) - 2 * lambda2 * current.theta
            mixers = np.linalg.inv(positive_factors(hessians[some])) * root_weights
            curvature = self.space.gradient_gram(x[some], mixers) + 2 * lambda2 * np.eye(len(slope))
            trial, is_newton = self._step(lambda2, current, slope, curvature)
            gain = trial.penalised(lambda2) - current.penalised(lambda2)
            current = trial if gain > 0 else current
            share = self.stepping.full_step_gain if is_newton else self.stepping.short_step_gain
            if not gain > max(self.tol, share * abs(current.score)):
                break
        return current

    def _step(
        self, lambda2: float, current: Refined, slope: Array, curvature: Array
    ) -> tuple[Refined, bool]:
        """The first trial that gains enough, and whether it was Newton's own step."""

        @cache
        def direction(damping: float) -> np.ndarray:
            damped = curvature + damping * self._stiffness if damping else curvature
            return np.linalg.solve(damped, slope)

        for damping, length in self.stepping.trials:
            step = length * direction(damping)
            trial = self.at(current.theta + step, current.minima.points)
            if trial.penalised(lambda2) - current.penalised(lambda2) >= 0.1 * float(slope @ step):
                break
        return trial, (damping, length) == _NEWTON

    @cached_property
    def _stiffness(self) -> Array:
        """The matrix of the mean of ‖∇u‖² over the anchors."""
        count, dimension = self.anchors.shape
        mixers = np.broadcast_to(np.eye(dimension) / count**0.5, (count, dimension, dimension))
        return self.space.gradient_gram(self.anchors, mixers)

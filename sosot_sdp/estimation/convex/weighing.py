"""Newton's method for the convex features' weights, on rows that the features have not seen.

The weights are shared by the folds. They minimise the mean of E_μ φ + E_ν φ*, which is −J up to a
constant, and is convex in them.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.convex.learning import HeldOut, Learned
from sosot_sdp.estimation.search.scoring import gain_tolerance
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.conjugate import positive_factors
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.mixture import ConvexSums, mixed


class Weighed(NamedTuple):
    """Weights, their loss, and on each fold φ* (n,) with its (d, n) maximisers."""

    weights: Array
    loss: float
    conjugates: list[Array]
    maximisers: list[Array]


@dataclass(frozen=True, eq=False)
class Weighing:
    learned: Learned
    noise: float
    _known: dict[bytes, tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def space(self) -> ConvexSums:
        learned, count = self.learned, len(self.learned.functions)
        variances = np.mean([f.sides[0].weights @ f.sides[0].points ** 2 for f in learned.folds], 0)
        spreads, ones = np.sqrt(variances + constants.FLAT_VARIANCE), np.ones(len(variances))
        return ConvexSums(
            learned.functions,
            learned.basis,
            origin=np.r_[np.full(count, 0.7 / max(1, count)), 0.3 * ones, 0 * ones],
            units=np.r_[np.full(count, np.linalg.norm(spreads)), spreads, ones],
            floors=np.r_[np.zeros(count), constants.LEAST_WEIGHTED_SLOPE * ones, -np.inf * ones],
        )

    @cached_property
    def source_means(self) -> Array:
        folds = self.learned.folds
        return np.mean([_means(f, _columns(f, 0), f.sides[0].weights) for f in folds], axis=0)

    def at(self, weights: Array, starts: list[Array] | None = None) -> Weighed:
        folds, tol = self.learned.folds, gain_tolerance(self.noise)

        def conjugate(fold: HeldOut, start: Array) -> tuple[Array, Array]:
            convex = mixed(fold.functions, weights)
            return convex.legendre(_columns(fold, 1), start, tol, constants.WEIGHING_SEARCH)

        found = in_parallel(conjugate, folds, starts or [_columns(f, 1) for f in folds])
        values, points = map(list, zip(*found, strict=True))
        means = [f.sides[1].weights @ v for f, v in zip(folds, values, strict=True)]
        return Weighed(weights, float(self.source_means @ weights + np.mean(means)), values, points)

    def derivatives(self, at: Weighed) -> tuple[Array, Array]:
        """The loss's gradient and Hessian in θ."""
        folds, units, key = self.learned.folds, self.space.units, at.weights.tobytes()
        if key not in self._known:
            found = in_parallel(_fold_derivatives, folds, at.maximisers, [at.weights] * len(folds))
            means, bends = (np.mean(part, axis=0) for part in zip(*found, strict=True))
            self._known[key] = (self.source_means - means) / units, bends / np.outer(units, units)
        return self._known[key]

    def settle(self, start: Weighed) -> Weighed:
        current, floors = start, self.space.floors
        for _ in range(constants.WEIGHING_ROUNDS):
            step, promise = self.newton(current, *self.derivatives(current))
            if promise < self.negligible:
                break
            for length in (1.0, 0.4, 0.1):
                trial = self.at(
                    np.maximum(current.weights + length * step, floors), current.maximisers
                )
                if trial.loss < current.loss:
                    break
            else:
                break
            current = trial
        return current

    def newton(
        self, at: Weighed, slope: Array, curvature: Array, without: int | None = None
    ) -> tuple[Array, float]:
        """The step in the weights that stays above their floors, and what it should gain."""
        units, floors = self.space.units, self.space.floors
        # Outside the features' ranges φ* grows as 1/aᵢ, which no quadratic follows far down.
        lowest = np.maximum(floors, np.where(floors > 0, at.weights / 5, -np.inf))
        matrix = curvature + 2 * self.penalty * np.eye(len(units))
        factor = np.linalg.cholesky(matrix)
        low, high = (lowest - at.weights) * units, np.full(len(units), np.inf)
        if without is not None:
            high[without] = low[without] + 1e-12
        step = lsq_linear(factor.T, -np.linalg.solve(factor, slope), (low, high), "bvls").x
        return step / units, float(-slope @ step - step @ matrix @ step / 2)

    def pruned(self, at: Weighed) -> tuple["Weighing", Weighed]:
        """Without the features of no weight, and the dear ones that add no more than noise."""
        count = len(self.learned.functions)
        model = self.derivatives(at)
        step, best = self.newton(at, *model)
        kept = [k for k in range(count) if max(at.weights[k], at.weights[k] + step[k]) > 1e-6]
        dear = [k for k in kept if _is_dear(self.learned.functions[k])]
        weights = at.weights
        if dear:
            (step, gain), worst = max(
                ((self.newton(at, *model, k), k) for k in dear), key=lambda t: t[0][1]
            )
            if best - gain < constants.TIE * self.noise:
                kept.remove(worst)
                weights = np.maximum(weights + step, self.space.floors)
        if len(kept) == count:
            return self, at
        smaller = Weighing(self.learned.only(kept), self.noise)
        start = smaller.at(np.r_[weights[kept], weights[count:]], at.maximisers)
        return (
            smaller.pruned(smaller.settle(start)) if weights is not at.weights else (smaller, start)
        )

    @property
    def penalty(self) -> float:
        return constants.WEIGHT_STRENGTH * self.noise

    @property
    def negligible(self) -> float:
        """The gain that is not worth a round."""
        return constants.WEIGHING_GAIN * self.noise * len(self.learned.basis) ** 0.5


def weigh(learned: Learned, noise: float) -> tuple[Weighing, Weighed]:
    weighing = Weighing(learned, noise)
    return weighing.pruned(weighing.settle(weighing.at(weighing.space.origin)))


def _is_dear(function: Convex) -> bool:
    return sum(term.width for term in function.terms) >= constants.DEAR_WIDTH


def _columns(fold: HeldOut, side: int) -> Array:
    return np.asarray(fold.sides[side].points.T, np.float32, order="C")


def _means(fold: HeldOut, columns: Array, masses: Array) -> Array:
    """Of what each weight multiplies."""
    own = [function.evaluate(columns)[0] @ masses for function in fold.functions]
    return np.r_[own, columns.astype(float) ** 2 @ masses / 2, columns @ masses]


def _fold_derivatives(fold: HeldOut, maximisers: Array, weights: Array) -> tuple[Array, Array]:
    """The features' means at the maximisers, and E ∇ψᵀ(∇²φ)⁻¹∇ψ there."""
    dimension, masses = len(maximisers), fold.sides[1].weights
    count = constants.CURVATURE_ENTRIES // dimension
    rows, shares = priority_sample(masses, count, np.random.default_rng(0))
    z = maximisers[:, rows].astype(float)
    hessians = mixed(fold.functions, weights).derivatives(z.T)[2]
    roots = np.linalg.inv(positive_factors(hessians, 1e-6)) * np.sqrt(shares)[:, None, None]
    slopes = [roots @ f.evaluate(z)[1].T[:, :, None] for f in fold.functions]
    design = np.concatenate([*slopes, roots * z.T[:, None, :], roots], axis=2).reshape(
        -1, len(weights)
    )
    return _means(fold, maximisers, masses), design.T @ design

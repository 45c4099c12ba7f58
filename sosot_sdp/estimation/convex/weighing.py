"""Newton's method for the convex features' weights, on rows that the features have not seen.

The weights are shared by the folds. They minimise the mean of E_μ φ + E_ν φ*, which is −J up to a
constant, and is convex in them. For unbalanced transport it is −F.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.convex.learning import HeldOut, Learned
from sosot_sdp.estimation.search.scoring import gain_tolerance
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.geometry.unbalanced import covariance, tilt
from sosot_sdp.potentials.conjugate import positive_factors
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.mixture import ConvexSums, mixed


class Weighed(NamedTuple):
    """Weights and their loss. On each fold: φ* (n,), its (d, n) maximisers, and the marginals."""

    weights: Array
    loss: float
    conjugates: list[Array]
    maximisers: list[Array]
    masses: list[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Weighing:
    learned: Learned
    noise: float
    rho: float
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
    def source_tables(self) -> list[Array]:
        return [_table(fold, _columns(fold, 0)) for fold in self.learned.folds]

    def at(self, weights: Array, starts: list[Array] | None = None) -> Weighed:
        folds, tol = self.learned.folds, gain_tolerance(self.noise)

        def conjugate(fold: HeldOut, start: Array) -> tuple[Array, Array]:
            convex = mixed(fold.functions, weights)
            return convex.legendre(_columns(fold, 1), start, tol, constants.WEIGHING_SEARCH)

        found = in_parallel(conjugate, folds, starts or [_columns(f, 1) for f in folds])
        values, points = map(list, zip(*found, strict=True))
        loss, masses = 0.0, []
        for fold, table, conjugates in zip(folds, self.source_tables, values, strict=True):
            (first, a), (second, b) = (
                tilt(side.weights, np.sum(side.points**2, axis=1) / 2 - convex, self.rho)
                for side, convex in zip(fold.sides, (table @ weights, conjugates), strict=True)
            )
            loss -= (first + second) / len(folds)
            masses.append((a, b))
        return Weighed(weights, loss, values, points, masses)

    def derivatives(self, at: Weighed) -> tuple[Array, Array]:
        """The loss's gradient and Hessian in θ."""
        folds, units, key = self.learned.folds, self.space.units, at.weights.tobytes()
        if key not in self._known:
            each = partial(_fold_derivatives, at.weights, self.rho)
            found = in_parallel(each, folds, self.source_tables, at.maximisers, at.masses)
            slope, bends = (np.mean(part, axis=0) for part in zip(*found, strict=True))
            self._known[key] = slope / units, bends / np.outer(units, units)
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
        smaller = Weighing(self.learned.only(kept), self.noise, self.rho)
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


def weigh(learned: Learned, noise: float, rho: float) -> tuple[Weighing, Weighed]:
    weighing = Weighing(learned, noise, rho)
    start = weighing.at(weighing.space.origin)
    if rho < np.inf:  # the Gaussian part may be far nearer: errors in the potentials count as 1/ρ
        gaussian = (weighing.space.floors > 0).astype(float)
        start = min(start, weighing.at(gaussian), key=lambda at: at.loss)
    return weighing.pruned(weighing.settle(start))


def _is_dear(function: Convex) -> bool:
    return sum(term.width for term in function.terms) >= constants.DEAR_WIDTH


def _columns(fold: HeldOut, side: int) -> Array:
    return np.asarray(fold.sides[side].points.T, np.float32, order="C")


def _table(fold: HeldOut, columns: Array) -> Array:
    """(n, m) what each weight multiplies, at (d, n) points."""
    own, z = [function.evaluate(columns)[0] for function in fold.functions], columns.T.astype(float)
    return np.column_stack([*own, z**2 / 2, z])


def _fold_derivatives(
    weights: Array,
    rho: float,
    fold: HeldOut,
    source: Array,
    maximisers: Array,
    masses: tuple[Array, Array],
) -> tuple[Array, Array]:
    """The gradient and Hessian in the weights. The second is E ∇ψᵀ(∇²φ)⁻¹∇ψ at the maximisers."""
    count = constants.CURVATURE_ENTRIES // len(maximisers)
    rows, shares = priority_sample(masses[1], count, np.random.default_rng(0))
    z = maximisers[:, rows].astype(float)
    hessians = mixed(fold.functions, weights).derivatives(z.T)[2]
    roots = np.linalg.inv(positive_factors(hessians, 1e-6)) * np.sqrt(shares)[:, None, None]
    slopes = [roots @ f.evaluate(z)[1].T[:, :, None] for f in fold.functions]
    design = np.concatenate([*slopes, roots * z.T[:, None, :], roots], axis=2).reshape(
        -1, len(weights)
    )
    target, curvature = _table(fold, maximisers), design.T @ design
    if rho < np.inf:
        curvature += (covariance(source, masses[0]) + covariance(target, masses[1])) / rho
    return masses[0] @ source - masses[1] @ target, curvature

"""The one objective: the semi-dual J(u) = E_μ[u] + E_ν[uᶜ] less a penalty, averaged over folds.

J(u) ≤ OT for every u, and its shortfall follows the error of u's map (Vacher and Vialard, 2022), so
it ranks fits with no need for the true answer. It is concave. For u = wᵀψ, with x(y) the minimiser
in uᶜ(y),

    ∇J = E_μ[ψ] − E_ν[ψ(x(y))],     ∇²J = −E_ν[∇ψᵀ (I − ∇²u)⁻¹ ∇ψ at x(y)].

Under a cost that is not quadratic, its Hessian in x takes the place of I.
The folds share the weights w. Each sees a learned feature as it was learned without that fold's
rows, so one that overfits gains no weight by it. For unbalanced transport, J stands for the F of
`geometry/unbalanced.py`; balanced transport is its limit ρ = ∞.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import nnls

from sosot_sdp._support.dense import inverse_triangles
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.geometry.aligned_cost import AlignedCost
from sosot_sdp.geometry.dependence import group_sums
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.geometry.unbalanced import softened, tilt
from sosot_sdp.potentials.conjugate import Conjugate, positive_factors
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Space, Span

LEAST_STEP_GAIN = 1e-10  # worth a round where there is no noise: below what the least λ₂ costs
_SOBOL_RESOLUTION = 1e-8  # the same above two dimensions, where the nodes are far less exact
_CURVATURE_ENTRIES = 4000  # rows × d a fold: the curvature only shapes the step
_FEWEST_CURVATURES = 32  # rows a fold, with fewer of which the rounds zigzag
_LEAST_PIVOT = 0.003  # of a Jacobian that is not positive definite
_LEAST_DAMPING = 0.1  # times the spread: it slows a smooth feature's step by a few percent
_THREADED_ROWS = 2000  # below which threads would only queue for the interpreter


@dataclass(frozen=True, eq=False)
class Term:
    """A span in the potential.

    Attributes:
        family: the name of the one that proposed it; empty for the polynomial part.
        versions: what each fold sees in place of `span`, if it was learned.
        penalty: λ₂ for its weights, as one number or one each.
        origin: the weights that the penalty draws toward, and that a fit starts from.
        cover: 1, or 1/J for a span in one of J windows.
    """

    family: str
    span: Span
    penalty: float | Array
    origin: float | Array = 0.0
    versions: tuple[Span, ...] = ()
    cover: float = 1.0

    def version(self, fold: int) -> Span:
        return self.versions[fold] if self.versions else self.span


class Taylor(NamedTuple):
    """J's quadratic model in m weights.

    Attributes:
        slope, curvature: (m,) its gradient, and minus its (m, m) Hessian.
        spread: (m, m) the features' covariances on the two sides, summed.
        noise: (m, m) the covariance of the slope's error.
    """

    slope: Array
    curvature: Array
    spread: Array
    noise: Array

    def damped(self, damping: float = 0.0) -> "Taylor":
        """The curvature sees only the minimisers. Where none lies, the spread holds u still."""
        extra = damping * self.curvature + (_LEAST_DAMPING + damping) * self.spread
        return self._replace(curvature=self.curvature + extra)

    def gain(self, step: Array) -> float:
        return float(self.slope @ step - step @ self.curvature @ step / 2)


class Objective:
    """J on the `held` rows of each fold, for a potential in some terms. `data` is all the rows."""

    def __init__(self, data: Aligned, held: Sequence[Aligned], terms: Sequence[Term]) -> None:
        self.data, self.held, self.terms = data, held, tuple(terms)
        origin, self.penalties = (
            np.concatenate([np.broadcast_to(getattr(t, name), t.span.size) for t in terms])
            for name in ("origin", "penalty")
        )
        # The SDP has one λ₂. Its coordinates θ are scaled so that it gives each term its own.
        self.lambda2 = float(np.mean(terms[-1].penalty))
        units = np.sqrt(self.penalties / self.lambda2)
        self.space = Space(data.dimension, tuple(term.span for term in terms), origin, units)

    @property
    def chosen(self) -> list[Term]:
        """The terms that a family proposed."""
        return [term for term in self.terms if term.family]

    @property
    def resolution(self) -> float:
        """What fitting the noise gains for each feature."""
        least = LEAST_STEP_GAIN if self.data.moving <= 2 else _SOBOL_RESOLUTION
        return max(fold.resolution for fold in self.held) / len(self.held) or least

    @property
    def tolerance(self) -> float:
        """The gain that is not worth a round. The last solve takes one more step anyway."""
        dimension = self.data.moving
        return self.resolution * max(dimension**0.5, dimension / 2)

    def fold_space(self, fold: int) -> Space:
        spans, space = tuple(term.version(fold) for term in self.terms), self.space
        return Space(space.dimension, spans, space.origin, space.units)

    def at(self, weights: Array, near: "Trial | None" = None) -> "Trial":
        """The c-transforms start from the minimisers `near`."""
        theta = self.space.theta(weights)

        def on_fold(k: int) -> FoldTrial:
            held, potential = self.held[k], self.fold_space(k).potential(theta)
            anchors = held.anchors(0)[: 0 if self.space.is_convex else None]
            guesses = near.folds[k].minimisers if near else held.sides[1].points
            conjugate = Conjugate(potential, anchors, self.tolerance / 20, self.data.cost)
            return FoldTrial.of(held, conjugate, guesses)

        is_large = sum(len(fold.sides[1]) for fold in self.held) > _THREADED_ROWS
        folds = range(len(self.held))
        found = in_parallel(on_fold, folds) if is_large else list(map(on_fold, folds))
        return Trial(self, self.space.weights(theta), found)

    def penalty(self, weights: Array) -> float:
        return float(self.penalties @ (weights - self.space.origin) ** 2)

    def step(self, weights: Array, model: Taylor) -> Array:
        """The best change of the weights above their floors by that model of J."""
        space, matrix = self.space, model.curvature + np.diag(2 * self.penalties)
        slope = model.slope - 2 * self.penalties * (weights - space.origin)
        # Past the features' range φ* grows as 1/slope, which no quadratic model follows far down.
        room = (weights - space.floors) * np.where(space.floors < 0, 0.8, 1.0)
        order = np.argsort(np.isfinite(room), kind="stable")
        free, factor = np.sum(np.isinf(room)), np.linalg.cholesky(matrix[np.ix_(order, order)]).T
        # With the bounded weights last, the triangle's corner is a least-squares problem in them.
        aim, low = solve_triangular(factor, slope[order], trans="T"), -room[order[free:]]
        if len(low):
            corner = factor[free:, free:]
            aim[free:] = corner @ (
                low + nnls(corner, aim[free:] - corner @ low, maxiter=50 * len(low))[0]
            )
        step = np.empty_like(slope)
        step[order] = solve_triangular(factor, aim)
        return step

    def optimism(self, weights: Array, model: Taylor) -> float:
        """By how much J at its best `weights` exceeds J on new rows: Takeuchi's tr(H⁻¹V).

        The polynomials' part is left out where each fold's own alignment shows that.
        """
        matrix = model.curvature + np.diag(2 * self.penalties)
        is_polynomial = np.concatenate([np.full(t.span.size, not t.family) for t in self.terms])
        is_polynomial &= self.data.cost.is_quadratic
        free = np.flatnonzero(weights > self.space.floors + 1e-9)
        free = free[np.argsort(~is_polynomial[free], kind="stable")]
        # With the polynomials first, their own trace is the head of the whole one.
        root = lapack.dtrtri(np.linalg.cholesky(matrix[np.ix_(free, free)]), lower=1)[0]
        root = root[is_polynomial[free].sum() :]
        return float(np.sum(root @ model.noise[np.ix_(free, free)] * root))


@dataclass(frozen=True, eq=False)
class Trial:
    """The objective at some (m,) weights."""

    objective: Objective
    weights: Array
    folds: "list[FoldTrial]"

    @cached_property
    def value(self) -> float:
        """J."""
        return float(np.mean([fold.value for fold in self.folds]))

    @property
    def penalised(self) -> float:
        return self.value - self.objective.penalty(self.weights)

    @property
    def variance(self) -> float:
        """Of J, by sampling."""
        return sum(fold.variance for fold in self.folds) / len(self.folds) ** 2

    @property
    def theta(self) -> Array:
        return self.objective.space.theta(self.weights)

    @cached_property
    def potential(self) -> Potential:
        """u, with the features that have seen all the rows."""
        return self.objective.space.potential(self.theta)

    def moved_to(self, objective: Objective) -> "Trial":
        """The same potential in other terms. A span that is new has no weight yet."""
        space = self.objective.space
        known = dict(zip(space.spans, space.split(self.weights), strict=True))
        weights = [known.get(span, np.zeros(span.size)) for span in objective.space.spans]
        return Trial(objective, np.concatenate(weights), self.folds)

    def taylor(self, terms: Sequence[Term] = ()) -> Taylor:
        """In the weights of its own terms, or of any others."""
        terms, count = terms or self.objective.terms, len(self.folds)
        found = [
            fold.taylor(tuple(t.version(k) for t in terms)) for k, fold in enumerate(self.folds)
        ]
        mean = Taylor(*(np.mean(parts, axis=0) for parts in zip(*found, strict=True)))
        if self.objective.data.noise:
            return mean._replace(noise=mean.noise / count)
        errors = np.array([model.slope - mean.slope for model in found])  # rules err by their gap
        return mean._replace(noise=errors.T @ errors / count)


@dataclass(frozen=True, eq=False)
class FoldTrial:
    """J on one fold.

    Attributes:
        values: u at the source's points, and uᶜ at the target's.
        minimisers: (m, d) the x(y).
    """

    held: Aligned
    potential: Potential
    values: tuple[Array, Array]
    minimisers: Array
    cost: AlignedCost | None = None
    _known: dict[Span, tuple[Array, ...]] = field(default_factory=dict)
    _models: dict[tuple[Span, ...], Taylor] = field(default_factory=dict)

    @classmethod
    def of(cls, held: Aligned, conjugate: Conjugate, guesses: Array | None = None) -> "FoldTrial":
        (mu, nu), potential = held.sides, conjugate.potential
        minima = conjugate.minimise(nu.points, guesses)
        own = potential.evaluate(np.asarray(mu.points.T, _precision(held), order="C"))[0]
        return cls(
            held, potential, (own.astype(float), minima.values), minima.points, conjugate.cost
        )

    @property
    def value(self) -> float:
        return sum(mean for mean, _ in self._tilted)

    @property
    def marginals(self) -> list[Array]:
        """The plan's weights on the two sides."""
        return [weights for _, weights in self._tilted]

    @property
    def variance(self) -> float:
        return sum(
            side.mean_and_variance(softened(side.weights, values, self.held.rho))[1]
            for side, values in zip(self.held.sides, self.values, strict=True)
        )

    def bends(self, rows: np.ndarray) -> Array:
        """The cost's Hessians in x at some of the minimisers, as (n, d, d) or as one (d, d)."""
        x, y = self.minimisers[rows], self.held.sides[1].points[rows]
        return self.cost.derivatives(x, y)[1] if self.cost else np.eye(x.shape[1])

    def frames(self, rows: np.ndarray) -> Array:
        """(n, d, d) R with R(I − ∇²u)Rᵀ = I at those, where that is positive definite."""
        points, width = self.minimisers[rows], self.potential.width // 8
        hessians = map_blocks(lambda x: self.potential.derivatives(x)[2], points, width)
        jacobians = self.bends(rows) - hessians
        try:
            return inverse_triangles(np.asarray(np.linalg.cholesky(jacobians), np.float64))
        except np.linalg.LinAlgError:
            return inverse_triangles(positive_factors(jacobians, _LEAST_PIVOT))

    def taylor(self, spans: tuple[Span, ...]) -> Taylor:
        if spans not in self._models:
            tables = zip(*map(self._tables, spans), strict=True)
            slope, gradients, values, errors = (np.concatenate(parts, -1) for parts in tables)
            spread, noise = values.T @ values, errors.T @ errors
            curvature = gradients.T @ gradients + spread / self.held.rho
            self._models[spans] = Taylor(slope, curvature, spread, noise)
        return self._models[spans]

    @cached_property
    def _tilted(self) -> list[tuple[float, Array]]:
        sides = zip(self.held.sides, self.values, strict=True)
        return [tilt(side.weights, values, self.held.rho) for side, values in sides]

    @cached_property
    def _some(self) -> list[tuple[np.ndarray, Array]]:
        """A few rows and weights that stand for the source, and for the minimisers."""
        dimension, rng = self.held.dimension, np.random.default_rng(0)
        count = int(_CURVATURE_ENTRIES / dimension / max(1, dimension / 24))  # a Hessian costs d²
        count = max(count, _FEWEST_CURVATURES)
        count *= 1 if self.held.noise else 3  # nodes allow a faint penalty, which hides no gap
        return [priority_sample(weights, count, rng) for weights in self.marginals]

    @cached_property
    def _weighted_frames(self) -> Array:
        rows, shares = self._some[1]
        return self.frames(rows) * np.sqrt(shares)[:, None, None]

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        precision = _precision(self.held)
        return self.held.sides[0].points.astype(precision), self.minimisers.astype(precision)

    def _tables(self, span: Span) -> tuple[Array, ...]:
        """Its slope, and the rows whose Gram matrices are its curvature and its two covariances."""
        if span not in self._known:
            means, spreads, errors = [], [], []
            noise = np.mean([1 / side.effective_size for side in self.held.sides])
            for side, (some, shares), points, weights in zip(
                self.held.sides, self._some, self._points, self.marginals, strict=True
            ):
                table = span.table(points[some], 0)
                is_whole = len(some) == len(points)
                means.append(shares @ table if is_whole else span.average(points, weights))
                spreads.append((table - shares @ table) * np.sqrt(shares)[:, None])
                if side.groups is None:
                    errors.append(spreads[-1] * noise**0.5)
                else:
                    whole = table if is_whole else span.table(points, 0)
                    errors.append(group_sums(side.groups, weights, whole))
            gradients = span.table(self._points[1][self._some[1][0]], 1, self._weighted_frames)
            self._known[span] = (
                means[0] - means[1],
                gradients.reshape(-1, span.size),
                np.vstack(spreads),
                np.vstack(errors),
            )
        return self._known[span]


def _precision(data: Aligned) -> type:
    """Sampling noise drowns the rounding of single precision, whose exponentials are quicker."""
    return np.float32 if data.resolution > 1e-5 else np.float64

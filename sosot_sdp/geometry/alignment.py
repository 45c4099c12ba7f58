"""An exact change of coordinates that takes the Gaussian part out of a transport problem.

For any symmetric positive definite A and any s > 0, put x′ = A^½(x − m_μ)/s and
y′ = A^−½(y − m_ν)/s. Inner products only scale, so the optimal coupling is unchanged, and

    OT(μ, ν) = ½‖m_μ − m_ν‖² + ½ tr(C_μ + C_ν − AC_μ − A⁻¹C_ν) + s² OT(μ′, ν′).

With A the matrix of the Gaussian map, μ′ and ν′ share one covariance, so the SDP's penalties
shrink toward the Gaussian answer instead of toward zero.

A Mahalanobis cost is the same after a linear change of the points. Any other is aligned by its
mean Hessian, and what that leaves of it is the `AlignedCost`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgejsv

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.costs import NO_MAP, SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced

# Variances are raised to this share of a column's own, which is above their rounding error.
# The identity holds for any A, so this costs no exactness.
_VARIANCE_FLOOR = 1e-13
# Along an aligned axis with less variance, a fit's gradient is mostly its solver's error.
_FAINT = 1e-6
_MOVES, _BEND = 1000, 0.3  # that give a cost's mean Hessian; their spread about the Gaussian map's


@dataclass(frozen=True, eq=False)
class Alignment:
    """The change of coordinates. Side 0 is the source and side 1 the target.

    Attributes:
        means: (2, d) m_μ and m_ν.
        roots: (2, d, d) A^½ and A^−½, each after a root of any `metric`.
        scale: s, which gives the aligned columns a mean variance of 1.
        gaussian_cost: the first two terms: the cost between Gaussians of the same moments,
            which no pair of distributions with those moments can undercut.
        independent_cost: the cost of pairing the points at random: an upper bound.
        spans: for each side, (d, rank) orthonormal directions in which the aligned cloud varies
            enough to be fitted. Across them the map is the Gaussian one.
        dimensions: how many each cloud spans, faint ones included.
        unbalanced: the penalty on the marginals, if there is one. The clouds are then tilted by
            `gaussian_potential`, and the two costs bound its objective F.
        cost, metric: the ground cost, and the (d, d) matrix of the quadratic one that stands for
            it, or None for ½‖x − y‖². If that is not the cost itself, the two costs are no bounds.
        extents: for such a cost, (2, 2, d) each side's lowest and highest offset from its mean.
    """

    means: Array
    roots: Array
    scale: float
    gaussian_cost: float
    independent_cost: float
    spans: tuple[Array, Array]
    dimensions: tuple[int, int] | None = None
    unbalanced: Unbalanced | None = None
    cost: Cost = SQUARED_EUCLIDEAN
    metric: Array | None = None
    extents: Array | None = None

    @classmethod
    def between(
        cls,
        mu: Samples,
        nu: Samples,
        *,
        cost: Cost = SQUARED_EUCLIDEAN,
        fitted: Sequence[int] = (0,),
    ) -> "Alignment":
        """For a cost that is not quadratic, the Gaussian map from a `fitted` side only expands.

        Its potential is then concave, and so c-concave for every convex cost.
        """
        if cost == SQUARED_EUCLIDEAN:
            return cls._euclidean(mu, nu)
        inverse = cost.inverse_hessian(mu.dimension)
        metric = (
            _mean_hessian(cost, mu, nu) if inverse is None else cost.slopes(np.eye(len(inverse)))
        )
        units = np.sqrt(np.diag(metric))
        values, axes = np.linalg.eigh(metric / units / units[:, None])
        root = (axes * np.sqrt(values)) @ axes.T * units
        first, second = (side.moved(side.points @ root.T) for side in (mu, nu))
        own = cls._euclidean(first, second, fitted if inverse is None else ())
        means = np.stack([side.moments()[0] for side in (mu, nu)])
        own = replace(own, means=means, roots=own.roots @ root, cost=cost, metric=metric)
        if inverse is not None:
            return own
        value = sum(s.weights @ own.gaussian_potential(k, s.points) for k, s in enumerate((mu, nu)))
        extents = np.stack([_extent(mu), _extent(nu)])
        return replace(own, gaussian_cost=float(value), independent_cost=np.nan, extents=extents)

    @classmethod
    def _euclidean(cls, mu: Samples, nu: Samples, expanding: Sequence[int] = ()) -> "Alignment":
        (mean_x, cov_x), (mean_y, cov_y) = mu.moments(), nu.moments()
        spreads = np.sqrt([np.diag(cov_x), np.diag(cov_y)])
        largest = spreads.max(axis=1, keepdims=True)
        largest = np.where(largest > 0, largest, _VARIANCE_FLOOR**0.5 * largest.max() or 1.0)
        is_constant = spreads <= _VARIANCE_FLOOR * np.maximum(
            largest, 0.01 * np.abs([mean_x, mean_y])
        )
        units = np.where(is_constant, largest, spreads)
        # The widest columns go first, so that the factors' small entries keep their own digits.
        order = np.argsort(-np.where(is_constant, 0, spreads).prod(axis=0), kind="stable")
        (factor_x, rank_x), (factor_y, rank_y) = (
            _factor(cov, unit, order) for cov, unit in zip((cov_x, cov_y), units, strict=True)
        )
        back = np.argsort(order)
        roots = roots_of_gaussian_map(factor_x, factor_y)[:, back][:, :, back]
        if expanding:
            stretches, axes = np.linalg.eigh(roots[0])
            stretches = stretches.clip(0 in expanding, 1 if 1 in expanding else np.inf)
            roots = np.stack([(axes * stretches) @ axes.T, (axes / stretches) @ axes.T])

        # From the points, since products with a nearly singular covariance would cancel.
        covariances = [
            side.moved((side.points - mean) @ root).moments()[1]
            for side, mean, root in zip((mu, nu), (mean_x, mean_y), roots, strict=True)
        ]
        aligned = float(np.trace(sum(covariances)))
        independent = (np.sum((mean_x - mean_y) ** 2) + np.trace(cov_x + cov_y)) / 2
        # Summed in this order, a pure shift does not lose its digits to the spread.
        cost = (np.sum((mean_x - mean_y) ** 2) + max(0.0, np.trace(cov_x + cov_y) - aligned)) / 2
        scale = float(np.sqrt(aligned / (2 * mu.dimension))) or 1.0
        spectra = (np.linalg.eigh(covariance / scale**2) for covariance in covariances)
        span_x, span_y = (vectors[:, values > _FAINT] for values, vectors in spectra)
        means, spans = np.stack([mean_x, mean_y]), (span_x, span_y)
        roots = np.ascontiguousarray(roots)
        return cls(means, roots, scale, float(cost), float(independent), spans, (rank_x, rank_y))

    @classmethod
    def identity(cls, dimension: int) -> "Alignment":
        """No change, for potentials that are in the user's units already."""
        eye = np.eye(dimension)
        return cls(np.zeros((2, dimension)), np.stack([eye, eye]), 1.0, np.nan, np.nan, (eye, eye))

    @property
    def ranks(self) -> tuple[int, int]:
        """The dimension that each cloud spans."""
        return self.dimensions or (self.spans[0].shape[1], self.spans[1].shape[1])

    @property
    def rho(self) -> float:
        """ρ in aligned units; infinite for balanced transport."""
        return self.unbalanced.rho / self.scale**2 if self.unbalanced else np.inf

    @property
    def is_quadratic(self) -> bool:
        """Whether the cost between aligned points is ½‖x′ − y′‖²."""
        return self.metric is None or self.cost.inverse_hessian(len(self.metric)) is not None

    @property
    def cost_bounds(self) -> tuple[float, float]:
        """What the optimal cost lies between. Jensen's inequality holds for any convex cost."""
        if self.is_quadratic:
            return self.gaussian_cost, self.independent_cost
        return self.shift_cost, np.inf

    @property
    def shift_cost(self) -> float:
        """That of moving one mean to the other."""
        return float(self.cost.value(self.means[:1] - self.means[1:])[0])

    # A `ConditionalAlignment` differs in the next five.

    @property
    def covariates(self) -> int:
        """How many of the points' last columns are covariates, which stay as they are."""
        return 0

    @property
    def optimism(self) -> float:
        """By how much the fitted rows' cost runs high, beyond what the folds' alignments show."""
        return 0.0

    def overlap(self, side: int, points: Array) -> Array:
        """(n,) factors on that side's weights, which give both sides one law of the covariates."""
        return np.ones(len(points))

    def radii(self, points: Array) -> Array:
        """(n,) what multiplies `scale` at each point."""
        return np.ones(len(points))

    def root(self, side: int, points: Array) -> Array:
        """That side's (d, d) root, or the (n, d, d) ones at each point."""
        return self.roots[side]

    def overlapping(self, side: int, samples: Samples) -> Samples:
        """That side's samples, with those weights."""
        if not self.covariates:
            return samples
        return samples.reweighted(samples.weights * self.overlap(side, samples.points))

    def inverse_root(self, side: int) -> Array:
        if self.metric is None:
            return self.roots[1 - side]
        return np.asarray(np.linalg.solve(self.metric, self.roots[1 - side].T), np.float64)

    def align(self, side: int, points: Array) -> Array:
        """(n, d) points of that side, in aligned units."""
        return apply_rows(self.roots[side], points - self.means[side]) / self.scale

    def restore(self, side: int, aligned: Array) -> Array:
        """The inverse of `align`."""
        return self.means[side] + self.scale * apply_rows(self.inverse_root(side), aligned)

    def gaussian_potential(self, side: int, points: Array) -> Array:
        """What a potential in the user's units adds to s² times the aligned one; shape (n,)."""
        centred = points - self.means[side]
        stretched = apply_rows(self.roots[side], centred)
        weighted = centred if self.metric is None else apply_rows(self.metric, centred)
        quadratic = centred * self._slope(side) + (centred * weighted - stretched**2) / 2
        return self.shift_cost / 2 + quadratic.sum(axis=1)

    def gaussian_gradient(self, side: int, points: Array) -> Array:
        """Its (n, d) gradient."""
        root = self.roots[side]
        metric = np.eye(len(root)) if self.metric is None else self.metric
        return self._slope(side) + apply_rows(metric - root.T @ root, points - self.means[side])

    def _slope(self, side: int) -> Array:
        return (1 - 2 * side) * self.cost.slopes(self.means[:1] - self.means[1:])[0]


def _extent(side: Samples) -> Array:
    """Rounded outward to a quarter of each column's spread, since it is saved and may be no row."""
    mean, covariance = side.moments()
    steps = np.sqrt(np.diag(covariance)) / 4 + 1e-12 * np.abs(mean) + 1e-100
    return steps * np.floor(np.abs(side.bounds() - mean) / steps + 1) * [[-1], [1]]


def _mean_hessian(cost: Cost, mu: Samples, nu: Samples) -> Array:
    """Over moves around those of the Gaussian map, which may be none.

    Raises:
        InputError: it is no cost for such moves.
    """
    gaussian, rng = Alignment.between(mu, nu), np.random.default_rng(0)
    x, others = mu.draw(_MOVES, rng), nu.draw(_MOVES, rng) - gaussian.means[1]
    moves = x - gaussian.restore(1, gaussian.align(0, x)) - _BEND * others
    moves += 1e-3 * (np.abs(moves).mean() or 1.0) * rng.normal(size=moves.shape)
    cost.check(moves)
    with np.errstate(all="ignore"):
        metric = cost.hessians(moves).mean(axis=0)
    if not (np.isfinite(metric).all() and (np.diag(metric) > 0).all()):
        raise InputError(f"The cost has no finite, positive curvature on these data. {NO_MAP}")
    return metric + 1e-6 * np.diag(np.diag(metric))


def _factor(covariance: Array, units: Array, order: np.ndarray) -> tuple[Array, int]:
    """A lower triangular L with LLᵀ the floored covariance, columns in `order`, and its rank."""
    values, vectors = np.linalg.eigh((covariance / units / units[:, None])[order][:, order])
    floor = _VARIANCE_FLOOR * max(values[-1], 1.0)
    triangle = np.linalg.qr((vectors * np.sqrt(np.maximum(values, floor))).T).R.T
    return units[order, None] * triangle, int(np.sum(values > floor))


def roots_of_gaussian_map(factor_x: Array, factor_y: Array) -> Array:
    """A^½ and A^−½ for the A with A C_μ A = C_ν, from factors L Lᵀ of the two covariances.

    The textbook formula takes the root of C_μ^½ C_ν C_μ^½, which squares their condition numbers.
    Jacobi's SVD finds each singular value to its own precision, however unequal the columns are.
    """
    values, left, _, scaling, *_ = dgejsv(factor_y.T @ factor_x, joba=2, jobr=0, jobp=1)
    values *= scaling[0] / scaling[1]
    balancing = (factor_y @ left / np.sqrt(values)).T  # its Gram matrix is A
    _, stretches, axes = np.linalg.svd(balancing)
    return np.stack([(axes.T * stretches) @ axes, (axes.T / stretches) @ axes])

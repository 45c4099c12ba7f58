"""Mixtures of Gaussians with any covariances."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, as_points, as_weights, read_only
from sosot_sdp.geometry.distributions.axes import BOX_SDS
from sosot_sdp.geometry.distributions.base import ClosedForm
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.quadrature import Rule, normal_points, normal_rule

# Of the points that stand for a mixture, this share is dealt evenly among its components.
_EVEN_SHARE = 0.1
# With fewer points a component than this, one Sobol sequence for the whole does better.
_FEWEST_A_COMPONENT = 8


class GaussianMixture(ClosedForm):
    """A mixture of K Gaussians, whose integrals of the Gaussian kernel are exact.

    The support is unbounded, so `bounds` reaches five standard deviations.

    Args:
        weights: (K,) the components' shares, on any scale.
        means: (K, d), or (K,) on a line.
        covariances: (K, d, d), or (K,) variances on a line.
        nodes: about how many quadrature nodes integrate other kernels.

    Raises:
        InputError: the shapes do not agree, a weight is negative, or a covariance is not symmetric
            and positive semidefinite.

    Example:
        >>> import sosot_sdp as sosot
        >>> sosot.GaussianMixture([1, 3], means=[0, 4], covariances=[1, 1]).moments()
        (array([3.]), array([[4.]]))
    """

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        nodes: int | None = None,
    ) -> None:
        centres = as_points(means, "means")
        if weights is not None and np.ndim(means) == 1 and np.size(weights) == 1 < len(centres):
            raise InputError(
                "means has a row a component. For one Gaussian, give [1], [mean], [covariance]."
            )
        mass = as_weights(weights, len(centres), "weights")
        matrices = _as_covariances(covariances, *centres.shape)
        self.weights, self.means, self.covariances = (
            read_only(array[mass > 0]) for array in (mass, centres, matrices)
        )
        variances, axes = np.linalg.eigh(self.covariances)
        self._factors = axes * np.sqrt(np.maximum(variances, 0))[:, None, :]
        super().__init__(centres.shape[1], nodes)

    def __repr__(self) -> str:
        return f"GaussianMixture(components={len(self.weights)}, d={self.dimension})"

    def bounds(self) -> tuple[Array, Array]:
        reach = BOX_SDS * np.linalg.norm(self._factors, axis=2)
        return (self.means - reach).min(axis=0), (self.means + reach).max(axis=0)

    def moments(self) -> tuple[Array, Array]:
        mean, between = Rule(self.means, self.weights).moments()
        return mean, np.tensordot(self.weights, self.covariances, 1) + between

    def subsample(self, count: int, rng: np.random.Generator) -> Samples:
        return Samples(*self._by_component(normal_points, count, rng))

    def _gaussian_embedding(self, sigma: float, points: Array) -> tuple[Array, Array]:
        values, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for weight, mean, covariance in zip(
            self.weights, self.means, self.covariances, strict=True
        ):
            value, gradient = _smoothed(sigma, covariance, points - mean)
            values += weight * value
            gradients += weight * gradient
        return values, gradients

    def _gaussian_norm_squared(self, sigma: float) -> float:
        parts = list(zip(self.weights, self.means, self.covariances, strict=True))
        return float(
            sum(
                weight * other * _smoothed(sigma, covariance + spread, (mean - centre)[None])[0][0]
                for weight, mean, covariance in parts
                for other, centre, spread in parts
            )
        )

    @property
    def _shares(self) -> Array:
        return self.weights

    def _from_cube(self, unit: Array) -> Array:
        labels = np.searchsorted(np.cumsum(self.weights)[:-1], unit[:, -1], side="right")
        points = special.ndtri(np.maximum(unit[:, :-1], 1e-16))
        for k, (mean, factor) in enumerate(zip(self.means, self._factors, strict=True)):
            points[labels == k] = mean + points[labels == k] @ factor.T
        return points

    def _rule(self, count: int, rng: np.random.Generator) -> Rule:
        return self._by_component(normal_rule, count, rng)

    def _by_component(
        self,
        normal: Callable[[int, int, np.random.Generator], Rule],
        count: int,
        rng: np.random.Generator,
    ) -> Rule:
        """Every component gets nodes: a rare one that lies far off can carry most of the cost."""
        if count < _FEWEST_A_COMPONENT * len(self.weights):
            spread = super().subsample(count, rng)
            return Rule(spread.points, spread.weights)
        spare = count - len(self.weights)
        shares = (1 - _EVEN_SHARE) * self.weights + _EVEN_SHARE / len(self.weights)
        counts = 1 + np.diff(np.round(spare * np.cumsum(shares)), prepend=0).astype(int)
        rules = [normal(int(size), self.dimension, rng) for size in counts]
        points = [
            mean + rule.points @ factor.T
            for rule, mean, factor in zip(rules, self.means, self._factors, strict=True)
        ]
        weights = [mass * rule.weights for rule, mass in zip(rules, self.weights, strict=True)]
        return Rule(np.vstack(points), np.concatenate(weights))


def _smoothed(sigma: float, covariance: Array, offsets: Array) -> tuple[Array, Array]:
    """E k(offset, Z) for Z ~ N(0, covariance), of shape (m,), and its (m, d) gradient."""
    widened = np.eye(len(covariance)) + covariance / sigma**2
    pulls = np.linalg.solve(widened, offsets.T).T / sigma**2
    values = np.exp(-(np.sum(offsets * pulls, axis=1) + np.linalg.slogdet(widened)[1]) / 2)
    return values, -values[:, None] * pulls


def _as_covariances(values: ArrayLike, count: int, dimension: int) -> Array:
    shape = (count, dimension, dimension)
    advice = f"covariances must be finite numbers of shape {shape}: a matrix for each row of means."
    try:
        matrices = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if dimension == 1 and matrices.size == count:
        matrices = matrices.reshape(shape)
    if matrices.shape != shape or not np.isfinite(matrices).all():
        raise InputError(advice)
    for k, matrix in enumerate(matrices):
        rounding = 1e-10 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
            raise InputError(f"covariances[{k}] must be symmetric and positive semidefinite.")
    return (matrices + matrices.transpose(0, 2, 1)) / 2

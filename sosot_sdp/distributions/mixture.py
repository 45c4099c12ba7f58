"""Mixtures of Gaussians with any covariances."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..errors import InputError
from ..quadrature import Rule, nodes_per_axis, product_rule
from ..validation import Array, as_points, as_weights, read_only
from .axes import GaussianAxis
from .base import ClosedForm

# A box of this many standard deviations leaves out 6e-7 of the mass on each axis.
_BOX_SDS = 5.0
_STANDARD = GaussianAxis(0.0, 1.0, -8.0, 8.0)


class GaussianMixture(ClosedForm):
    """Σₖ weightsₖ N(meansₖ, covariancesₖ), with shapes (K,), (K, d) and (K, d, d).

    On a line, means and variances may have shape (K,). The weights are normalised. The support
    is unbounded, so `bounds` reaches five standard deviations. `nodes` is as for `Uniform`.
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
        reach = _BOX_SDS * np.linalg.norm(self._factors, axis=2)
        return (self.means - reach).min(axis=0), (self.means + reach).max(axis=0)

    def moments(self) -> tuple[Array, Array]:
        mean = self.weights @ self.means
        offsets = self.means - mean
        within = np.tensordot(self.weights, self.covariances, 1)
        return mean, within + (offsets.T * self.weights) @ offsets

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

    def _from_cube(self, unit: Array) -> Array:
        labels = np.searchsorted(np.cumsum(self.weights)[:-1], unit[:, -1], side="right")
        points = special.ndtri(np.maximum(unit[:, :-1], 1e-16))
        for k, (mean, factor) in enumerate(zip(self.means, self._factors, strict=True)):
            points[labels == k] = mean + points[labels == k] @ factor.T
        return points

    def _rule(self, count: int, rng: np.random.Generator) -> Rule:
        if side := nodes_per_axis(count // len(self.weights), self.dimension):
            normal, weights = product_rule([_STANDARD.rule(side)] * self.dimension)
            points = self.means[:, None, :] + normal @ self._factors.transpose(0, 2, 1)
            return Rule(points.reshape(-1, self.dimension), np.outer(self.weights, weights).ravel())
        spread = self.subsample(count, rng)
        return Rule(spread.points, spread.weights)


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

"""A finite space of potentials, with the sums over points that Newton's method needs."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from sosot_sdp._support.dense import mirror_lower, pivoted_cholesky
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.potentials.features import Features, KernelSections, Quadratic
from sosot_sdp.potentials.potential import Potential

_CUT = 1e-5  # a centre whose feature is this well spanned by the others is left out
_POLYNOMIAL_WEIGHT = 30.0  # the monomials are few and well determined, so barely penalised


class Space:
    """Functions ψ in which ‖u‖ = ‖θ‖: monomials, then a block for each set of features."""

    def __init__(self, dimension: int, degree: int | None) -> None:
        self.dimension, self.polynomial = dimension, Quadratic.zero(dimension, degree)
        self.terms: list[Features] = []
        # The features' own coefficients are `to_coefficients @ θ`.
        self.to_coefficients = _POLYNOMIAL_WEIGHT * np.eye(self.polynomial.size)

    def add(self, features: Features, to_coefficients: Array) -> None:
        """Add m features, with the (m, m) matrix whose columns combine them to unit norm."""
        self.terms.append(features)
        self.to_coefficients = block_diag(self.to_coefficients, to_coefficients)

    def add_kernel(
        self, kernel: Kernel, projection: Array, centres: Array, weight: float = 1.0
    ) -> None:
        """Add the kernel weight·k(Px, Px′), spanned at those of the (m, k) centres that matter."""
        factor, pivots = pivoted_cholesky(kernel.matrix(centres, centres), _CUT)
        sections = KernelSections(kernel, projection, centres[pivots], np.zeros(len(pivots)))
        self.add(sections, np.sqrt(weight) * np.linalg.inv(factor[:, pivots]))

    @property
    def size(self) -> int:
        return len(self.to_coefficients)

    def potential(self, theta: Array) -> Potential:
        sizes = [features.size for features in self._parts]
        polynomial, *parts = np.split(self.to_coefficients @ theta, np.cumsum(sizes)[:-1])
        terms = (term.weighted(part) for term, part in zip(self.terms, parts, strict=True))
        return Potential(self.polynomial.weighted(polynomial), tuple(terms))

    def table(self, points: Array, order: int) -> Array:
        """ψ (n, size), ∇ψ (n, d, size) or ∇²ψ (n, d, d, size), for `order` 0, 1 or 2."""
        raw = np.concatenate([f.table(points, order) for f in self._parts], axis=-1)
        return (raw.reshape(-1, self.size) @ self.to_coefficients).reshape(raw.shape)

    def packed_hessians(self, points: Array) -> Array:
        """The upper triangles of ∇²ψ, of shape (n, d(d + 1)/2, size)."""
        i, j = np.triu_indices(self.dimension)
        packed = np.empty((len(points), len(i), self.size))
        for rows in row_blocks(len(points), self.size * len(i) // 4):
            raw = np.concatenate([f.hessians(points[rows])[:, i, j] for f in self._parts], axis=2)
            packed[rows] = (raw.reshape(-1, self.size) @ self.to_coefficients).reshape(raw.shape)
        return packed

    def mean(self, points: Array, weights: Array) -> Array:
        """Σᵢ weightsᵢ ψ(pointsᵢ), of shape (size,)."""
        total = np.zeros(self.size)
        for rows in row_blocks(len(points), self.size // 4):
            total += np.concatenate([weights[rows] @ f.values(points[rows]) for f in self._parts])
        return total @ self.to_coefficients

    def gradient_gram(self, points: Array, mixers: Array) -> Array:
        """Σᵢ (Mᵢ∇ψ(xᵢ))ᵀ(Mᵢ∇ψ(xᵢ)) for (n, d, d) `mixers` M, of shape (size, size)."""
        total = np.zeros((self.size, self.size))
        ridges = [f for f in self._parts if f.axis is not None]
        others = [f for f in self._parts if f.axis is None]
        width = self.size + self.dimension * sum(f.size for f in others)
        for rows in row_blocks(len(points), width // 4):
            _add_gradient_gram(total, others, ridges, points[rows], mixers[rows])
        mirror_lower(total)
        is_ridge = np.concatenate([np.full(f.size, f.axis is not None) for f in self._parts])
        combine = self.to_coefficients[np.argsort(is_ridge, kind="stable")]
        return combine.T @ total @ combine

    def approximate(self, potential: Potential, points: Array, penalty: float) -> Array:
        """The θ whose function is nearest to `potential` at (n, d) points, by ridge regression."""
        design = self.table(points, 0)
        gram = design.T @ design + penalty * len(points) * np.eye(self.size)
        return np.asarray(np.linalg.solve(gram, potential(points) @ design), np.float64)

    @property
    def _parts(self) -> list[Features]:
        return [self.polynomial, *self.terms]


def _add_gradient_gram(
    lower: Array, others: list[Features], ridges: list[Features], points: Array, mixers: Array
) -> None:
    """To the lower triangle, with the ridges last. Each has one slope a point in place of d."""
    mixed = np.concatenate([f.mixed_gradients(points, mixers) for f in others], axis=2)
    start, sizes = mixed.shape[2], [f.size for f in ridges]
    stacked = mixed.reshape(mixed.shape[0] * mixed.shape[1], start)
    lower[:start, :start] += stacked.T @ stacked
    if not ridges:
        return
    axes = mixers @ np.array([f.axis for f in ridges]).T
    across, between = axes.mT @ mixed, axes.mT @ axes
    slopes = np.vstack([f.slopes(points).T for f in ridges])
    edges, owners = np.cumsum([0, *sizes]), np.repeat(np.arange(len(ridges)), sizes)
    for k, (first, end) in enumerate(pairwise(edges)):
        own, band = slopes[first:end], lower[start + first : start + end]
        band[:, :start] += own @ across[:, k]
        weighted = between[:, k].T[owners[:end]]
        weighted *= slopes[:end]
        band[:, start : start + end] += own @ weighted.T

"""Finite coordinates for the two function spaces: the potentials', and the sum of squares'."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .kernels import Kernel
from .measures import Samples
from .memory import row_blocks
from .potentials import Potential, Quadratic
from .validation import Array

# The potentials' Gram matrix is divided by λ₂, so it is cut only where rounding takes over.
_EXACT_CUT = 1e-14
_NYSTROM_CUT = 1e-10


def pivoted_cholesky(
    gram: Array, cut: float, max_rank: int | None = None
) -> tuple[Array, np.ndarray]:
    """An (r, n) factor R with RᵀR ≈ gram, and its (r,) pivots. Overwrites `gram`.

    It stops once no diagonal entry of the remainder is above `cut`. R[:, pivots] is upper
    triangular.
    """
    packed, order, rank, _ = lapack.dpstrf(gram.T, tol=cut, overwrite_a=True)
    rank = rank if max_rank is None else min(rank, max_rank)
    factor = np.empty((rank, len(gram)), order="F")
    factor[:, order - 1] = np.triu(packed[:rank])
    return factor, order[:rank] - 1


def gram_matrix(kernel: Kernel, points: Array, border: int = 0) -> Array:
    """k(points, points), with `border` more rows and columns left for the caller to fill."""
    count = len(points)
    gram = np.empty((count + border, count + border))
    for rows in row_blocks(count, count):
        gram[:count][rows, :count] = kernel.matrix(points[rows], points)
    return gram


@dataclass(frozen=True, eq=False)
class PotentialBasis:
    """Orthonormal functions ψ, so that a potential is u = θᵀψ with ‖u‖ = ‖θ‖.

    The kernel part is ψ = R⁻ᵀg. R is `triangle`, and g lists k(·, centre) for each centre, with
    ŵ at place `embedding_index` if there is a `measure`. Monomials up to `degree` follow.
    """

    kernel: Kernel
    centres: Array
    triangle: Array
    degree: int | None = None
    measure: Samples | None = None
    embedding_index: int = 0

    @property
    def size(self) -> int:
        return len(self.triangle) + monomial_count(self.centres.shape[1], self.degree)

    def potential(self, theta: Array) -> Potential:
        """The function whose coordinates are the (size,) vector θ."""
        kernel_part, polynomial_part = np.split(theta, [len(self.triangle)])
        coefficients = solve_triangular(self.triangle, kernel_part, check_finite=False)
        polynomial = _quadratic(polynomial_part, self.centres.shape[1])
        if self.measure is None:
            return Potential(self.kernel, self.centres, coefficients, polynomial)
        weight = float(coefficients[self.embedding_index])
        others = np.delete(coefficients, self.embedding_index)
        return Potential(self.kernel, self.centres, others, polynomial, self.measure, weight)


@dataclass(frozen=True, eq=False)
class Side:
    """One marginal in a basis: Ψ (size, ℓ) at the fill points, and the mean ω (size,)."""

    basis: PotentialBasis
    psi: Array
    omega: Array


def exact_side(kernel: Kernel, measure: Samples, fill: Array, degree: int | None) -> Side:
    """The span of k(·, x̃₁), …, k(·, x̃_ℓ) and ŵ, which holds the paper's û."""
    count = len(fill)
    gram = gram_matrix(kernel, fill, border=1)
    gram[count, :count] = gram[:count, count] = measure.embedding(kernel, fill)
    gram[count, count] = measure.embedding_norm_squared(kernel)
    factor, pivots = pivoted_cholesky(gram, _EXACT_CUT)
    is_embedding = pivots == count
    basis = PotentialBasis(
        kernel,
        fill[pivots[~is_embedding]],
        factor[:, pivots],
        degree,
        measure if is_embedding.any() else None,
        int(is_embedding.argmax()),
    )
    return _with_monomials(basis, factor[:, :count], factor[:, count], measure, fill)


def nystrom_side(
    kernel: Kernel, measure: Samples, fill: Array, degree: int | None, landmarks: Array
) -> Side:
    """The span of k(·, landmark) alone: linear in n to build, and it holds no samples."""
    factor, pivots = pivoted_cholesky(gram_matrix(kernel, landmarks), _NYSTROM_CUT)
    basis = PotentialBasis(kernel, landmarks[pivots], factor[:, pivots], degree)
    psi = solve_triangular(basis.triangle, kernel.matrix(basis.centres, fill), trans="T")
    omega = solve_triangular(basis.triangle, measure.embedding(kernel, basis.centres), trans="T")
    return _with_monomials(basis, psi, omega, measure, fill)


def draw_landmarks(measure: Samples, count: int, rng: np.random.Generator) -> Array:
    """At most `count` rows, drawn by weight without replacement."""
    keys = np.log(measure.weights) + rng.gumbel(size=len(measure))
    return measure.points[np.argsort(-keys)[:count]]


@dataclass(frozen=True, eq=False)
class JointFeatures:
    """φ(x, y): the Nyström extension of Φ's columns, then x − y if `difference` is set."""

    kernel: Kernel
    centres: Array
    triangle: Array
    difference: bool

    def __call__(self, x: Array, y: Array) -> Array:
        """The (r, n) features of n pairs."""
        columns = self.kernel.matrix(self.centres, np.hstack([x, y]))
        features = solve_triangular(self.triangle, columns, trans="T")
        return np.vstack([features, (x - y).T]) if self.difference else features


def joint_features(
    kernel: Kernel, x: Array, y: Array, cut: float, max_rank: int | None, difference: bool
) -> tuple[JointFeatures, Array]:
    """The feature map and its (r, ℓ) values Φ at the pairs. `max_rank` counts x − y too."""
    pairs = np.hstack([x, y])
    if difference and max_rank is not None:
        max_rank -= x.shape[1]
    phi, pivots = pivoted_cholesky(gram_matrix(kernel, pairs), cut, max_rank)
    features = JointFeatures(kernel, pairs[pivots], phi[:, pivots], difference)
    return features, np.asfortranarray(np.vstack([phi, (x - y).T])) if difference else phi


def monomial_count(dimension: int, degree: int | None) -> int:
    return 0 if degree is None else math.comb(dimension + degree, degree)


def _upper_triangle(dimension: int) -> tuple[np.ndarray, np.ndarray, Array]:
    """Indices i ≤ j, and the weights of xᵢxⱼ under which a rotation keeps the norm."""
    rows, columns = np.triu_indices(dimension)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _with_monomials(
    basis: PotentialBasis, psi: Array, omega: Array, measure: Samples, fill: Array
) -> Side:
    if basis.degree is None:
        return Side(basis, psi, omega)
    mean, covariance = measure.moments()
    values, means = [np.ones((1, len(fill))), fill.T], [np.ones(1), mean]
    if basis.degree == 2:
        i, j, weights = _upper_triangle(measure.dimension)
        values.append((weights * fill[:, i] * fill[:, j]).T)
        means.append(weights * (covariance[i, j] + mean[i] * mean[j]))
    kept = basis.degree + 1
    return Side(basis, np.vstack([psi, *values[:kept]]), np.concatenate([omega, *means[:kept]]))


def _quadratic(theta: Array, dimension: int) -> Quadratic:
    padded = np.pad(theta, (0, monomial_count(dimension, 2) - len(theta)))
    i, j, weights = _upper_triangle(dimension)
    matrix = np.zeros((dimension, dimension))
    matrix[i, j] = matrix[j, i] = padded[1 + dimension :] / weights
    return Quadratic(float(padded[0]), padded[1 : 1 + dimension], matrix)

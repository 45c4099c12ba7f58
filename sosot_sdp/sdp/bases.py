"""Finite coordinates for the two function spaces: the potentials', and the sum of squares'."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from .errors import InputError
from .kernels import Kernel
from .measures import Measure, Samples
from .memory import row_blocks
from .potentials import Potential, Quadratic
from .validation import Array

# The potentials' Gram matrix is divided by λ₂, so it is cut only where rounding takes over.
_EXACT_CUT = 1e-14
_NYSTROM_CUT = 1e-10
_CONSISTENT = 1e-6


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
    for block in row_blocks(len(gram), rank):
        factor[:, order[block] - 1] = np.triu(packed[:rank, block], -block.start)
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

    The kernel part is ψ = R⁻ᵀg. R is `triangle`, packed to halve its memory, and g lists
    k(·, centre) for each centre, with ŵ at place `embedding_index` if there is a `measure`.
    Monomials up to `degree` follow.
    """

    kernel: Kernel
    centres: Array
    triangle: Array
    degree: int | None = None
    measure: Measure | None = None
    embedding_index: int = 0

    @property
    def size(self) -> int:
        return self._kernel_size + monomial_count(self.centres.shape[1], self.degree)

    @property
    def _kernel_size(self) -> int:
        return len(self.centres) + (self.measure is not None)

    def __call__(self, points: Array) -> Array:
        """ψ at (n, d) points, of shape (size, n)."""
        columns = self.kernel.matrix(self.centres, points)
        if self.measure is not None:
            embedding = self.measure.embedding(self.kernel, points)
            columns = np.insert(columns, self.embedding_index, embedding, axis=0)
        return np.vstack([self.whiten(columns), monomials(points, self.degree)])

    def whiten(self, values: Array) -> Array:
        """R⁻ᵀ values."""
        triangle = lapack.dtpttr(self._kernel_size, self.triangle)[0]
        return solve_triangular(triangle, values, trans="T", check_finite=False)

    def potential(self, theta: Array) -> Potential:
        """The function whose coordinates are the (size,) vector θ."""
        kernel_part, polynomial_part = np.split(theta, [self._kernel_size])
        coefficients = blas.dtpsv(self._kernel_size, self.triangle, kernel_part)
        polynomial = quadratic_from(polynomial_part, self.centres.shape[1])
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


def exact_side(kernel: Kernel, measure: Measure, fill: Array, degree: int | None) -> Side:
    """The span of k(·, x̃₁), …, k(·, x̃_ℓ) and ŵ, which holds the paper's û."""
    count, probes = len(fill), fill[:3]
    with suppress(NotImplementedError):  # only the maps need it
        gradient = measure.embedding_gradient(kernel, probes)
        _returned(measure, "embedding_gradient", gradient, probes.shape)
    gram = gram_matrix(kernel, fill, border=1)
    gram[count, :count] = gram[:count, count] = embedding = _embedding(measure, kernel, fill)
    gram[count, count] = norm = measure.embedding_norm_squared(kernel)
    factor, pivots = pivoted_cholesky(gram, _EXACT_CUT)
    del gram
    # The factor reproduces its matrix only if that is a Gram matrix.
    products = factor[:, count] @ factor
    if not np.abs(products - np.r_[embedding, norm]).max() <= _CONSISTENT:
        raise InputError(
            f"{type(measure).__name__}'s embedding and embedding_norm_squared are not those of one "
            f"measure under {kernel}. Check both formulas, and compute them to rounding."
        )
    is_embedding = pivots == count
    basis = PotentialBasis(
        kernel,
        fill[pivots[~is_embedding]],
        _packed(factor, pivots),
        degree,
        measure if is_embedding.any() else None,
        int(is_embedding.argmax()),
    )
    psi = (
        factor[:, :count]
        if degree is None
        else np.vstack([factor[:, :count], monomials(fill, degree)])
    )
    return Side(basis, psi, np.concatenate([factor[:, count], _monomial_means(measure, degree)]))


def nystrom_side(
    kernel: Kernel, measure: Measure, fill: Array, degree: int | None, landmarks: Array
) -> Side:
    """The span of k(·, landmark) alone: linear in n to build, and it holds no samples."""
    factor, pivots = pivoted_cholesky(gram_matrix(kernel, landmarks), _NYSTROM_CUT)
    basis = PotentialBasis(kernel, landmarks[pivots], _packed(factor, pivots), degree)
    means = basis.whiten(_embedding(measure, kernel, basis.centres))
    return Side(basis, basis(fill), np.concatenate([means, _monomial_means(measure, degree)]))


def _embedding(measure: Measure, kernel: Kernel, points: Array) -> Array:
    return _returned(measure, "embedding", measure.embedding(kernel, points), (len(points),))


def _returned(measure: Measure, method: str, values: Array, shape: tuple[int, ...]) -> Array:
    """What a method gave, checked because the measure may be the user's own."""
    name = f"{type(measure).__name__}.{method}"
    if np.shape(values) != shape:
        raise InputError(f"{name} must return shape {shape} here; it gave {np.shape(values)}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} gave NaN or inf; it must be finite at every point.")
    return values


def _packed(factor: Array, pivots: np.ndarray) -> Array:
    return np.concatenate([factor[: row + 1, pivot] for row, pivot in enumerate(pivots)])


def draw_landmarks(measure: Measure, count: int, rng: np.random.Generator) -> Array:
    """At most `count` rows, drawn by weight without replacement."""
    if not isinstance(measure, Samples):
        return measure.subsample(count, rng).points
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


def monomials(points: Array, degree: int | None) -> Array:
    """1, the xᵢ and the weighted xᵢxⱼ, up to `degree`, as (count, n) rows."""
    rows = [np.ones((1, len(points))), points.T]
    if degree == 2:
        i, j, weights = _upper_triangle(points.shape[1])
        rows.append((weights * points[:, i] * points[:, j]).T)
    return np.vstack(rows)[: monomial_count(points.shape[1], degree)]


def monomial_gradients(points: Array, degree: int | None) -> Array:
    """The gradients of `monomials`, of shape (n, d, count)."""
    count, dimension = points.shape
    gradients = np.zeros((count, dimension, monomial_count(dimension, degree)))
    if degree:
        gradients[:, :, 1 : 1 + dimension] = np.eye(dimension)
    if degree == 2:
        i, j, weights = _upper_triangle(dimension)
        places = 1 + dimension + np.arange(len(i))
        gradients[:, i, places] += weights * points[:, j]
        gradients[:, j, places] += weights * points[:, i]
    return gradients


def _monomial_means(measure: Measure, degree: int | None) -> Array:
    if degree is None:
        return np.empty(0)
    mean, covariance = measure.moments()
    means = monomials(mean[None], degree)[:, 0]
    if degree == 2:
        i, j, weights = _upper_triangle(measure.dimension)
        means[1 + measure.dimension :] += weights * covariance[i, j]
    return means


def quadratic_from(theta: Array, dimension: int) -> Quadratic:
    padded = np.pad(theta, (0, monomial_count(dimension, 2) - len(theta)))
    i, j, weights = _upper_triangle(dimension)
    matrix = np.zeros((dimension, dimension))
    matrix[i, j] = matrix[j, i] = padded[1 + dimension :] / weights
    return Quadratic(float(padded[0]), padded[1 : 1 + dimension], matrix)

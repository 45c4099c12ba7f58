"""Finite coordinates for the two function spaces: the potentials', and the sum of squares'."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from sosot_sdp._support.dense import pivoted_cholesky
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.potentials.features import KernelSections, MeanEmbedding, Quadratic
from sosot_sdp.potentials.potential import Potential

# The potentials' Gram matrix is divided by λ₂, so it is cut only where rounding takes over.
_EXACT_CUT = 1e-14
_NYSTROM_CUT = 1e-10
_CONSISTENT = 1e-6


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
    A sample's exact potential keeps it, with an index of None, where the centres span ŵ already.
    Monomials up to `degree` follow. With a (size, size) `mixing` M, the functions are Mψ.
    """

    kernel: Kernel
    centres: Array
    triangle: Array
    degree: int | None = None
    measure: Measure | None = None
    embedding_index: int | None = 0
    mixing: Array | None = None

    @property
    def size(self) -> int:
        return self._kernel_size + self.polynomial.size

    @property
    def polynomial(self) -> Quadratic:
        return Quadratic.zero(self.centres.shape[1], self.degree)

    @property
    def _kernel_size(self) -> int:
        return len(self.centres) + len(self._embedding_places)

    @property
    def _embedding_places(self) -> list[int]:
        return (
            [] if self.measure is None or self.embedding_index is None else [self.embedding_index]
        )

    def __call__(self, points: Array) -> Array:
        """ψ at (n, d) points, of shape (size, n)."""
        columns = self.kernel.matrix(self.centres, points)
        if self.measure is not None and (places := self._embedding_places):
            embedding = self.measure.embedding(self.kernel, points)
            columns = np.insert(columns, places, embedding, axis=0)
        values = np.vstack([self.whiten(columns), self.polynomial.values(points).T])
        return values if self.mixing is None else self.mixing @ values

    def table(self, points: Array, order: int) -> Array:
        """ψ (n, size), ∇ψ (n, d, size) or ∇²ψ (n, d, d, size), for `order` 0, 1 or 2."""
        sections, *others = self.potential(np.zeros(self.size)).terms
        raw = sections.table(points, order)
        for embedding in others:
            raw = np.insert(raw, self._embedding_places, embedding.table(points, order), axis=-1)
        whitened = self.whiten(raw.reshape(-1, self._kernel_size).T).T.reshape(raw.shape)
        table = np.concatenate([whitened, self.polynomial.table(points, order)], axis=-1)
        return table if self.mixing is None else table @ self.mixing.T

    def whiten(self, values: Array) -> Array:
        """R⁻ᵀ values."""
        triangle = lapack.dtpttr(self._kernel_size, self.triangle)[0]
        return solve_triangular(triangle, values, trans="T", check_finite=False)

    def potential(self, theta: Array) -> Potential:
        """The function whose coordinates are the (size,) vector θ."""
        theta = theta if self.mixing is None else theta @ self.mixing
        kernel_part, polynomial_part = np.split(theta, [self._kernel_size])
        coefficients = blas.dtpsv(self._kernel_size, self.triangle, kernel_part)
        polynomial = self.polynomial.weighted(polynomial_part)
        others = []
        if self.measure is not None and (places := self._embedding_places):
            others.append(MeanEmbedding(self.kernel, self.measure, coefficients[places]))
            coefficients = np.delete(coefficients, places)
        sections = KernelSections.isotropic(self.kernel, self.centres, coefficients)
        return Potential(polynomial, (sections, *others))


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
        measure if is_embedding.any() or isinstance(measure, Samples) else None,
        int(is_embedding.argmax()) if is_embedding.any() else None,
    )
    psi = (
        factor[:, :count]
        if degree is None
        else np.vstack([factor[:, :count], basis.polynomial.values(fill).T])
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


def _monomial_means(measure: Measure, degree: int | None) -> Array:
    if degree is None:
        return np.empty(0)
    return Quadratic.zero(measure.dimension, degree).means(*measure.moments())

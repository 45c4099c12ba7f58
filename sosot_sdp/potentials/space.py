"""A finite space of potentials, with the sums over points that Newton's method needs."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from .. import features
from ..kernels import Kernel
from ..memory import row_blocks
from ..validation import Array
from .expansion import Expansion, Term

_CUT = 1e-5  # a centre whose feature is this well spanned by the others is left out
_POLYNOMIAL_WEIGHT = 30.0  # the monomials are few and well determined, so barely penalised


class Space:
    """Functions ψ in which ‖u‖ = ‖θ‖: monomials, then a block for each term."""

    def __init__(self, dimension: int, degree: int | None) -> None:
        self.dimension, self.degree = dimension, degree
        self.terms: list[Term] = []
        # The coefficients on the monomials and kernels are `to_coefficients @ θ`.
        self.to_coefficients = _POLYNOMIAL_WEIGHT * np.eye(
            features.monomial_count(dimension, degree)
        )

    def add(self, kernel: Kernel, projection: Array, centres: Array, weight: float = 1.0) -> None:
        """Add the kernel weight·k(Px, Px′), spanned at those of the (m, k) centres that matter."""
        factor, pivots = features.pivoted_cholesky(kernel.matrix(centres, centres), _CUT)
        self.terms.append(Term(kernel, projection, centres[pivots], np.zeros(len(pivots))))
        block = np.sqrt(weight) * np.linalg.inv(factor[:, pivots])
        self.to_coefficients = block_diag(self.to_coefficients, block)

    @property
    def size(self) -> int:
        return len(self.to_coefficients)

    def potential(self, theta: Array) -> Expansion:
        sizes = [features.monomial_count(self.dimension, self.degree)]
        sizes += [len(term.centres) for term in self.terms]
        polynomial, *parts = np.split(self.to_coefficients @ theta, np.cumsum(sizes)[:-1])
        terms = (replace(t, coefficients=part) for t, part in zip(self.terms, parts, strict=True))
        return Expansion(features.quadratic_from(polynomial, self.dimension), tuple(terms))

    def mean(self, points: Array, weights: Array) -> Array:
        """Σᵢ weightsᵢ ψ(pointsᵢ), of shape (size,)."""
        total = np.zeros(self.size)
        for rows in row_blocks(len(points), self.size // 4):
            x, mass = points[rows], weights[rows]
            parts = [mass @ t.kernel.matrix(x @ t.projection.T, t.centres) for t in self.terms]
            total += np.concatenate([features.monomials(x, self.degree) @ mass, *parts])
        return total @ self.to_coefficients

    def gradient_gram(self, points: Array, mixers: Array) -> Array:
        """Σᵢ (Mᵢ∇ψ(xᵢ))ᵀ(Mᵢ∇ψ(xᵢ)) for (n, d, d) `mixers` M, of shape (size, size)."""
        total = np.zeros((self.size, self.size))
        for rows in row_blocks(len(points), self.size * self.dimension // 4):
            x, mixer = points[rows], mixers[rows]
            parts = [mixer @ features.monomial_gradients(x, self.degree)]
            for term in self.terms:
                z, mixed = x @ term.projection.T, mixer @ term.projection.T
                slope = term.kernel.slope(cdist(z, term.centres, "sqeuclidean"), z.shape[1])
                part = (mixed.reshape(-1, z.shape[1]) @ term.centres.T).reshape(
                    len(x), self.dimension, -1
                )
                np.subtract(mixed @ z[:, :, None], part, out=part)
                parts.append(np.multiply(part, slope[:, None, :], out=part))
            stacked = np.concatenate(parts, axis=2).reshape(-1, self.size)
            total += stacked.T @ stacked
        return self.to_coefficients.T @ total @ self.to_coefficients

    def approximate(self, potential: Expansion, points: Array, penalty: float) -> Array:
        """The θ whose function is nearest to `potential` at (n, d) points, by ridge regression."""
        parts = [t.kernel.matrix(points @ t.projection.T, t.centres) for t in self.terms]
        design = (
            np.hstack([features.monomials(points, self.degree).T, *parts]) @ self.to_coefficients
        )
        gram = design.T @ design + penalty * len(points) * np.eye(self.size)
        return np.linalg.solve(gram, potential(points) @ design)

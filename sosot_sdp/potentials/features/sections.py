"""Potentials as sums of kernel expansions, each on its own linear image of the space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..kernels import Kernel
from ..memory import map_blocks
from ..potentials import Potential, Quadratic, apply_rows
from ..validation import Array


@dataclass(frozen=True, eq=False)
class Term:
    """Σⱼ coefficientsⱼ k(Px, centresⱼ), with P a (k, d) `projection` and (m, k) centres."""

    kernel: Kernel
    projection: Array
    centres: Array
    coefficients: Array

    @cached_property
    def _moments(self) -> Array:
        """The coefficients times 1, c and ccᵀ, so that all derivatives are matrix products."""
        centres = self.centres
        squares = (centres[:, :, None] * centres[:, None, :]).reshape(len(centres), -1)
        return self.coefficients[:, None] * np.column_stack(
            [np.ones(len(centres)), centres, squares]
        )

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        """The value (n,), gradient (n, d) and Hessian (n, d, d)."""
        z, k = points @ self.projection.T, len(self.projection)
        profile, slope, bend = self.kernel.derivatives(cdist(z, self.centres, "sqeuclidean"), k)
        first, second = slope @ self._moments[:, : 1 + k], bend @ self._moments
        gradient = z * first[:, :1] - first[:, 1:]
        # Σ b (z − c)(z − c)ᵀ = z tᵀ + t zᵀ + Σ b ccᵀ, with t = z Σb/2 − Σ b c.
        half = z[:, :, None] * (z * second[:, :1] / 2 - second[:, 1 : 1 + k])[:, None, :]
        hessian = (half + half.transpose(0, 2, 1)).reshape(len(z), -1) + second[:, 1 + k :]
        hessian[:, :: k + 1] += first[:, :1]
        hessian = hessian.reshape(len(z), k, k)
        if k == 1:
            hessian = hessian * (self.projection.T * self.projection)
        else:
            hessian = self.projection.T @ hessian @ self.projection
        return profile @ self.coefficients, gradient @ self.projection, hessian


@dataclass(frozen=True, eq=False)
class Expansion:
    """u = polynomial + Σ terms. Values and gradients of a row do not depend on the other rows."""

    polynomial: Quadratic
    terms: tuple[Term, ...] = ()

    @classmethod
    def zero(cls, dimension: int) -> "Expansion":
        return cls(Quadratic(0.0, np.zeros(dimension), np.zeros((dimension, dimension))))

    @classmethod
    def of(cls, potential: Potential) -> "Expansion":
        centres, coefficients = potential.expanded()
        term = Term(potential.kernel, np.eye(centres.shape[1]), centres, coefficients)
        return cls(potential.polynomial, (term,))

    @property
    def width(self) -> int:
        """The columns of the widest temporary, for cutting points into blocks."""
        return max([len(self.polynomial.linear), *(len(term.centres) for term in self.terms)])

    def __call__(self, points: Array) -> Array:
        def block(rows: Array) -> Array:
            return self.polynomial(rows) + sum(
                t.kernel.combine(apply_rows(t.projection, rows), t.centres, t.coefficients)
                for t in self.terms
            )

        return map_blocks(block, points, self.width)

    def gradient(self, points: Array) -> Array:
        def block(rows: Array) -> Array:
            total = self.polynomial.gradient(rows)
            for t in self.terms:
                inner = t.kernel.combine_gradients(
                    apply_rows(t.projection, rows), t.centres, t.coefficients
                )
                total += apply_rows(t.projection.T, inner)
            return total

        return map_blocks(block, points, self.width)

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        """The value (n,), gradient (n, d) and Hessian (n, d, d), for one block of points."""
        value, gradient = self.polynomial(points), self.polynomial.gradient(points)
        hessian = np.tile(2 * self.polynomial.quadratic, (len(points), 1, 1))
        for term in self.terms:
            for total, part in zip(
                (value, gradient, hessian), term.derivatives(points), strict=True
            ):
                total += part
        return value, gradient, hessian

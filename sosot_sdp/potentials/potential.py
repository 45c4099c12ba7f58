"""A potential as a function that can be evaluated and differentiated anywhere."""

from dataclasses import dataclass

import numpy as np

from .kernels import Kernel
from .measures import Measure, as_samples
from .memory import map_blocks
from .validation import Array


@dataclass(frozen=True, eq=False)
class Quadratic:
    """constant + linear·x + xᵀ quadratic x, with a (d,) vector and a symmetric (d, d) matrix."""

    constant: float
    linear: Array
    quadratic: Array

    def __call__(self, points: Array) -> Array:
        slopes = self.linear + apply_rows(self.quadratic, points)
        return self.constant + np.einsum("ij,ij->i", points, slopes)

    def gradient(self, points: Array) -> Array:
        return self.linear + 2 * apply_rows(self.quadratic, points)


@dataclass(frozen=True, eq=False)
class Potential:
    """u = Σⱼ coefficientsⱼ k(·, centresⱼ) + polynomial + embedding_weight · ŵ.

    ŵ is the mean embedding of `measure`. Only the paper's exact potentials have that term.
    """

    kernel: Kernel
    centres: Array
    coefficients: Array
    polynomial: Quadratic
    measure: Measure | None = None
    embedding_weight: float = 0.0

    def __call__(self, points: Array) -> Array:
        """u at (n, d) points, of shape (n,)."""
        values = self.polynomial(points) + map_blocks(
            lambda p: self.kernel.combine(p, self.centres, self.coefficients),
            points,
            len(self.centres),
        )
        if self.measure is not None:
            values += self.embedding_weight * self.measure.embedding(self.kernel, points)
        return values

    def gradient(self, points: Array) -> Array:
        """∇u at (n, d) points, of shape (n, d)."""
        values = self.polynomial.gradient(points) + map_blocks(
            lambda p: self.kernel.combine_gradients(p, self.centres, self.coefficients),
            points,
            len(self.centres),
        )
        if self.measure is not None:
            values += self.embedding_weight * self.measure.embedding_gradient(self.kernel, points)
        return values

    def expanded(self) -> tuple[Array, Array]:
        """The centres and coefficients with ŵ's among them, if ŵ is that of samples."""
        if self.measure is None:
            return self.centres, self.coefficients
        samples = as_samples(self.measure, "measure")
        weights = self.embedding_weight * samples.weights
        return np.vstack([self.centres, samples.points]), np.r_[self.coefficients, weights]


def apply_rows(matrix: Array, points: Array) -> Array:
    """`points @ matrix.T`, rounded so that a row's result does not depend on the other rows."""
    return np.einsum("ij,kj->ik", np.ascontiguousarray(points), matrix)

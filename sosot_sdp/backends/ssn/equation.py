"""The dense SDP's optimality conditions as one equation, R(γ, X) = 0, and the steps that solve it.

    R(γ, X) = ( ∇F(γ) − A(X),   X − Π(X − S(γ)) ),      A(X)ⱼ = ΦⱼᵀXΦⱼ,

where Π projects onto the semidefinite cone. Costs are divided by the problem's unit, S is
multiplied by a scale, and X is B divided by both.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.backends.newton import Curvature
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem


class Equation:
    """The scaled data. A point's norm is that of (γ ÷ `gamma_scale`, X)."""

    def __init__(self, problem: DenseProblem, slack_scale: float, gamma_scale: float) -> None:
        self.original, self.problem = problem, problem.rescaled(1 / problem.unit)
        self.slack_scale, self.gamma_scale = slack_scale, gamma_scale
        self.phi = np.asfortranarray(math.sqrt(slack_scale) * problem.phi)
        self.curvature = Curvature(self.problem)

    def start(self, warm: Point | None) -> "SsnIterate":
        if warm is None:
            return SsnIterate(self, np.zeros(self.problem.n_fill), np.zeros(self.problem.shapes.B))
        return SsnIterate(self, warm.gamma, warm.B / (self.slack_scale * self.original.unit))

    @cached_property
    def lipschitz(self) -> float:
        """A bound on the Lipschitz constant of (∇F − A(X), S), from traces and row sums."""
        squares = dense.gram(self.phi) ** 2
        bend = self.gamma_scale**2 * float(np.trace(self.curvature.lower))
        return bend + self.gamma_scale * math.sqrt(squares.sum(axis=0).max())


@dataclass(frozen=True, eq=False)
class SsnIterate:
    """(ℓ,) γ and a symmetric (r, r) X. Neither X nor S(γ) need be semidefinite."""

    equation: Equation
    gamma: Array
    X: Array

    @cached_property
    def slack(self) -> Array:
        return self.equation.slack_scale * self.equation.problem.slack(self.gamma)

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues of X − S, rising, and its eigenvectors."""
        return _spectrum(self.X - self.slack)

    @cached_property
    def root(self) -> Array:
        """The (r, k) factor of Π(X − S), whose k is that of B at the optimum: a small number."""
        return _positive_root(*self.spectrum)

    @cached_property
    def gamma_residual(self) -> Array:
        problem, phi = self.equation.problem, self.equation.phi
        gradient = problem.constraint_values(problem.theta(self.gamma)) + problem.ridge * self.gamma
        return gradient - dense.column_dots(phi, dense.matmul(self.X, phi))

    @cached_property
    def matrix_residual(self) -> Array:
        return self.X - dense.gram(self.root.T)

    @cached_property
    def norm(self) -> float:
        """‖R‖."""
        first, second = self.equation.gamma_scale * self.gamma_residual, self.matrix_residual
        return math.sqrt(dense.inner(first, first) + dense.inner(second, second))

    def extragradient(self) -> "SsnIterate":
        """One step of Korpelevich's method on the Lagrangian: slow, but sure to converge."""
        equation = self.equation
        length = 1 / equation.lipschitz

        def step_along(other: SsnIterate) -> SsnIterate:
            root = _positive_root(*_spectrum(self.X - length * other.slack))
            gamma = self.gamma - length * equation.gamma_scale**2 * other.gamma_residual
            return SsnIterate(equation, gamma, dense.gram(root.T))

        return step_along(step_along(self))

    def figures(self) -> Figures:
        """Those of `point`. The second residual bounds both ⟨B, S⟩ and S's negative eigenvalue."""
        equation, problem = self.equation, self.equation.original
        root = self._root_of_B()
        values, trace = dense.matmul(root.T, problem.phi), float(np.sum(root**2))
        misfit = math.sqrt(dense.inner(self.matrix_residual, self.matrix_residual))
        bound = misfit / equation.slack_scale * max(trace, problem.unit)
        sos = dense.column_dots(values, values)
        return Figures.of(problem, self.gamma, problem.theta(self.gamma), sos, trace, bound)

    def point(self) -> Point:
        problem, B = self.equation.original, dense.gram(self._root_of_B().T)
        return Point.of(problem, self.gamma, B, problem.theta(self.gamma))

    def _root_of_B(self) -> Array:
        return math.sqrt(self.equation.slack_scale * self.equation.original.unit) * self.root


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    if not np.isfinite(matrix).all():
        raise LinAlgError("the iterate has overflowed")
    values, vectors, info = lapack.dsyevd(matrix, lower=1, overwrite_a=True)
    if info:
        raise LinAlgError("the eigenvalues did not converge")
    return values, vectors


def _positive_root(values: Array, vectors: Array) -> Array:
    """It has a column of zeros if no eigenvalue is positive, since BLAS takes no empty matrix."""
    count = max(1, int(np.sum(values > 0)))
    return vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], 0))

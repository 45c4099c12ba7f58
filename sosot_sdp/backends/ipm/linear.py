"""Steps for the linear program. With D = γ/B, a direction solves (2λ₂I + ΨDΨᵀ) Δθ = rhs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.backends.ipm.iterate import trust
from sosot_sdp.backends.newton import shifted_cholesky
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.linear import LinearProblem

_SPARSE_SHARE = 0.06  # of Ψ's entries, below which a sparse product beats BLAS


@dataclass(frozen=True, eq=False)
class LinearDirection:
    factor: Array
    gamma: Array
    B: Array
    theta: Array
    max_step: float
    second_order: float


@dataclass(frozen=True, eq=False)
class LinearIterate:
    """γ > 0 and B > 0, both (ℓ,), and θ. `columns` is Ψᵀ, dense if that is faster."""

    problem: LinearProblem
    columns: Any
    gamma: Array
    B: Array
    theta: Array

    @classmethod
    def start(cls, problem: LinearProblem) -> "LinearIterate":
        """θ = 0, and uniform weights whose moments are as large as ω."""
        columns, ones = sparse.csr_array(problem.psi.T), np.ones(problem.n_fill)
        if columns.nnz > _SPARSE_SHARE * np.prod(columns.shape):
            columns = columns.toarray()
        sizes = np.linalg.norm(problem.omega), np.linalg.norm(abs(problem.psi) @ ones)
        gamma = ones * (sizes[0] / sizes[1] if all(sizes) else 1 / problem.n_fill)
        B = np.abs(problem.costs) + problem.unit / 10
        return cls(problem, columns, gamma, B, np.zeros(len(problem.omega)))

    @cached_property
    def _misfit(self) -> Array:
        return self.problem.costs - self.columns @ self.theta - self.B

    @cached_property
    def figures(self) -> Figures:
        problem = self.problem
        primal, dual = problem.primal_value(self.theta), problem.dual_value(self.gamma)
        residual, scale = float(np.abs(self._misfit).max()) / problem.unit, problem.unit + abs(dual)
        gap, product = abs(dual - primal) / scale, float(self.gamma @ self.B) / scale
        return Figures(residual, gap, product, primal, dual, problem.cost(self.theta))

    def direction(
        self, centring: float, predictor: LinearDirection | None = None
    ) -> LinearDirection:
        problem, gamma, B, product = self.problem, self.gamma, self.B, float(self.gamma @ self.B)
        factor = predictor.factor if predictor else shifted_cholesky(self._normal_matrix)[0]
        aim = np.full(len(B), centring * product / len(B))
        if predictor:
            aim -= trust(predictor) * predictor.gamma * predictor.B
        slope = problem.omega - 2 * problem.lambda2 * self.theta
        theta = dense.cholesky_solve(
            factor, slope - problem.moments((aim - gamma * self._misfit) / B)
        )
        of_B = self._misfit - self.columns @ theta
        of_gamma = (aim - gamma * of_B) / B - gamma
        # One round of refinement, since D spans twenty orders of magnitude near the end.
        left = slope - 2 * problem.lambda2 * theta - problem.moments(gamma + of_gamma)
        moved = self.columns @ (extra := dense.cholesky_solve(factor, left))
        theta, of_B, of_gamma = theta + extra, of_B - moved, of_gamma + gamma * moved / B
        fall = -float(min((of_gamma / gamma).min(), (of_B / B).min()))
        max_step = 1 / fall if fall > 0 else np.inf
        return LinearDirection(factor, of_gamma, of_B, theta, max_step, of_gamma @ of_B / product)

    def advance(self, direction: LinearDirection, step: float) -> "LinearIterate":
        names = ("gamma", "B", "theta")
        return replace(self, **{n: getattr(self, n) + step * getattr(direction, n) for n in names})

    def point(self) -> Point:
        return Point.of(self.problem, self.gamma, self.B, self.theta)

    def _normal_matrix(self) -> Array:
        roots, columns = np.sqrt(self.gamma / self.B), self.columns
        if sparse.issparse(columns):
            scaled = columns.copy()
            scaled.data *= np.repeat(roots, np.diff(columns.indptr))
            matrix = (scaled.T @ scaled).toarray(order="F")
        else:
            matrix = dense.lower_gram(roots[:, None] * columns)
        return dense.add_diagonal(matrix, 2 * self.problem.lambda2)

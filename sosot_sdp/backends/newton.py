"""The Newton system that `ipm` and `barrier` solve.

In coordinates where the scaling matrix is I, with G the features Φ in those coordinates:

    ΔS = G diag(Δγ) Gᵀ,     M Δγ = rhs,     M = Q/(2λ₂) + ρI + (GᵀG)∘(GᵀG).

Every constraint matrix ΦⱼΦⱼᵀ has rank one, which is why M costs O(ℓ²r) and not O(ℓ²r²).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.problem import Problem

# Relative shifts of M's diagonal, tried in turn when rounding has made M indefinite.
_SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-8)
# Below this ratio of a pivot to its diagonal entry, a solve loses enough digits to need refining.
_WEAK_PIVOT = 1e-9
_QR_BLOCK_ROWS = 2048


class Curvature:
    """H = Q/(2λ₂) + ρI, the Hessian of F, formed once for all iterations."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower = dense.lower_gram(problem.psi)
        self.lower /= 2 * problem.lambda2
        dense.add_diagonal(self.lower, problem.ridge)
        # Without a ridge a repeated pair makes M singular. Adding to the copy's diagonal entry
        # picks, among the exact solutions, the one that leaves the copy's γ alone.
        self.repeats = np.full(problem.n_fill, not problem.ridge)
        pairs = np.hstack([problem.fill_x, problem.fill_y])
        self.repeats[np.unique(pairs, axis=0, return_index=True)[1]] = False

    def factor(self, schur_term: Callable[[], Array]) -> tuple[Array, bool]:
        """The Cholesky factor of M = H + `schur_term()`, and whether it is weak."""
        for shift in _SHIFTS:
            matrix = schur_term()
            matrix += self.lower
            diagonal = matrix.diagonal().copy()
            dense.add_diagonal(matrix, (shift + self.repeats) * diagonal)
            try:
                factor = dense.cholesky(matrix, overwrite=True)
            except LinAlgError:
                continue
            return factor, bool(shift or (factor.diagonal() ** 2 < _WEAK_PIVOT * diagonal).any())
        raise LinAlgError("the Newton system cannot be factored")


@dataclass(frozen=True, eq=False)
class Change:
    """Δγ (ℓ,), with the ΔS (r, r) and the Δθ (p,) that it causes."""

    gamma: Array
    slack: Array
    theta: Array


class NewtonSystem:
    """M, factored. `by_qr` never forms M, which keeps twice the digits at O(ℓ²r²)."""

    def __init__(self, curvature: Curvature, features: Array, *, by_qr: bool = False) -> None:
        self.problem, self.features = curvature.problem, features
        if by_qr:
            self.factor, self.is_weak = _factor_by_qr(curvature, features), True
        else:
            self.factor, self.is_weak = curvature.factor(lambda: _squared_gram(features))

    def sos_values(self, matrix: Array) -> Array:
        """Gⱼᵀ matrix Gⱼ, of shape (ℓ,)."""
        return dense.column_dots(self.features, dense.matmul(matrix, self.features))

    def solve(self, rhs: Array) -> Change:
        gamma = dense.cholesky_solve(self.factor, rhs)
        theta = dense.matvec(self.problem.psi, gamma) / (-2 * self.problem.lambda2)
        return Change(gamma, dense.weighted_outer(self.features, gamma), theta)

    def solve_accurately(self, rhs: Array) -> Change:
        """`solve`, with a round of refinement if the factor is weak."""
        first = self.solve(rhs)
        if not self.is_weak:
            return first
        reached = (
            self.sos_values(first.slack)
            - dense.matvec(self.problem.psi.T, first.theta)
            + self.problem.ridge * first.gamma
        )
        second = self.solve(rhs - reached)
        # Summed rather than recomputed from the total Δγ, so their own rounding is corrected too.
        return Change(
            first.gamma + second.gamma, first.slack + second.slack, first.theta + second.theta
        )


def _squared_gram(features: Array) -> Array:
    gram = dense.lower_gram(features)
    return np.square(gram, out=gram)


def _factor_by_qr(curvature: Curvature, features: Array) -> Array:
    """M = AᵀA, where A stacks √ρ I, Ψ/√(2λ₂) and svec(GⱼGⱼᵀ); its QR is built block by block."""
    problem = curvature.problem
    diagonal = dense.column_dots(features, features) ** 2 + curvature.lower.diagonal()
    # The floor is rounding's own size in A; it keeps exactly dependent columns from giving 0.
    floor = problem.ridge + (1e-30 + curvature.repeats) * diagonal
    triangle = np.asfortranarray(np.diag(np.sqrt(floor)))

    def absorb(rows: Array) -> Array:
        width = min(32, problem.n_fill)
        return lapack.dtpqrt(0, width, triangle, rows, overwrite_a=True, overwrite_b=True)[0]

    triangle = absorb(problem.psi / np.sqrt(2 * problem.lambda2))
    i, j = np.triu_indices(problem.rank)
    weights = np.where(i == j, 1.0, np.sqrt(2))[:, None]
    for start in range(0, len(i), _QR_BLOCK_ROWS):
        block = slice(start, start + _QR_BLOCK_ROWS)
        triangle = absorb(features[i[block]] * features[j[block]] * weights[block])
    return np.asfortranarray(triangle.T)

"""The Newton system that `ipm` and `barrier` solve.

In coordinates where the scaling matrix is I, with G the features Φ in those coordinates:

    ΔS = G diag(Δγ) Gᵀ,     M Δγ = rhs,     M = Q/(2λ₂) + ρI + (GᵀG)∘(GᵀG).

Every constraint matrix ΦⱼΦⱼᵀ has rank one, which is why M costs O(ℓ²r) and not O(ℓ²r²).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, lapack, qr

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.dense import DenseProblem

# Relative shifts of M's diagonal, tried in turn when rounding has made M indefinite.
_SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-8)
# Below this ratio of a pivot to its diagonal entry, a solve loses enough digits to need refining.
_WEAK_PIVOT = 1e-9
_MOST_REFINEMENTS = 10
_QR_BLOCK_ROWS = 2048


class Curvature:
    """H = Q/(2λ₂) + ρI, the Hessian of F, formed once for all iterations."""

    def __init__(self, problem: DenseProblem) -> None:
        self.problem = problem
        self.lower = dense.lower_gram(problem.psi)
        self.lower /= 2 * problem.lambda2
        dense.add_diagonal(self.lower, problem.ridge)
        self.diagonal = self.lower.diagonal()
        # Without a ridge a repeated pair makes M singular. Adding to the copy's diagonal entry
        # picks, among the exact solutions, the one that leaves the copy's γ alone.
        self.repeats = np.full(problem.n_fill, not problem.ridge)
        self.repeats[np.unique(problem.places, axis=0, return_index=True)[1]] = False

    @cached_property
    def _single(self) -> Array:
        # The constant is below the rounding, and keeps slow subnormals out.
        return (self.lower + 1e-12 * self.diagonal.min()).astype(np.float32)

    def factor(self, schur_term: Callable[[], Array]) -> tuple[Array, bool]:
        """The Cholesky factor of M = H + `schur_term()`, and whether it is weak."""

        def whole() -> Array:
            matrix = schur_term()
            matrix += self.lower if matrix.dtype == self.lower.dtype else self._single
            return dense.add_diagonal(matrix, self.repeats * matrix.diagonal())

        return shifted_cholesky(whole)


def shifted_cholesky(make_matrix: Callable[[], Array]) -> tuple[Array, bool]:
    """The factor of a matrix that rounding may have made indefinite, and whether it is weak."""
    for shift in _SHIFTS:
        matrix = make_matrix()
        diagonal = matrix.diagonal().copy()
        try:
            factor = dense.cholesky(dense.add_diagonal(matrix, shift * diagonal), overwrite=True)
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

    def plus(self, step: float, other: "Change") -> "Change":
        return Change(
            *(a + step * b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class NewtonSystem:
    """M, factored.

    With `independent` pairs, only their γ moves, and M is never formed: a QR factorisation keeps
    twice the digits, at O(ℓ²r²).
    """

    def __init__(
        self, curvature: Curvature, features: Array, independent: np.ndarray | None = None
    ) -> None:
        self.problem, self.features = curvature.problem, features
        self._moving = slice(None) if independent is None else independent
        if independent is None:
            self.factor, self.is_weak = curvature.factor(lambda: _squared_gram(features))
        else:
            self.factor, self.is_weak = _factor_by_qr(self.problem, features, independent), True

    def sos_values(self, matrix: Array) -> Array:
        """Gⱼᵀ matrix Gⱼ, of shape (ℓ,)."""
        return dense.quadratic_forms(matrix, self.features)

    def solve(self, rhs: Array) -> Change:
        gamma = np.zeros(len(rhs))
        gamma[self._moving] = dense.cholesky_solve(self.factor, rhs[self._moving])
        theta = dense.matvec(self.problem.psi, gamma) / (-2 * self.problem.lambda2)
        return Change(gamma, dense.weighted_outer(self.features, gamma), theta)

    def solve_accurately(self, rhs: Array, tolerance: float) -> Change:
        """`solve`; and if the factor is weak, conjugate residuals until MΔγ is that near `rhs`.

        The parts are summed rather than recomputed from Δγ, so their own rounding is corrected too.
        """
        total = self.solve(rhs)
        if not self.is_weak:
            return total
        residual = rhs - self._image(total)
        earlier: list[tuple[Change, Array]] = []
        for _ in range(_MOST_REFINEMENTS):
            if np.abs(residual[self._moving]).max() <= tolerance:
                break
            change = self.solve(residual)
            image = self._image(change)
            for other, its_image in earlier:
                overlap = self._inner(image, its_image) / self._inner(its_image, its_image)
                change, image = change.plus(-overlap, other), image - overlap * its_image
            if not (length := self._inner(image, image)) > 0:
                break
            step = self._inner(residual, image) / length
            total, residual = total.plus(step, change), residual - step * image
            earlier.append((change, image))
        return total

    def _image(self, change: Change) -> Array:
        """MΔγ."""
        bend = self.problem.ridge * change.gamma - dense.matvec(self.problem.psi.T, change.theta)
        return self.sos_values(change.slack) + bend

    def _inner(self, a: Array, b: Array) -> float:
        return dense.inner(a[self._moving], b[self._moving])


def independent_pairs(problem: DenseProblem) -> tuple[np.ndarray, Array]:
    """The pairs in order, with each equality's relative distance from the span of those before."""
    triangle = _factor_by_qr(problem, problem.phi, np.arange(problem.n_fill)).T
    lengths = np.maximum(np.linalg.norm(triangle, axis=0), 1e-150)
    triangle, order = qr(triangle / lengths, mode="r", pivoting=True)
    return order, np.abs(triangle.diagonal())


def _squared_gram(features: Array) -> Array:
    gram = dense.lower_gram(features)
    return np.square(gram, out=gram)


def _factor_by_qr(problem: DenseProblem, features: Array, pairs: np.ndarray) -> Array:
    """M = AᵀA, where A stacks √ρ I, Ψ/√(2λ₂) and svec(GⱼGⱼᵀ); its QR is built block by block."""
    features = np.ascontiguousarray(features[:, pairs])
    triangle = np.sqrt(problem.ridge) * np.eye(len(pairs), order="F")

    def absorb(rows: Array) -> Array:
        width = min(32, len(pairs))
        return lapack.dtpqrt(0, width, triangle, rows, overwrite_a=True, overwrite_b=True)[0]

    triangle = absorb(problem.psi[:, pairs] / np.sqrt(2 * problem.lambda2))
    i, j = np.triu_indices(problem.rank)
    weights = np.where(i == j, 1.0, np.sqrt(2))[:, None]
    for start in range(0, len(i), _QR_BLOCK_ROWS):
        block = slice(start, start + _QR_BLOCK_ROWS)
        triangle = absorb(features[i[block]] * features[j[block]] * weights[block])
    return np.asfortranarray(triangle.T)

"""The regularised Newton step, (J + μI)Δ = −R, with ΔX eliminated.

Write X − S = P diag(σ) Pᵀ. Π's derivative multiplies a matrix, in that basis, by
Ωᵢⱼ = (σᵢ₊ + σⱼ₊)/(|σᵢ| + |σⱼ|). Let T multiply by Γ = Ω/(1 + μ − Ω) in the same way. Then

    (∇²F + μI + A T A*) Δγ = −R₁ − A(D),     ΔX = −D − T A*(Δγ),     D = (R₂ + T R₂)/(1 + μ).

Γ is 0 unless σᵢ or σⱼ is positive. With k such eigenvalues, A T A* takes O(kℓr) to apply.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.ssn.equation import SsnIterate

# The preconditioner is exact as μ falls to 0, so a few iterations reach this.
_CG_TOLERANCE, _CG_ITERATIONS = 1e-8, 20


def newton_step(at: SsnIterate, mu: float) -> tuple[Array, Array]:
    """The (ℓ,) Δγ and the (r, r) ΔX."""
    system = _System(at, mu)
    phi, upper, vectors = at.equation.phi, system.upper_vectors, at.spectrum[1]
    turned = dense.matmul(dense.matmul(upper.T, at.matrix_residual), vectors)
    rows = system.weights * turned / (1 + mu)
    plain = at.matrix_residual / (1 + mu)
    sos = dense.column_dots(phi, dense.matmul(plain, phi)) + system.sos_values(rows)
    gamma = system.solve(-at.gamma_residual - sos)
    half = dense.matmul(upper, dense.matmul(rows + system.rows_of(gamma), vectors.T))
    # Exactly symmetric, as 1/μ would magnify any skew part from step to step.
    return gamma, -plain - (half + half.T)


class _System:
    """A matrix that T returns is held as its (k, r) `rows` W: it is P₊WPᵀ plus the transpose."""

    def __init__(self, at: SsnIterate, mu: float) -> None:
        values, vectors = at.spectrum
        count = at.root.shape[1]
        self.curvature, self.mu = at.equation.curvature, mu
        self.shift = mu / at.equation.gamma_scale**2
        self.upper_vectors = vectors[:, -count:]
        self.features = dense.matmul(vectors.T, at.equation.phi)
        self.upper = np.asfortranarray(self.features[-count:])
        self.heights = np.maximum(values[-count:], 0)
        self.depths = np.maximum(-values, np.finfo(float).tiny)
        column = self.heights[:, None]
        self.weights = column / (mu * column + (1 + mu) * self.depths)
        self.weights[:, -count:] /= 2  # the transpose brings the other half

    def rows_of(self, gamma: Array) -> Array:
        """T A*(γ)."""
        return self.weights * dense.matmul(self.upper * gamma, self.features.T)

    def sos_values(self, rows: Array) -> Array:
        """A of that matrix, of shape (ℓ,)."""
        return 2 * dense.column_dots(self.upper, dense.matmul(rows, self.features))

    def solve(self, rhs: Array) -> Array:
        factor, _ = self.curvature.factor(self._nearly_schur_term)

        def times(gamma: Array) -> Array:
            bend = dense.symmetric_matvec(self.curvature.lower, gamma) + self.shift * gamma
            return bend + self.sos_values(self.rows_of(gamma))

        matrix = LinearOperator(factor.shape, times, dtype=float)
        inverse = LinearOperator(
            factor.shape, lambda v: dense.cholesky_solve(factor, v), dtype=float
        )
        return cg(matrix, rhs, rtol=_CG_TOLERANCE, maxiter=_CG_ITERATIONS, M=inverse)[0]

    def _nearly_schur_term(self) -> Array:
        """The lower triangle of μI + A T A*, with Γ's mixed block replaced by one of rank one."""
        size, count = self.features.shape[1], len(self.heights)
        if not self.heights.any():
            return self.shift * np.eye(size, order="F")
        term = dense.lower_gram(self.upper) ** 2 / self.mu
        if count < len(self.depths):
            typical = np.exp(np.mean(np.log(self.heights)))
            across = 2 / (self.mu * typical + (1 + self.mu) * self.depths[:-count])
            down = self.weights[:, :-count].sum(axis=1) / across.sum() * 2
            mixed = dense.lower_gram(np.sqrt(down)[:, None] * self.upper)
            mixed *= dense.lower_gram(np.sqrt(across)[:, None] * self.features[:-count])
            term += mixed
        return dense.add_diagonal(term, self.shift)

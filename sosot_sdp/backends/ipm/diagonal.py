"""HKM steps on the diagonal form of the SDP, for a square and well-conditioned Φ.

With X = ΦᵀBΦ and Z = Φ⁻¹SΦ⁻ᵀ = diag(γ) + λ₁K⁻¹, the equalities involve only diag(X), and no
product with Φ is left. With W = Z⁻¹ a direction is

    (H + X∘W) Δγ = diag(aim) − ∇F,     ΔX = sym(aim − X diag(Δγ) W) − X,

where aim = centring·μW, less the predictor's ΔX diag(Δγ) W. That is one matrix product a direction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.backends.ipm.boundary import distance_to_boundary
from sosot_sdp.backends.ipm.iterate import STEP_ACCURACY, Potentials
from sosot_sdp.backends.newton import Curvature
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.preconditioners import Triangle

# K's condition number enters every figure, so beyond this the form cannot reach 1e-8.
_LARGEST_CONDITION = 1e5
# Single precision halves the cost of an iteration, and serves until X or Z is this ill-conditioned.
_SINGLE_CONDITION = 100.0


class DiagonalForm:
    """The data that all iterates share. Φ[:, order] is an upper triangular factor of K."""

    def __init__(self, curvature: Curvature, order: np.ndarray, triangle: Array) -> None:
        self.curvature, self.problem = curvature, curvature.problem
        self.order, self.triangle = order, triangle
        back = np.argsort(order)
        offset = self.problem.lambda1 * dense.cholesky_inverse(triangle.T).T[back][:, back].T
        # K⁻¹ decays fast; a constant below the rounding keeps slow subnormals out of its products.
        self.offsets = {
            dtype: (offset + tiny * offset.diagonal().min()).astype(dtype, order="F")
            for dtype, tiny in ((np.dtype(np.float64), 1e-30), (np.dtype(np.float32), 1e-10))
        }

    @classmethod
    def of(cls, curvature: Curvature) -> "DiagonalForm | None":
        """The form, if the problem allows it."""
        triangle = Triangle.of(curvature.problem)
        if triangle is None or triangle.condition > _LARGEST_CONDITION:
            return None
        return cls(curvature, triangle.order, triangle.factor)

    def slack_factor(self, gamma: Array, dtype: np.dtype) -> Array:
        return dense.cholesky(
            dense.add_diagonal(self.offsets[dtype].copy("F"), gamma), overwrite=True
        )

    def to_B(self, X: Array) -> Array:
        """Φ⁻ᵀXΦ⁻¹."""
        ordered = np.asfortranarray(X.T[self.order][:, self.order], np.float64)
        return dense.mirror_lower(lapack.dsygst(ordered.T, self.triangle, itype=1)[0].T)


@dataclass(frozen=True, eq=False)
class DiagonalDirection:
    schur_factor: Array
    W: Array
    gamma: Array
    X: Array
    max_step: float
    second_order: float


@dataclass(frozen=True, eq=False)
class DiagonalIterate:
    """γ and θ, X (ℓ, ℓ), and the Cholesky factors of X and Z, all three in one precision."""

    form: DiagonalForm
    potentials: Potentials
    X: Array
    X_factor: Array
    Z_factor: Array

    @classmethod
    def at(cls, form: DiagonalForm, potentials: Potentials, X: Array) -> "DiagonalIterate":
        return cls(
            form, potentials, X, dense.cholesky(X), form.slack_factor(potentials.gamma, X.dtype)
        )

    @classmethod
    def start(cls, form: DiagonalForm) -> "DiagonalIterate":
        """The same point as `ScaledIterate.start`."""
        potentials = Potentials.uniform(form.problem)
        W = dense.cholesky_inverse(form.slack_factor(potentials.gamma, np.dtype(np.float32)))
        W *= potentials.total_to_match() / np.trace(W)
        return cls.at(form, potentials, W)

    @cached_property
    def _trace(self) -> float:
        """tr B = ⟨K⁻¹, X⟩."""
        return dense.inner(self.form.offsets[self.X.dtype], self.X) / self.form.problem.lambda1

    @cached_property
    def _product(self) -> float:
        """⟨X, Z⟩."""
        diagonal_part = float(self.potentials.gamma @ self.X.diagonal())
        return self.form.problem.lambda1 * self._trace + diagonal_part

    @cached_property
    def figures(self) -> Figures:
        return self.potentials.figures(self.X.diagonal(), self._trace, self._product)

    def direction(
        self, centring: float, predictor: DiagonalDirection | None = None
    ) -> DiagonalDirection:
        X, target = self.X, centring * self._product / len(self.X)
        if predictor:
            factor, W = predictor.schur_factor, predictor.W
        else:
            W = dense.cholesky_inverse(self.Z_factor)
            factor, _ = self.form.curvature.factor(lambda: np.multiply(X, W, dtype=np.float64))
        rhs = target * W.diagonal().astype(np.float64) - self.potentials.gradient
        if predictor:
            left = predictor.X * predictor.gamma.astype(X.dtype)
            rhs -= np.einsum("ij,ij->i", left, W)
        gamma = dense.cholesky_solve(factor, rhs)
        rounded = gamma.astype(X.dtype)
        left = np.add(left, X * rounded, out=left) if predictor else X * rounded
        dense.add_diagonal(left, -target)
        change = dense.symmetric_product(-1.0, left, W, -1.0, X)
        max_step = self._max_step(change, rounded, STEP_ACCURACY[bool(predictor or centring)])
        second_order = float(gamma @ change.diagonal()) / self._product
        return DiagonalDirection(factor, W, gamma, change, max_step, second_order)

    def advance(self, direction: DiagonalDirection, step: float) -> "DiagonalIterate":
        X = direction.X * step
        X += self.X
        if X.dtype == np.float32 and self._condition(direction) > _SINGLE_CONDITION:
            X = X.astype(np.float64)
        return DiagonalIterate.at(self.form, self.potentials.moved(direction.gamma, step), X)

    def moved_to(self, gamma: Array, B: Array) -> "DiagonalIterate":
        problem = self.form.problem
        X = dense.mirror_lower(dense.matmul(problem.phi.T, dense.matmul(B, problem.phi)))
        return DiagonalIterate.at(self.form, Potentials.at(problem, gamma), X.astype(np.float32))

    def point(self) -> Point:
        return self.potentials.point(self.form.to_B(self.X))

    def _condition(self, direction: DiagonalDirection) -> float:
        """An estimate for Z once it is scaled to a unit diagonal, which is what Cholesky feels."""
        diagonal = self.form.offsets[self.X.dtype].diagonal() + self.potentials.gamma
        return float(np.mean(diagonal * direction.W.diagonal()))

    def _max_step(self, change: Array, gamma: Array, accuracy: float) -> float:
        def relative(factor: Array, apply: Callable[[Array], Array]) -> float:
            return distance_to_boundary(
                lambda v: dense.solve_vector(
                    factor, apply(dense.solve_vector(factor, v, transposed=True))
                ),
                gamma,
                accuracy,
            )

        return min(
            relative(self.X_factor, lambda v: dense.symmetric_matvec(change, v)),
            relative(self.Z_factor, lambda v: gamma * v),
        )

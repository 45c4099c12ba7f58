"""HKM steps on the diagonal form of the SDP, for a square and well-conditioned Φ.

With X = ΦᵀBΦ and Z = Φ⁻¹SΦ⁻ᵀ = diag(γ) + λ₁K⁻¹, the equalities involve only diag(X), and no
product with Φ is left. With W = Z⁻¹ a direction is

    (H + X∘W) Δγ = diag(aim) − ∇F,     ΔX = sym(aim − X diag(Δγ) W) − X,

where aim = centring·μW, less the predictor's ΔX diag(Δγ) W. That is one matrix product a direction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.backends.ipm.boundary import distance_to_boundary
from sosot_sdp.backends.ipm.iterate import STEP_ACCURACY, Potentials, trust
from sosot_sdp.backends.newton import Curvature
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.preconditioners import Triangle

# K's condition number enters every figure, so beyond this the form cannot reach 1e-8.
_LARGEST_CONDITION = 1e5
# Single precision halves the cost of an iteration, and serves until X or Z is this ill-conditioned.
_SINGLE_CONDITION = 300.0
_DUAL_STEPS, _DUAL_CENTRING, _DUAL_FRACTION = 4, 0.3, 0.7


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

    def schur_factor(self, X: Array, W: Array) -> Array:
        """That of H + X∘W: in their precision, unless H is so large that its rounding hides X∘W."""
        least = (X.diagonal() * W.diagonal()).min()
        dtype = (
            W.dtype if self.curvature.diagonal.max() <= _SINGLE_CONDITION * least else np.float64
        )
        return self.curvature.factor(lambda: np.multiply(X, W, dtype=dtype))[0]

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
        """The point of `ScaledIterate.start`, after a few steps of γ alone, with X held at μW.

        Those need no matrix product, and the first steps are short with or without one.
        """
        potentials, single = Potentials.uniform(form.problem), np.dtype(np.float32)
        factor = form.slack_factor(potentials.gamma, single)
        W = dense.cholesky_inverse(factor)
        mu = potentials.total_to_match() / float(np.trace(W))
        for _ in range(_DUAL_STEPS):
            rhs = _DUAL_CENTRING * mu * W.diagonal() - potentials.gradient
            gamma = _solve(form.schur_factor(mu * W, W), rhs)
            of_Z = _relative(factor, partial(np.multiply, gamma.astype(single)))
            distance = distance_to_boundary([of_Z], W[0], STEP_ACCURACY[False])
            step = min(1.0, _DUAL_FRACTION * distance)
            potentials, mu = potentials.moved(gamma, step), mu * (1 - step * (1 - _DUAL_CENTRING))
            factor = form.slack_factor(potentials.gamma, single)
            W = dense.cholesky_inverse(factor)
        X = mu * W
        return cls(form, potentials, X, dense.cholesky(X), factor)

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
            factor = self.form.schur_factor(X, W)
        rhs = target * W.diagonal().astype(np.float64) - self.potentials.gradient
        if predictor:
            left = predictor.X * (trust(predictor) * predictor.gamma).astype(X.dtype)
            rhs -= np.einsum("ij,ij->i", left, W)
        gamma = _solve(factor, rhs)
        rounded = gamma.astype(X.dtype)
        left = np.add(left, X * rounded, out=left) if predictor else X * rounded
        dense.add_diagonal(left, -target)
        change = dense.symmetric_product(-1.0, left, W, -1.0, X)
        of_X = _relative(self.X_factor, partial(dense.symmetric_matvec, change))
        of_Z = _relative(self.Z_factor, partial(np.multiply, rounded))
        accuracy = STEP_ACCURACY[bool(predictor or centring)]
        max_step = distance_to_boundary((of_X, of_Z), rounded, accuracy)
        second_order = float(gamma @ change.diagonal()) / self._product
        return DiagonalDirection(factor, W, gamma, change, max_step, second_order)

    def advance(self, direction: DiagonalDirection, step: float) -> "DiagonalIterate":
        X = direction.X * step
        X += self.X
        if X.dtype == np.float32 and self._condition(direction.W) > _SINGLE_CONDITION:
            X = X.astype(np.float64)
        return DiagonalIterate.at(self.form, self.potentials.moved(direction.gamma, step), X)

    def moved_to(self, gamma: Array, B: Array) -> "DiagonalIterate":
        problem = self.form.problem
        X = dense.mirror_lower(dense.matmul(problem.phi.T, dense.matmul(B, problem.phi)))
        return DiagonalIterate.at(self.form, Potentials.at(problem, gamma), X.astype(np.float32))

    def point(self) -> Point:
        return self.potentials.point(self.form.to_B(self.X))

    def _condition(self, W: Array) -> float:
        """An estimate for Z once it is scaled to a unit diagonal, which is what Cholesky feels."""
        diagonal = self.form.offsets[self.X.dtype].diagonal() + self.potentials.gamma
        return float(np.mean(diagonal * W.diagonal()))


def _solve(factor: Array, rhs: Array) -> Array:
    return dense.cholesky_solve(factor, rhs.astype(factor.dtype)).astype(np.float64)


def _relative(factor: Array, change: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """L⁻¹ change L⁻ᵀ."""
    return lambda v: dense.solve_vector(
        factor, change(dense.solve_vector(factor, v, transposed=True))
    )

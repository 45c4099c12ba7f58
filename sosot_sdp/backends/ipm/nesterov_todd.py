"""Nesterov-Todd steps, for any Φ.

B and S are never formed. A matrix R is kept with B = RΛRᵀ and RᵀSR = Λ for one diagonal Λ, so
the small eigenvalues of both keep their relative accuracy. With G = RᵀΦ, a direction satisfies

    ΔB + ΔS = target,     ΔS = G diag(Δγ) Gᵀ,     GⱼᵀΔBGⱼ + ΨⱼᵀΔθ − ρΔγⱼ = residualⱼ.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import LinAlgError, eigh

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures
from sosot_sdp.backends.ipm.boundary import distance_to_boundary
from sosot_sdp.backends.ipm.iterate import STEP_ACCURACY, Potentials
from sosot_sdp.backends.newton import Change, Curvature, NewtonSystem
from sosot_sdp.sdp.certificate import Point


@dataclass(frozen=True, eq=False)
class ScaledDirection:
    system: NewtonSystem
    change: Change
    B: Array
    max_step: float
    second_order: float


@dataclass(frozen=True, eq=False)
class ScaledIterate:
    """γ and θ, R (r, r) and the diagonal of Λ (r,). `independent` is as for `NewtonSystem`."""

    curvature: Curvature
    independent: np.ndarray | None
    potentials: Potentials
    scaling: Array
    spectrum: Array

    @classmethod
    def start(cls, curvature: Curvature, independent: np.ndarray | None = None) -> "ScaledIterate":
        """Uniform γ, and B = μS⁻¹ with ΦⱼᵀBΦⱼ as large on average as what it has to match."""
        problem = curvature.problem
        potentials = Potentials.uniform(problem)
        factor = dense.cholesky(problem.slack(potentials.gamma), overwrite=True)
        inverse = dense.solve_lower(factor, np.eye(problem.rank))
        whitened = dense.matmul(inverse, problem.phi)
        mu = potentials.total_to_match() / dense.column_dots(whitened, whitened).sum()
        spectrum = np.full(problem.rank, mu**0.5)
        return cls(curvature, independent, potentials, mu**0.25 * inverse.T, spectrum)

    @cached_property
    def _features(self) -> Array:
        return dense.matmul(self.scaling.T, self.curvature.problem.phi)

    @cached_property
    def figures(self) -> Figures:
        sos = np.einsum("ij,ij,i->j", self._features, self._features, self.spectrum)
        trace = float(dense.column_dots(self.scaling, self.scaling) @ self.spectrum)
        return self.potentials.figures(sos, trace, float(self.spectrum @ self.spectrum))

    def direction(
        self, centring: float, predictor: ScaledDirection | None = None
    ) -> ScaledDirection:
        spectrum, is_taken = self.spectrum, bool(predictor or centring)
        system = predictor.system if predictor else self._factorise()
        aim = np.diag(centring * np.mean(spectrum**2) / spectrum).T
        if predictor:
            product = dense.matmul(predictor.B, predictor.change.slack)
            aim -= (product + product.T) / np.add.outer(spectrum, spectrum).T
        if is_taken:
            rhs = system.sos_values(aim) - self.potentials.gradient
            # What is left of the equalities enters the gap times γ, and must not outweigh ⟨B, S⟩.
            tolerance = 0.01 * (spectrum @ spectrum) / max(1.0, np.abs(self.potentials.gamma).sum())
            change = system.solve_accurately(rhs, float(tolerance))
        else:  # a predictor only guides the step, so it needs no refinement
            change = system.solve(-self.potentials.gradient)
        B = dense.add_diagonal(aim, -spectrum) - change.slack
        max_step = self._max_step((B, change.slack), STEP_ACCURACY[is_taken])
        second_order = dense.inner(B, change.slack) / float(spectrum @ spectrum)
        return ScaledDirection(system, change, B, max_step, second_order)

    def advance(self, direction: ScaledDirection, step: float) -> "ScaledIterate":
        change = direction.change
        basis, spectrum = _balance(
            dense.add_diagonal(step * direction.B, self.spectrum),
            dense.add_diagonal(step * change.slack, self.spectrum),
        )
        potentials = self.potentials.moved(change.gamma, step, change.theta)
        scaling = dense.matmul(self.scaling, basis)
        return ScaledIterate(self.curvature, self.independent, potentials, scaling, spectrum)

    def moved_to(self, gamma: Array, B: Array) -> "ScaledIterate":
        problem = self.curvature.problem
        balanced = _balance(B, problem.slack(gamma))
        return ScaledIterate(
            self.curvature, self.independent, Potentials.at(problem, gamma), *balanced
        )

    def point(self) -> Point:
        return self.potentials.point(dense.gram((self.scaling * np.sqrt(self.spectrum)).T))

    def _factorise(self) -> NewtonSystem:
        return NewtonSystem(self.curvature, self._features, self.independent)

    def _max_step(self, changes: tuple[Array, Array], accuracy: float) -> float:
        weights = self.spectrum**-0.5
        scales = np.outer(weights, weights).T
        relative = (partial(dense.symmetric_matvec, scales * change) for change in changes)
        return distance_to_boundary(relative, weights, accuracy)


def _balance(B: Array, S: Array) -> tuple[Array, Array]:
    """R and Λ with B = RΛRᵀ and RᵀSR = Λ: if B = LLᵀ and LᵀSL = VΛ²Vᵀ, then R = LVΛ^(−½)."""
    factor = dense.cholesky(B)
    product = dense.congruence(factor, S)
    if not np.isfinite(product).all():
        raise LinAlgError("the step overflowed")
    squares, vectors = eigh(product, driver="evd", overwrite_a=True, check_finite=False)
    if not squares[0] > 0:
        raise LinAlgError("the step left the cone")
    return dense.times_lower(factor, vectors / squares**0.25), np.sqrt(squares)

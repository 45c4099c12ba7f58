"""Nesterov-Todd steps, for any Φ.

B and S are never formed. A matrix R is kept with B = RΛRᵀ and RᵀSR = Λ for one diagonal Λ, so
the small eigenvalues of both keep their relative accuracy. With G = RᵀΦ, a direction satisfies

    ΔB + ΔS = target,     ΔS = G diag(Δγ) Gᵀ,     GⱼᵀΔBGⱼ + ΨⱼᵀΔθ − ρΔγⱼ = residualⱼ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, eigh

from ... import dense
from ...certificate import Point
from ...validation import Array
from ..inhouse import Figures
from ..newton import Change, Curvature, NewtonSystem


@dataclass(frozen=True, eq=False)
class ScaledDirection:
    system: NewtonSystem
    change: Change
    B: Array
    max_step: float
    second_order: float


@dataclass(frozen=True, eq=False)
class ScaledIterate:
    """γ (ℓ,), θ (p,), R (r, r) and the diagonal of Λ (r,)."""

    curvature: Curvature
    by_qr: bool
    gamma: Array
    theta: Array
    scaling: Array
    spectrum: Array

    @classmethod
    def start(cls, curvature: Curvature, *, by_qr: bool) -> "ScaledIterate":
        """Uniform γ, and B = μS⁻¹ with ΦⱼᵀBΦⱼ as large on average as what it has to match."""
        problem = curvature.problem
        gamma = np.full(problem.n_fill, 1 / problem.n_fill)
        theta = problem.theta(gamma)
        factor = dense.cholesky(problem.slack(gamma), overwrite=True)
        inverse = dense.solve_lower(factor, np.eye(problem.rank))
        whitened = dense.matmul(inverse, problem.phi)
        needed = max(np.abs(problem.constraint_values(theta)).sum(), 1e-8)
        mu = needed / dense.column_dots(whitened, whitened).sum()
        return cls(
            curvature, by_qr, gamma, theta, mu**0.25 * inverse.T, np.full(problem.rank, mu**0.5)
        )

    @cached_property
    def _features(self) -> Array:
        return dense.matmul(self.scaling.T, self.curvature.problem.phi)

    @cached_property
    def _sos_values(self) -> Array:
        return np.einsum("ij,ij,i->j", self._features, self._features, self.spectrum)

    @cached_property
    def _drift(self) -> Array:
        """θ(γ) − θ. θ is carried on its own, since θ(γ) magnifies γ's rounding by 1/λ₂."""
        return self.curvature.problem.theta(self.gamma) - self.theta

    @cached_property
    def _gradient(self) -> Array:
        """∇F(γ) = c − u − v + ργ, rounded consistently with θ and its drift."""
        problem = self.curvature.problem
        shift = dense.matvec(problem.psi.T, self._drift)
        return problem.constraint_values(self.theta) + problem.ridge * self.gamma - shift

    @cached_property
    def figures(self) -> Figures:
        trace = float(dense.column_dots(self.scaling, self.scaling) @ self.spectrum)
        product = float(self.spectrum @ self.spectrum)
        return Figures.of(
            self.curvature.problem, self.gamma, self.theta, self._sos_values, trace, product
        )

    def direction(
        self, centring: float, predictor: ScaledDirection | None = None
    ) -> ScaledDirection:
        spectrum = self.spectrum
        system = predictor.system if predictor else self._factorise()
        aim = np.diag(centring * np.mean(spectrum**2) / spectrum)
        if predictor:
            product = dense.matmul(predictor.B, predictor.change.slack)
            aim -= (product + product.T) / np.add.outer(spectrum, spectrum)
        if predictor or centring:
            change = system.solve_accurately(system.sos_values(aim) - self._gradient)
        else:  # a predictor only guides the step, so it needs no refinement
            change = system.solve(-self._gradient)
        B = dense.add_diagonal(aim, -spectrum) - change.slack
        second_order = dense.inner(B, change.slack) / float(spectrum @ spectrum)
        return ScaledDirection(system, change, B, self._max_step(B, change.slack), second_order)

    def advance(self, direction: ScaledDirection, step: float) -> "ScaledIterate":
        # With B = LLᵀ and LᵀSL = VΛ²Vᵀ, the basis LVΛ^(−½) makes both equal to Λ again.
        B = dense.add_diagonal(step * direction.B, self.spectrum)
        S = dense.add_diagonal(step * direction.change.slack, self.spectrum)
        factor = dense.cholesky(B, overwrite=True)
        squares, vectors = eigh(dense.congruence(factor, S), driver="evd", check_finite=False)
        if not squares[0] > 0:
            raise LinAlgError("the step left the cone")
        return ScaledIterate(
            self.curvature,
            self.by_qr,
            self.gamma + step * direction.change.gamma,
            self.theta + step * (direction.change.theta + self._drift),
            dense.matmul(self.scaling, dense.times_lower(factor, vectors / squares**0.25)),
            np.sqrt(squares),
        )

    def point(self) -> Point:
        B = dense.gram((self.scaling * np.sqrt(self.spectrum)).T)
        return Point.of(self.curvature.problem, self.gamma, B, self.theta)

    def _factorise(self) -> NewtonSystem:
        return NewtonSystem(self.curvature, self._features, by_qr=self.by_qr)

    def _max_step(self, *changes: Array) -> float:
        if not all(np.isfinite(change).all() for change in changes):
            raise LinAlgError("the direction is not finite")
        weights = np.outer(self.spectrum**-0.5, self.spectrum**-0.5)
        least = min(dense.least_eigenvalue(change * weights) for change in changes)
        return -1 / least if least < 0 else np.inf

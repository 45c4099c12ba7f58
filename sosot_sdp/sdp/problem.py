"""The paper's dense SDP: all that a backend sees of it.

    primal   max  ωᵀθ − λ₁ tr B − λ₂‖θ‖² − ‖e‖²/(2ρ)   over θ and B ⪰ 0,
             where eⱼ = cⱼ − Ψⱼᵀθ − ΦⱼᵀBΦⱼ, and e = 0 is a constraint if ρ = 0
    dual     min  F(γ) = ‖Ψγ − ω‖²/(4λ₂) + cᵀγ + ρ‖γ‖²/2
             s.t. S = Φ diag(γ) Φᵀ + λ₁I ⪰ 0

θ stacks the coordinates of u and v. In the paper's terms Q = ΨᵀΨ, w = Ψᵀω and q² = ‖ω‖².
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import svd

from sosot_sdp._support import dense
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array, positive, read_only
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.bases import JointFeatures, PotentialBasis
from sosot_sdp.sdp.certificate import Certificate
from sosot_sdp.sdp.program import Program, Shapes

# No other θ need improve on the first error, and above the second the point is no solver's answer.
_EXACT, _NEAR = 1e-10, 1e-2
_DAMPINGS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Program):
    """One instance, as `build_problem` makes it. Its arrays are read-only.

    `dataclasses.replace(problem, lambda1=...)` changes λ₁, λ₂ or the ridge and keeps the factors.

    Attributes:
        fill_x, fill_y: (ℓ, d) the pairs.
        costs: (ℓ,) cⱼ = c(x̃ⱼ, ỹⱼ), for the `ground_cost` c.
        phi: (r, ℓ) Φ, the features of the sum of squares at the pairs.
        psi: (p, ℓ) Ψ, the potentials' features at the pairs.
        omega: (p,) ω, their means under μ and ν.
        independent_cost: the cost of pairing μ and ν at random, if they have moments.
        offset: a constant in `cost`, which only the model of an unbalanced objective has.
        effective_size: that of the smaller sample, by which a model may be refused a file.
    """

    kind: ClassVar[str] = "dense"
    fill_x: Array
    fill_y: Array
    costs: Array
    phi: Array
    psi: Array
    omega: Array
    lambda1: float
    lambda2: float
    ridge: float
    u_basis: PotentialBasis
    v_basis: PotentialBasis
    joint_features: JointFeatures
    rank_tol: float
    max_rank: int | None = None
    nystrom: int | None = None
    independent_cost: float | None = None
    ground_cost: Cost = SQUARED_EUCLIDEAN
    offset: float = 0.0
    effective_size: float = np.inf

    def __post_init__(self) -> None:
        for name in ("lambda1", "lambda2", "ridge"):
            value = positive(getattr(self, name), name, or_zero=name == "ridge")
            object.__setattr__(self, name, value)
        for array in (self.fill_x, self.fill_y, self.costs, self.phi, self.psi, self.omega):
            read_only(array)

    def __repr__(self) -> str:
        return (
            f"Problem(d={self.dimension}, n_fill={self.n_fill}, rank={self.rank}, "
            f"lambda1={self.lambda1:g}, lambda2={self.lambda2:g}, ridge={self.ridge:g})"
        )

    @property
    def dimension(self) -> int:
        return self.fill_x.shape[1]

    @property
    def n_fill(self) -> int:
        """ℓ, the number of pairs."""
        return len(self.costs)

    @property
    def rank(self) -> int:
        """r, the side of B and S."""
        return len(self.phi)

    @cached_property
    def unit(self) -> float:
        """The size of a typical cost, by which every error is measured: the largest |cⱼ|.

        Where all are 0 it is F(0), the only other cost in the problem.
        """
        return float(np.abs(self.costs).max() or self.omega @ self.omega / (4 * self.lambda2) or 1)

    def rescaled(self, factor: float) -> Self:
        """The same SDP with its costs, θ, B and F multiplied by `factor`; γ stays as it is."""
        return replace(
            self,
            costs=self.costs * factor,
            lambda2=self.lambda2 / factor,
            ridge=self.ridge * factor,
            offset=self.offset * factor,
        )

    def from_rescaled(
        self, gamma: Array, B: Array, theta: Array, factor: float
    ) -> tuple[Array, Array, Array]:
        return gamma, B * factor, theta * factor

    @property
    def n_blocks(self) -> int:
        return 1

    @property
    def n_entries(self) -> int:
        return self.n_fill * (self.rank * (self.rank + 1) // 2 + len(self.omega))

    @property
    def shapes(self) -> Shapes:
        return Shapes((self.n_fill,), (self.rank, self.rank), self.omega.shape)

    def slack(self, gamma: Array) -> Array:
        """S, of shape (r, r)."""
        return dense.add_diagonal(dense.weighted_outer(self.phi, gamma), self.lambda1)

    def theta(self, gamma: Array) -> Array:
        """The (p,) potentials that γ implies: θ = (ω − Ψγ)/(2λ₂)."""
        return (self.omega - dense.matvec(self.psi, gamma)) / (2 * self.lambda2)

    def constraint_values(self, theta: Array) -> Array:
        """c − u − v at the pairs, of shape (ℓ,)."""
        return self.costs - dense.matvec(self.psi.T, theta)

    def sos_values(self, B: Array) -> Array:
        """ΦⱼᵀBΦⱼ, of shape (ℓ,)."""
        return dense.quadratic_forms(B, self.phi)

    def dual_value(self, gamma: Array) -> float:
        """F(γ), from Q's factor: expanding the square would cancel most of its digits."""
        theta = self.theta(gamma)
        return float(self.lambda2 * theta @ theta + (self.costs + self.ridge / 2 * gamma) @ gamma)

    def primal_value(self, theta: Array, trace: float, misfit: Array) -> float:
        """The primal objective, given tr B and the (ℓ,) misfit e."""
        value = self.omega @ theta - self.lambda1 * trace - self.lambda2 * theta @ theta
        return float(value - misfit @ misfit / (2 * self.ridge) if self.ridge else value)

    def potentials(self, theta: Array) -> tuple[Potential, Potential]:
        """The functions u and v whose coordinates are θ."""
        theta_u, theta_v = np.split(theta, [self.u_basis.size])
        return self.u_basis.potential(theta_u), self.v_basis.potential(theta_v)

    def implied_theta(self, gamma: Array, B: Array) -> Array:
        """θ(γ), or near an optimum, θ(γ) moved by least squares to meet the equalities.

        A solver that turns the quadratic into a cone leaves γ good only to √gap, and 1/λ₂ magnifies
        that, although its B is good to the gap itself.
        """
        theta, sos, trace = self.theta(gamma), self.sos_values(B), float(np.trace(B))

        def error(theta: Array) -> float:
            residual, primal, dual = self.measure(gamma, theta, sos, trace)
            return max(residual, abs(dual - primal) / (self.unit + abs(dual)))

        if not _EXACT < error(theta) < np.inf:
            return theta
        left, values, right = svd(self.psi, full_matrices=False)
        misfit = right @ (self.constraint_values(theta) - sos + self.ridge * gamma)
        # Damping keeps the solver's own residual from being fitted through tiny singular values.
        moves = [left @ (values / (values**2 + damping) * misfit) for damping in _DAMPINGS]
        best = min([theta, *(theta + move for move in moves)], key=error)
        return best if error(best) < _NEAR else theta

    def measure(
        self, gamma: Array, theta: Array, sos_values: Array, trace: float
    ) -> tuple[float, float, float]:
        """The relative residual and the primal and dual values, given ΦⱼᵀBΦⱼ and tr B."""
        misfit = self.constraint_values(theta) - sos_values
        residual = np.abs(misfit + self.ridge * gamma).max() / self.unit
        return float(residual), self.primal_value(theta, trace, misfit), self.dual_value(gamma)

    def judge(self, gamma: Array, B: Array, theta: Array) -> Certificate:
        slack, trace = self.slack(gamma), float(np.trace(B))
        if not np.isfinite(slack).all():
            return Certificate()
        residual, primal, dual = self.measure(gamma, theta, self.sos_values(B), trace)
        least = dense.least_eigenvalue(B), dense.least_eigenvalue(slack)
        # Floors under the traces: with B = 0, no S would be infeasible, and likewise for S = 0.
        deficit = max(0.0, -least[1])
        weights = (
            max(float(np.trace(slack)), self.lambda1),
            max(trace, self.unit * deficit / (self.lambda1 + deficit)),
        )
        return Certificate.of(self.unit, (primal, dual), residual, least, weights)

    def cost(self, theta: Array) -> float:
        """⟨u, ŵ_μ⟩ + ⟨v, ŵ_ν⟩: the objective without its penalties."""
        return float(self.omega @ theta) + self.offset

    def dual_potentials(self, theta: Array) -> DualPotentials:
        identity = Alignment.identity(self.dimension)
        return DualPotentials(identity, self.potentials(theta), self.ground_cost)

    def expansion(self, side: int, points: Array, order: int) -> tuple[Array, Array]:
        table = (self.u_basis, self.v_basis)[side].table(points, order)
        other = np.zeros((*table.shape[:-1], len(self.omega) - table.shape[-1]))
        return np.zeros(table.shape[:-1]), np.concatenate([table, other][:: 1 - 2 * side], axis=-1)

    def sos_model(self, B: Array, x: Array, y: Array) -> Array:
        def block(pairs: Array) -> Array:
            features = self.joint_features(*np.hsplit(pairs, 2))
            return np.einsum("ij,ij->j", features, B @ features)

        return map_blocks(block, np.hstack([x, y]), self.rank)

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        kernel = repr(self.joint_features.kernel)
        settings = {"family": f"d={self.dimension} {kernel}", "kernel": kernel}
        penalties = {"lambda1": self.lambda1, "lambda2": self.lambda2, "ridge": self.ridge}
        return settings | penalties, [self.costs, self.phi, self.psi, self.omega]

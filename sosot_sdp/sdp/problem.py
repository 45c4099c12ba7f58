"""The dense SDP between two marginals, with the potentials and the maps that θ stands for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array, read_only
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.bases import JointFeatures, PotentialBasis
from sosot_sdp.sdp.dense import DenseProblem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(DenseProblem):
    """The paper's dense SDP, as `build_problem` makes it. Its arrays are read-only.

    `dataclasses.replace(problem, lambda1=...)` changes λ₁, λ₂ or the ridge and keeps the factors.

    Attributes:
        fill_x, fill_y: (ℓ, d) the pairs.
        costs: (ℓ,) cⱼ = c(x̃ⱼ, ỹⱼ), for the `ground_cost` c.
        phi: (r, ℓ) Φ, the features of the sum of squares at the pairs.
        psi: (p, ℓ) Ψ, the potentials' features at the pairs.
        omega: (p,) ω, their means under μ and ν.
        lambda1, lambda2, ridge: λ₁, λ₂ and ρ.
        independent_cost: the cost of pairing μ and ν at random, if they have moments.
        offset: a constant in `cost`, which only the model of an unbalanced objective has.
        effective_size: that of the smaller sample, by which a model may be refused a file.
    """

    fill_x: Array
    fill_y: Array
    u_basis: PotentialBasis
    v_basis: PotentialBasis
    joint_features: JointFeatures
    rank_tol: float
    max_rank: int | None = None
    nystrom: int | None = None
    independent_cost: float | None = None
    ground_cost: Cost = SQUARED_EUCLIDEAN
    effective_size: float = np.inf

    def __post_init__(self) -> None:
        for array in (self.fill_x, self.fill_y, self.costs, self.phi, self.psi, self.omega):
            read_only(array)
        super().__post_init__()

    def __repr__(self) -> str:
        return (
            f"Problem(d={self.dimension}, n_fill={self.n_fill}, rank={self.rank}, "
            f"lambda1={self.lambda1:g}, lambda2={self.lambda2:g}, ridge={self.ridge:g})"
        )

    @property
    def dimension(self) -> int:
        return self.fill_x.shape[1]

    @property
    def places(self) -> Array:
        return np.hstack([self.fill_x, self.fill_y])

    def potentials(self, theta: Array) -> tuple[Potential, Potential]:
        """The functions u and v whose coordinates are θ."""
        theta_u, theta_v = np.split(theta, [self.u_basis.size])
        return self.u_basis.potential(theta_u), self.v_basis.potential(theta_v)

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
        settings, arrays = super().contents()
        return settings | {"family": f"d={self.dimension} {kernel}", "kernel": kernel}, arrays

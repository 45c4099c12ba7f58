"""The block SDP: one small sum of squares for each pair. docs/sdps.md derives it.

With u = θᵀψ, gⱼ = xⱼ − yⱼ − ∇u(xⱼ) and H = I − ∇²u, in aligned units:

    primal   max  ωᵀθ + Σ wⱼvⱼ − λ₂‖θ‖² − ½(θ − θ₀)ᵀP(θ − θ₀) + offset
             s.t. Bⱼ = [[2(cⱼ − u(xⱼ) − vⱼ), gⱼᵀ], [gⱼ, H(xⱼ)]] ⪰ 0     at each pair
                  H(zₖ) − αI ⪰ 0                                        at each checked point
    dual     min  F(γ), over a moment matrix γⱼ ⪰ 0 for each block, whose corner is wⱼ

The blocks are given as tables, so a pair's may be written along directions of its own. Any other
bound is stored like a pair's block, with a weight of 0 and g = 0. So B and γ are each one
(ℓ + K, r + 1, r + 1) array, with the pairs first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import cho_solve

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, positive
from sosot_sdp.geometry.aligned_cost import AlignedCost
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.space import Space
from sosot_sdp.sdp.certificate import Certificate
from sosot_sdp.sdp.program import Program, Shapes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BlockProblem(Program):
    """The block SDP, as `estimate` makes it. Its arrays are in aligned units; its solution's cost,
    potentials and maps are in the user's.

    Attributes:
        space: the m features ψ.
        side: whose potential θ is: 0 for the source's, 1 for the target's. The other is its
            c-transform, searched from `anchors`.
        at_zero: (ℓ + K, r + 1, r + 1) C, the blocks at θ = 0 and v = 0. Their lower right parts are
            positive definite, since the in-house methods start there.
        values, gradients: (ℓ, m) ψ(xⱼ), and (ℓ, r, m) its derivatives along r ≤ d directions.
        hessians: (ℓ + K, r(r + 1)/2, m) what θ takes from each block's lower right part: ∇²ψ, in
            the order of `np.triu_indices(r)`.
        weights: (ℓ,) w, which sum to one.
        omega: (m,) ω.
        centre, proximal: (m,) θ₀ and (m, m) P.
        offset: what makes the objective at θ₀ the semi-dual of all the data, less the penalty.
        effective_size: that of the smaller sample, by which a model may be refused a file.
    """

    kind: ClassVar[str] = "block"
    unit: ClassVar[float] = 1.0  # an aligned column's mean variance
    space: Space
    side: int
    at_zero: Array
    values: Array
    gradients: Array
    hessians: Array
    weights: Array
    omega: Array
    lambda2: float
    centre: Array
    proximal: Array
    offset: float
    anchors: Array
    alignment: Alignment
    effective_size: float = np.inf

    def __post_init__(self) -> None:
        positive(self.lambda2, "lambda2")
        size, pairs, side = self.space.size, self.n_fill, self.rank - 1
        shapes = {"values": (pairs, size), "gradients": (pairs, side, size)}
        shapes |= {"hessians": (self.n_blocks, side * (side + 1) // 2, size)}
        shapes |= {"proximal": (size, size)}
        for name, shape in {**shapes, "omega": (size,), "centre": (size,)}.items():
            if (given := np.shape(getattr(self, name))) != shape:
                raise InputError(f"{name} has shape {given}; this problem needs {shape}.")

    def __repr__(self) -> str:
        return (
            f"BlockProblem(d={self.dimension}, n_fill={self.n_fill}, blocks={self.n_blocks}, "
            f"features={self.space.size}, lambda2={self.lambda2:g})"
        )

    @property
    def dimension(self) -> int:
        return self.space.dimension

    @property
    def n_fill(self) -> int:
        """ℓ, the number of pairs."""
        return len(self.weights)

    @property
    def n_blocks(self) -> int:
        """ℓ + K: a block for each pair and for each checked point."""
        return len(self.at_zero)

    @property
    def rank(self) -> int:
        """The side of a block, r + 1."""
        return self.at_zero.shape[1]

    @property
    def n_entries(self) -> int:
        return self.n_blocks * self.rank**2 * self.space.size

    @property
    def independent_cost(self) -> float | None:
        return self.alignment.independent_cost if self.alignment.is_quadratic else None

    @property
    def cost_scale(self) -> float:
        return self.alignment.scale**2

    @property
    def shapes(self) -> Shapes:
        """The shapes of γ, B and θ: (ℓ + K, r + 1, r + 1) twice, and (m,)."""
        blocks = (self.n_blocks, self.rank, self.rank)
        return Shapes(blocks, blocks, self.omega.shape)

    @property
    def costs(self) -> Array:
        """(ℓ,) cⱼ − u(xⱼ) at θ = 0."""
        return self.at_zero[: self.n_fill, 0, 0] / 2

    @cached_property
    def places(self) -> np.ndarray:
        """(d, d) where each entry of a symmetric matrix is in that order."""
        i, j = np.triu_indices(self.rank - 1)
        places = np.empty((self.rank - 1,) * 2, int)
        places[i, j] = places[j, i] = np.arange(len(i))
        return places

    @cached_property
    def quadratic(self) -> Array:
        """(m, m) Q = P + 2λ₂I, the curvature of the objective."""
        return self.proximal + 2 * self.lambda2 * np.eye(len(self.omega))

    @cached_property
    def quadratic_factor(self) -> Array:
        """The lower Cholesky factor of Q."""
        return np.asarray(np.linalg.cholesky(self.quadratic), np.float64)

    def bends(self, theta: Array) -> Array:
        """(ℓ + K, d, d) ∇²u."""
        packed = self.hessians.reshape(-1, len(theta)) @ theta
        return packed.reshape(self.hessians.shape[:2])[:, self.places]

    def jacobians(self, theta: Array) -> Array:
        """(ℓ + K, d, d) the blocks' lower right parts: H at the pairs, then H − αI."""
        return self.at_zero[:, 1:, 1:] - self.bends(theta)

    def slopes(self, theta: Array) -> Array:
        """(ℓ, d) gⱼ."""
        moves = self.gradients.reshape(-1, len(theta)) @ theta
        return self.at_zero[: self.n_fill, 0, 1:] - moves.reshape(self.gradients.shape[:2])

    def blocks(self, theta: Array, v: Array) -> Array:
        """B, from (m,) θ and (ℓ,) v."""
        B, pairs = np.zeros(self.shapes.B), slice(self.n_fill)
        B[pairs, 0, 0] = 2 * (self.costs - self.values @ theta - v)
        B[pairs, 0, 1:] = B[pairs, 1:, 0] = self.slopes(theta)
        B[:, 1:, 1:] = self.jacobians(theta)
        return B

    def partner_values(self, theta: Array, B: Array) -> Array:
        """(ℓ,) the v that the corners of B hold."""
        return self.costs - self.values @ theta - B[: self.n_fill, 0, 0] / 2

    def adjoint(self, gamma: Array) -> Array:
        """(m,) Σⱼ of ψ's Taylor polynomial at xⱼ, averaged under the moments γⱼ."""
        pairs, size = gamma[: self.n_fill], len(self.omega)
        first = pairs[:, 0, 0] @ self.values
        first += pairs[:, 0, 1:].ravel() @ self.gradients.reshape(-1, size)
        return first + self.bend_adjoint(gamma[:, 1:, 1:])

    def bend_adjoint(self, spreads: Array) -> Array:
        """(m,) ½ Σⱼ ⟨spreadⱼ, ∇²ψ⟩, for symmetric (ℓ + K, d, d) matrices."""
        i, j = np.triu_indices(self.rank - 1)
        packed = spreads[:, i, j] * np.where(i == j, 0.5, 1.0)
        return packed.ravel() @ self.hessians.reshape(-1, len(self.omega))

    def objective_slope(self, theta: Array) -> Array:
        """(m,) the gradient of the objective in θ."""
        return self.omega - 2 * self.lambda2 * theta - self.proximal @ (theta - self.centre)

    def primal_value(self, theta: Array, v: Array) -> float:
        step = theta - self.centre
        penalties = self.lambda2 * theta @ theta + step @ self.proximal @ step / 2
        return float(self.omega @ theta + self.weights @ v - penalties + self.offset)

    def dual_value(self, gamma: Array) -> float:
        """F(γ): the Lagrangian's largest value, written about θ₀ so that little cancels."""
        imbalance, zero = self._imbalance(gamma), np.zeros(self.n_fill)
        return float(
            self.primal_value(self.centre, zero)
            + np.vdot(gamma, self.blocks(self.centre, zero)) / 2
            + imbalance @ self.solve_quadratic(imbalance) / 2
        )

    def solve_quadratic(self, vector: Array) -> Array:
        """Q⁻¹ vector."""
        return cho_solve((self.quadratic_factor, True), vector, check_finite=False)

    def implied_theta(self, gamma: Array, B: Array) -> Array:
        return self.centre + self.solve_quadratic(self._imbalance(gamma))

    def judge(self, gamma: Array, B: Array, theta: Array) -> Certificate:
        v = self.partner_values(theta, B)
        misfit = B - self.blocks(theta, v)
        misfit[:, 0, 0] = 0
        masses = gamma[:, 0, 0] - np.pad(self.weights, (0, self.n_blocks - self.n_fill))
        residual = float(max(np.abs(misfit).max(initial=0), np.abs(masses).sum()))
        in_B, in_S = (np.asarray(np.linalg.eigvalsh(m)[:, 0], np.float64) for m in (B, gamma))
        # As in the dense SDP, floors under the traces keep a zero block from excusing the other.
        weights = (
            np.maximum(np.einsum("kii->k", gamma), 1 / max(1, self.n_blocks)) / 2,
            np.maximum(np.einsum("kii->k", B), self.unit) / 2,
        )
        values = self.primal_value(theta, v), self.dual_value(gamma)
        return Certificate.of(self.unit, values, residual, (in_B, in_S), weights)

    def cost(self, theta: Array) -> float:
        """The objective with the best v and without λ₂‖θ‖²: the SDP's value of the semi-dual."""
        if not np.isfinite(theta).all():
            return np.nan
        slopes = self.slopes(theta)
        inverses = np.linalg.pinv(self.jacobians(theta)[: self.n_fill], hermitian=True)
        dips = np.einsum("ja,jab,jb->j", slopes, inverses, slopes) / 2
        return self.cost_of(
            self.primal_value(theta, self.costs - self.values @ theta - dips), theta
        )

    def cost_of(self, primal_value: float, theta: Array) -> float:
        aligned = primal_value + self.lambda2 * float(theta @ theta)
        return self.alignment.gaussian_cost + self.alignment.scale**2 * aligned

    def dual_potentials(self, theta: Array) -> DualPotentials:
        potential = self.space.potential(theta)
        return DualPotentials.from_one_side(self.alignment, potential, self.side, self.anchors)

    def is_affine(self, side: int) -> bool:
        return side == self.side

    def expansion(self, side: int, points: Array, order: int) -> tuple[Array, Array]:
        if side == self.side:
            table = self.space.table(points, order)
            return self.space.at_zero(table), table
        at_centre, table = self._conjugate_expansion(points, order)
        return at_centre - table @ self.centre, table

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        settings = {"family": f"block d={self.dimension}", "lambda2": self.lambda2}
        features = [self.values, self.gradients, self.hessians]
        objective = [self.weights, self.omega, self.centre, self.proximal, self.offset]
        return settings, [self.at_zero, *features, *objective]

    def _imbalance(self, gamma: Array) -> Array:
        return self.objective_slope(self.centre) - self.adjoint(gamma)

    def _conjugate_expansion(self, y: Array, order: int) -> tuple[Array, Array]:
        """A derivative of uᶜ at θ₀, and its own derivative in θ, by the envelope theorem."""
        potential, cost = self.space.potential(self.centre), AlignedCost(self.alignment, self.side)
        values, x = Conjugate(potential, self.anchors, cost=cost).minimise(y)
        if order == 0:
            return values, -self.space.table(x, 0)
        inverses = np.linalg.inv(np.eye(self.dimension) - potential.derivatives(x)[2])
        moves = inverses @ self.space.table(x, 1)  # of the minimisers
        if order == 1:
            return y - x, -moves
        step, identity = 1e-5, np.eye(self.dimension)
        thirds = [
            (potential.derivatives(x + shift)[2] - potential.derivatives(x - shift)[2]) / (2 * step)
            for shift in step * identity
        ]
        bends = self.space.table(x, 2) + np.einsum("cnab,ncm->nabm", thirds, moves)
        changes = np.einsum("nab,nbcm,ncd->nadm", inverses, bends, inverses, optimize=True)
        return identity - inverses, -changes

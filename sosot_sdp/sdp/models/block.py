"""The block SDP's primal and dual as CVXPY problems.

Both are written in coordinates z with θ = Tz, in which the objective's curvature is about the
identity. A first-order solver needs that, and cannot find it by scaling rows and columns.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from sosot_sdp._support import memory
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.models.base import Coordinates, Formulation, filled, semidefinite


@dataclass(frozen=True, eq=False)
class BlockPrimal(Formulation):
    """The primal of `BlockProblem`.

    Attributes:
        theta: (m,) the potential's coordinates.
        partner_values: (ℓ,) the vⱼ.
        cost: the estimate, in the user's units.
        psd: Bⱼ ⪰ 0 at the pairs; γ is twice its `dual_value`.
        monotone: the Jacobian's bound at the checked points. Either is None if it has no blocks.
    """

    data: BlockProblem
    theta: cp.Expression
    partner_values: cp.Expression
    cost: cp.Expression
    psd: cp.Constraint | None
    monotone: cp.Constraint | None

    @property
    def B(self) -> cp.Expression | None:
        """(ℓ, d + 1, d + 1) the pairs' blocks."""
        return None if self.psd is None else self.psd.args[0]

    def point(self) -> Point | None:
        if self.theta.value is None:
            return None
        data = self.data
        gamma = np.zeros(data.shapes.gamma)
        for constraint, part in zip((self.psd, self.monotone), _parts(data, gamma), strict=True):
            if constraint is not None:
                part[...] = 2 * filled(constraint.dual_value, part.shape)
        v = filled(self.partner_values.value, data.weights.shape)
        return Point.of(data, gamma, data.blocks(self.theta.value, v), self.theta.value)

    def values_at(self, point: Point) -> dict[int, Array]:
        z, basis = self.coordinates[:2]
        values: dict[int, Any] = {z.id: np.linalg.solve(basis, point.theta)}
        values |= {
            v.id: self.data.partner_values(point.theta, point.B)
            for v in self.partner_values.variables()
        }
        cones = zip((self.psd, self.monotone), _parts(self.data, point.gamma), strict=True)
        return values | {cone.id: part / 2 for cone, part in cones if cone is not None}


@dataclass(frozen=True, eq=False)
class BlockDual(Formulation):
    """The dual of `BlockProblem`.

    Attributes:
        gamma: (ℓ, d + 1, d + 1) the pairs' moment matrices.
        spreads: (K, d, d) the checked points' multipliers. Either is None if it has no blocks.
        balance: the moments match ω, up to the penalty. θ is T times its `dual_value`, negated.
        masses: the corners of γ are the weights.
    """

    data: BlockProblem
    gamma: cp.Expression | None
    spreads: cp.Expression | None
    balance: cp.Constraint
    masses: cp.Constraint | None
    basis: Array

    def point(self) -> Point | None:
        if self.coordinates.variable.value is None:
            return None
        data = self.data
        gamma = np.zeros(data.shapes.gamma)
        for moments, part in zip((self.gamma, self.spreads), _parts(data, gamma), strict=True):
            if moments is not None:
                part[...] = filled(moments.value, part.shape)
        theta = -self.basis @ filled(self.balance.dual_value, data.omega.shape)
        v = np.empty(0)
        if self.masses is not None:
            v = -filled(self.masses.dual_value, data.weights.shape) * _typical_count(data)
        return Point.of(data, gamma, data.blocks(theta, v), theta)

    def values_at(self, point: Point) -> dict[int, Array]:
        data, count = self.data, _typical_count(self.data)
        values: dict[int, Any] = {}
        values[self.coordinates.variable.id] = data.quadratic_factor.T @ point.theta
        values[self.balance.id] = -np.linalg.solve(self.basis, point.theta)
        if self.masses is not None:
            values[self.masses.id] = -data.partner_values(point.theta, point.B) / count
        cones = iter(self.problem.constraints[1:])
        for moments, blocks in zip(_parts(data, point.gamma), _parts(data, point.B), strict=True):
            if len(moments):
                cone, packed = next(cones), count * moments[:, *np.triu_indices(moments.shape[1])]
                values[cone.variables()[0].id] = (packed @ _mixing(packed.shape[1])).ravel()
                values[cone.id] = blocks / (2 * count)
        return values


def block_primal(problem: BlockProblem) -> BlockPrimal:
    basis, count = _basis(problem), problem.n_fill
    z = cp.Variable(len(basis), name="z")
    v = cp.Variable(count, name="v") if count else cp.Constant(np.empty(0))
    constraints: list[cp.Constraint | None] = []
    for is_pair, (constants, operator) in zip((True, False), _stacks(problem, basis), strict=True):
        blocks, side = constants.shape[:2]
        if not blocks:
            constraints.append(None)
            continue
        entries = constants.ravel() - _unpacking(blocks, side) @ operator @ z
        if is_pair:
            entries -= 2 * _corners(blocks, side**2).T @ v
        constraints.append(semidefinite(entries, blocks, side))
    linear, constant = _objective_at_zero(problem)
    value = (linear @ basis) @ z + constant + (problem.weights @ v if count else 0)
    objective = value - cp.sum_squares(problem.quadratic_factor.T @ basis @ z) / 2
    proximal = cp.quad_form(z, cp.psd_wrap(basis.T @ problem.proximal @ basis)) / 2
    cost = problem.alignment.gaussian_cost + problem.alignment.scale**2 * (value - proximal)
    program = cp.Problem(cp.Maximize(objective), [c for c in constraints if c is not None])
    return BlockPrimal(
        program,
        problem,
        basis @ z,
        v,
        cost,
        *constraints,
        coordinates=Coordinates(z, basis, np.zeros(len(basis))),
        formulation="primal",
    )


def block_dual(problem: BlockProblem) -> BlockDual:
    """min ½‖s‖² + ½⟨C, γ⟩ + constant  s.t.  Ls + A*γ = the objective's slope at 0, with Q = LLᵀ."""
    basis, share = _basis(problem), 1 / _typical_count(problem)
    s = cp.Variable(len(basis), name="s")
    linear, constant = _objective_at_zero(problem)
    objective = cp.sum_squares(s) / 2 + constant
    moments = basis.T @ problem.quadratic_factor @ s
    cones: list[cp.Constraint] = []
    matrices: list[cp.Expression | None] = []
    masses = None
    for is_pair, (constants, operator) in zip((True, False), _stacks(problem, basis), strict=True):
        blocks, side = constants.shape[:2]
        if not blocks:
            matrices.append(None)
            continue
        unpacking, mixing = _unpacking(blocks, side), _mixing(side * (side + 1) // 2)
        # In units of a pair's weight, so that the cones hold numbers near 1.
        variable = cp.Variable(unpacking.shape[1], name="gamma" if is_pair else "spreads")
        to_packed = sparse.kron(sparse.eye_array(blocks), mixing, format="csr")
        cones.append(semidefinite((unpacking @ to_packed) @ variable, blocks, side))
        matrices.append(share * cones[-1].args[0])
        objective += (share / 2 * constants.ravel() @ unpacking @ to_packed) @ variable
        weighted = operator * (share / 2 * unpacking.sum(axis=0))[:, None]
        mixed = mixing.T @ weighted.reshape(blocks, len(mixing), -1)
        moments += mixed.reshape(operator.shape).T @ variable
        if is_pair:
            masses = to_packed[:: len(mixing)] @ variable == problem.weights / share
    balance = moments == linear @ basis
    constraints = [balance, *cones, *([] if masses is None else [masses])]
    to_theta = solve_triangular(problem.quadratic_factor, np.eye(len(basis)), lower=True).T
    return BlockDual(
        cp.Problem(cp.Minimize(objective), constraints),
        problem,
        matrices[0],
        matrices[1],
        balance,
        masses,
        basis,
        coordinates=Coordinates(s, to_theta, np.zeros(len(basis))),
        formulation="dual",
    )


def _typical_count(problem: BlockProblem) -> int:
    return max(1, problem.n_fill)


def _parts(problem: BlockProblem, stack: Array) -> tuple[Array, Array]:
    """Views of the pairs' blocks, and of the part of the checked points' that is not 0."""
    return stack[: problem.n_fill], stack[problem.n_fill :, 1:, 1:]


def _objective_at_zero(problem: BlockProblem) -> tuple[Array, float]:
    zero = np.zeros(len(problem.omega))
    return problem.objective_slope(zero), problem.primal_value(zero, np.zeros(problem.n_fill))


def _basis(problem: BlockProblem) -> Array:
    """T, with Tᵀ(Q + Σ wⱼ∇ψᵀ∇ψ)T = I."""
    memory.require(
        60.0 * problem.n_entries,
        f"A CVXPY model with {problem.n_blocks:,} blocks of side {problem.rank}",
        "Use fewer pairs in fill, or solve with backend='ipm', which needs no model.",
    )
    size = len(problem.omega)
    rows = (np.sqrt(problem.weights)[:, None, None] * problem.gradients).reshape(-1, size)
    factor = np.linalg.cholesky(problem.quadratic + rows.T @ rows)
    return solve_triangular(factor, np.eye(size), lower=True).T


def _stacks(problem: BlockProblem, basis: Array) -> list[tuple[Array, Array]]:
    """For the pairs and for the checked points: the blocks at θ = 0 and v = 0, and the matrix
    whose product with z is taken from their upper triangles.
    """
    count, size = problem.n_fill, len(basis)
    constants = _parts(problem, problem.blocks(np.zeros(size), np.zeros(count)))
    rows = [2 * problem.values[:, None], problem.gradients, problem.hessians[:count]]
    operators = np.concatenate(rows, axis=1), problem.hessians[count:]
    return [(c, a.reshape(-1, size) @ basis) for c, a in zip(constants, operators, strict=True)]


def _unpacking(count: int, side: int) -> sparse.csr_array:
    """From the upper triangles of `count` matrices to all their entries."""
    i, j = np.triu_indices(side)
    places = np.empty((side, side), int)
    places[i, j] = places[j, i] = np.arange(len(i))
    columns = (len(i) * np.arange(count)[:, None] + places.ravel()).ravel()
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))


def _corners(count: int, width: int) -> sparse.csr_array:
    """Picks the first of each block's `width` entries."""
    return sparse.eye_array(count * width, format="csr")[::width]


def _mixing(width: int) -> Array:
    """A reflection with no zero in it, from a block's variables to its upper triangle.

    A sparse factorisation then takes the block as one dense node. Otherwise it eliminates the
    variables one at a time, which makes Clarabel several times slower.
    """
    return np.eye(width) - 2 / width if width > 2 else np.eye(width)

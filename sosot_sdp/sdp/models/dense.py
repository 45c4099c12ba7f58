"""The dense SDP's primal and dual as CVXPY problems."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from sosot_sdp._support import memory
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.models.base import Coordinates, Formulation, filled
from sosot_sdp.sdp.preconditioners import Scaling, change_of_basis, inverse_features


@dataclass(frozen=True, eq=False)
class DensePrimal(Formulation):
    """max ωᵀθ − λ₁ tr B − λ₂‖θ‖²  s.t.  c − u − v − ΦᵀBΦ = 0,  B ⪰ 0.

    Attributes:
        basis: (r, r) the cone's change of basis T.
        theta: (p,) the potentials' coordinates.
        B: (r, r) symmetric; the variable itself unless the model is scaled.
        potentials: (ℓ,) u(x̃ⱼ) + v(ỹⱼ).
        cost: the estimate, ωᵀθ.
        equality: the ℓ equalities; γ is minus its `dual_value`.
        psd: B ⪰ 0.
    """

    data: DenseProblem
    basis: Array
    theta: cp.Variable
    B: cp.Expression
    potentials: cp.Expression
    cost: cp.Expression
    equality: cp.Constraint
    psd: cp.Constraint
    formulation: str = field(default="primal", kw_only=True)

    def point(self) -> Point | None:
        if self.theta.value is None:
            return None
        # A problem built on this one may have left out B or the equalities.
        shapes = self.data.shapes
        gamma = -filled(self.equality.dual_value, shapes.gamma)
        return Point.of(self.data, gamma, filled(self.B.value, shapes.B), self.theta.value)

    def values_at(self, point: Point) -> dict[int, Array]:
        return {
            self.theta.id: point.theta,
            self.psd.variables()[0].id: _in_basis(self.basis, point.B),
            self.equality.id: -point.gamma,
            self.psd.id: self.basis @ self.data.slack(point.gamma) @ self.basis.T,
        }


@dataclass(frozen=True, eq=False)
class DenseDual(Formulation):
    """min F(γ)  s.t.  S = Φ diag(γ) Φᵀ + λ₁I ⪰ 0.

    Attributes:
        gamma: (ℓ,).
        S: (r, r).
        cost: the estimate, (q² − γᵀw)/(2λ₂).
        psd: S ⪰ 0; unless the model is scaled, B is its `dual_value`.
    """

    data: DenseProblem
    basis: Array
    gamma: cp.Variable
    S: cp.Expression
    cost: cp.Expression
    psd: cp.Constraint
    formulation: str = field(default="dual", kw_only=True)

    def point(self) -> Point | None:
        if self.gamma.value is None:
            return None
        B = filled(self.psd.dual_value, self.basis.shape)
        return Point.of(self.data, self.gamma.value, self.basis.T @ B @ self.basis)

    def values_at(self, point: Point) -> dict[int, Array]:
        return {self.gamma.id: point.gamma, self.psd.id: _in_basis(self.basis, point.B)}


class Penalties(NamedTuple):
    """λ₁, λ₂ and the dual's 1/√(4λ₂): numbers, or CVXPY's parameters."""

    lambda1: Any
    lambda2: Any
    weight: Any

    @classmethod
    def of(cls, problem: DenseProblem) -> "Penalties":
        return cls(problem.lambda1, problem.lambda2, 1 / np.sqrt(4 * problem.lambda2))


class PathModel:
    """One CVXPY problem for every λ, which CVXPY therefore compiles once."""

    def __init__(self, problem: DenseProblem, formulation: str, scaling: Scaling) -> None:
        self._parameters = Penalties(*(cp.Parameter(nonneg=True) for _ in Penalties._fields))
        make = dense_dual if formulation == "dual" else dense_primal
        self._model = make(problem, scaling, self._parameters)

    def at(self, problem: DenseProblem) -> Formulation:
        """For the same problem with other λ. Only its `problem` and `point` follow them."""
        for parameter, value in zip(self._parameters, Penalties.of(problem), strict=True):
            parameter.value = value
        return replace(self._model, data=problem)


def dense_primal(
    problem: DenseProblem, scaling: Scaling, penalties: Penalties | None = None
) -> DensePrimal:
    lambda1, lambda2, _ = penalties or Penalties.of(problem)
    basis = change_of_basis(problem, scaling)
    outer, shared = _constraint_matrices(problem, basis, scaling)
    theta = cp.Variable(len(problem.omega), name="theta")
    variable = cp.Variable(basis.shape, symmetric=True, name="B")
    B = variable if scaling is None else basis.T @ variable @ basis
    trace = cp.sum(cp.multiply(basis @ basis.T, variable))
    potentials, cost = problem.psi.T @ theta, problem.omega @ theta + problem.offset
    objective = cost - lambda1 * trace - lambda2 * cp.sum_squares(theta)
    residual = problem.costs - potentials - outer.T @ cp.vec(variable, order="F")
    links = []
    if shared:
        mean, link = _named(cp.sum(variable) / problem.n_fill)
        residual, links = residual - shared * problem.n_fill * mean, [link]
    if problem.ridge:
        # e/√ρ is the variable, so that no coefficient is as large as 1/ρ.
        misfit = cp.Variable(problem.n_fill, name="misfit")
        objective -= cp.sum_squares(misfit) / 2
        residual -= np.sqrt(problem.ridge) * misfit
    equality, psd = residual == 0, variable >> 0
    program = cp.Problem(cp.Maximize(objective), [equality, psd, *links])
    coordinates = Coordinates(theta, np.eye(theta.size), np.zeros(theta.size), problem.unit)
    parts = (basis, theta, B, potentials, cost, equality, psd)
    return DensePrimal(program, problem, *parts, coordinates=coordinates)


def dense_dual(
    problem: DenseProblem, scaling: Scaling, penalties: Penalties | None = None
) -> DenseDual:
    lambda1, _, weight = penalties or Penalties.of(problem)
    basis = change_of_basis(problem, scaling)
    outer, shared = _constraint_matrices(problem, basis, scaling)
    gamma = cp.Variable(problem.n_fill, name="gamma")
    # Q is singular, so CVXPY gets its factor: quad_form's check for Q ⪰ 0 can fail on it.
    imbalance = problem.omega - problem.psi @ gamma
    objective = cp.sum_squares(weight * imbalance) + problem.costs @ gamma
    if problem.ridge:
        objective += problem.ridge / 2 * cp.sum_squares(gamma)
    half = cp.reshape(outer @ gamma, basis.shape, order="F") + lambda1 * (basis @ basis.T)
    links = []
    if shared:
        total, link = _named(cp.sum(gamma))
        half, links = half + shared * total, [link]
    # `half >> 0` should mean the same, but CVXOPT and SDPA are then given a different problem.
    S = (half + half.T) / 2
    psd = S >> 0
    if scaling is not None:
        inverse = np.linalg.inv(basis)
        S = inverse @ S @ inverse.T
    cost = problem.omega @ imbalance / (2 * problem.lambda2) + problem.offset
    program = cp.Problem(cp.Minimize(objective), [psd, *links])
    half_inverse = 1 / (2 * problem.lambda2)
    coordinates = Coordinates(gamma, -half_inverse * problem.psi, half_inverse * problem.omega)
    parts = (basis, gamma, S, cost, psd)
    return DenseDual(program, problem, *parts, coordinates=coordinates)


def _in_basis(basis: Array, B: Array) -> Array:
    """The B′ with B = TᵀB′T."""
    return np.linalg.solve(basis.T, np.linalg.solve(basis.T, B).T)


def _named(value: cp.Expression) -> tuple[cp.Variable, cp.Constraint]:
    """A variable for a long sum, which CVXPY would otherwise write out at each use."""
    variable = cp.Variable(name="sum")
    return variable, variable == value


def _constraint_matrices(
    problem: DenseProblem, basis: Array, scaling: Scaling
) -> tuple[sparse.csc_array, float]:
    """The (r², ℓ) matrix of the vec(ΦⱼΦⱼᵀ) in that basis, less a number that every entry has."""
    if scaling != "inverse":
        return _outer_products(basis @ problem.phi), 0.0
    (own, shared), size = inverse_features(problem), problem.n_fill
    pairs, identity, ones = np.arange(size), sparse.eye_array(size), np.ones((size, 1))
    corners = sparse.csc_array((np.ones(size), (pairs * (size + 1), pairs)), (size**2, size))
    crosses = sparse.kron(identity, ones) + sparse.kron(ones, identity)
    return sparse.csc_array(own**2 * corners + own * shared * crosses), shared**2


def _outer_products(phi: Array) -> sparse.csc_array:
    """The (r², ℓ) matrix whose column j is vec(ΦⱼΦⱼᵀ), folded onto one triangle."""
    rank, count = phi.shape
    memory.require(
        20 * float(np.sum(np.count_nonzero(phi, axis=0) ** 2.0)),
        f"A CVXPY model with {count:,} pairs at rank {rank:,}",
        "Set max_rank, or solve with backend='ipm', which needs no model.",
    )
    columns, rows = np.triu_indices(rank)
    places, weights = rows + rank * columns, np.where(rows == columns, 1.0, 2.0)
    blocks = []
    for block in memory.row_blocks(count, len(rows)):
        folded = sparse.csr_array(phi.T[block][:, rows] * phi.T[block][:, columns] * weights)
        blocks.append(
            sparse.csr_array(
                (folded.data, places[folded.indices], folded.indptr), (folded.shape[0], rank**2)
            )
        )
    return sparse.vstack(blocks, format="csr").T

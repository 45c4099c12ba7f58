"""The linear program's primal and dual as CVXPY problems."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.linear import LinearProblem
from sosot_sdp.sdp.models.base import Coordinates, Formulation, filled


@dataclass(frozen=True, eq=False)
class LinearPrimal(Formulation):
    """max ωᵀθ − λ₂‖θ‖²  s.t.  c − Ψᵀθ ≥ 0. γ is the `dual_value` of `nonnegative`."""

    data: LinearProblem
    theta: cp.Variable
    cost: cp.Expression
    nonnegative: cp.Constraint
    formulation: str = field(default="primal", kw_only=True)

    def point(self) -> Point | None:
        if (theta := self.theta.value) is None:
            return None
        gamma = filled(self.nonnegative.dual_value, self.data.shapes.gamma)
        return Point.of(self.data, gamma, self.data.constraint_values(theta), theta)

    def values_at(self, point: Point) -> dict[int, Array]:
        return {self.theta.id: point.theta, self.nonnegative.id: point.gamma}


@dataclass(frozen=True, eq=False)
class LinearDual(Formulation):
    """min cᵀγ + λ₂‖θ‖²  s.t.  Ψγ + 2λ₂θ = ω (`balance`),  γ ≥ 0 (`nonnegative`)."""

    data: LinearProblem
    gamma: cp.Variable
    theta: cp.Variable
    cost: cp.Expression
    balance: cp.Constraint
    nonnegative: cp.Constraint
    formulation: str = field(default="dual", kw_only=True)

    def point(self) -> Point | None:
        if self.gamma.value is None:
            return None
        # As the multiplier of the balance, θ has digits that 1/λ₂ would take from the variable.
        theta = -filled(self.balance.dual_value, self.data.shapes.theta)
        return Point.of(self.data, self.gamma.value, self.data.constraint_values(theta), theta)

    def values_at(self, point: Point) -> dict[int, Array]:
        values = {self.gamma.id: point.gamma, self.theta.id: point.theta}
        return values | {self.balance.id: -point.theta, self.nonnegative.id: point.B}


def linear_primal(problem: LinearProblem) -> LinearPrimal:
    theta = cp.Variable(len(problem.omega), name="theta")
    value, nonnegative = problem.omega @ theta, problem.psi.T @ theta <= problem.costs
    program = cp.Problem(
        cp.Maximize(value - problem.lambda2 * cp.sum_squares(theta)), [nonnegative]
    )
    parts = theta, value + problem.offset, nonnegative
    return LinearPrimal(program, problem, *parts, coordinates=_coordinates(theta, problem))


def linear_dual(problem: LinearProblem) -> LinearDual:
    gamma, theta = (
        cp.Variable(problem.n_fill, name="gamma"),
        cp.Variable(len(problem.omega), name="theta"),
    )
    balance, nonnegative = (
        problem.psi @ gamma + 2 * problem.lambda2 * theta == problem.omega,
        gamma >= 0,
    )
    objective = cp.Minimize(problem.costs @ gamma + problem.lambda2 * cp.sum_squares(theta))
    parts = gamma, theta, problem.omega @ theta + problem.offset, balance, nonnegative
    program = cp.Problem(objective, [balance, nonnegative])
    return LinearDual(program, problem, *parts, coordinates=_coordinates(theta, problem))


def _coordinates(theta: cp.Variable, problem: LinearProblem) -> Coordinates:
    return Coordinates(theta, np.eye(theta.size), np.zeros(theta.size), problem.unit)

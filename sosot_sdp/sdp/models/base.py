"""What every CVXPY model offers: its potentials and maps as expressions, and its solution."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from sosot_sdp._support.errors import AccuracyWarning, InputError, UnverifiedWarning, warn
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.expressions import affine_form
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, SdpSolution, Status

_STATUSES = {
    cp.OPTIMAL: Status.CONVERGED,
    cp.OPTIMAL_INACCURATE: Status.STALLED,
    cp.USER_LIMIT: Status.ITERATION_LIMIT,
}
# A first-order expression that is off by more than this share of its range misleads.
_LINEARISATION_ERROR = 1e-3
_SKEW = 1e-8  # of a matrix's range: more than rounding


class Coordinates(NamedTuple):
    """θ = matrix @ variable + offset. `size` is that of the variable's typical entry."""

    variable: cp.Variable
    matrix: Array
    offset: Array
    size: float = 1.0


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """A plain `cvxpy.Problem`, with the SDP's data beside it."""

    problem: cp.Problem
    data: Program
    coordinates: Coordinates = field(kw_only=True)
    formulation: str = field(kw_only=True)
    # The side, the points and the order of each expression that was asked for.
    _asked: list[tuple[int, Array, int]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        # So that any CVXPY problem in this variable leads back to its model.
        self.coordinates.variable.sosot_model = self

    @property
    def objective_unit(self) -> float:
        """What the objective is multiplied by to give `primal_value` or `dual_value`."""
        return 1.0

    @property
    def is_linearised(self) -> bool:
        """Whether an expression that holds only to first order has been asked for."""
        return any(not self.data.is_affine(side) for side, _, _ in self._asked)

    def named_points(self, most: int = 2) -> Array:
        """(n, d) the source points at which derivatives up to order `most` have been asked for."""
        named = [rows for side, rows, order in self._asked if side == 0 and order <= most]
        return np.vstack([np.empty((0, self.data.dimension)), *named])

    @abstractmethod
    def point(self) -> Point | None:
        """What the last solve left in the variables, or None if it left nothing."""

    def values_at(self, point: Point) -> dict[int, Array]:
        """The inverse of `point`: variables' values and constraints' multipliers, by their ids.

        Those that the equalities then determine are left out.
        """
        raise NotImplementedError

    def affine_form(
        self, side: int, points: Array, order: int, *, symmetric: bool = False
    ) -> tuple[Array, Array]:
        """(a, A) with a + Aθ that side's potential, map or Jacobian at (n, d) points."""
        self._asked.append((side, points, order))
        return affine_form(self.data, side, points, order, symmetric=symmetric)

    def expression(self, constant: Array, table: Array) -> cp.Expression:
        """a + Aθ in this model's variable, flattened in C order."""
        variable, matrix, offset, _ = self.coordinates
        flat = table.reshape(constant.size, -1)
        return (flat @ matrix) @ variable + (constant.ravel() + flat @ offset)

    def changed(self, additions: Iterable[Any]) -> cp.Problem:
        """The problem with more constraints, and with scalar penalties in the cost's units."""
        is_one = isinstance(additions, cp.Constraint | cp.Expression)
        items = [additions] if is_one or not isinstance(additions, Iterable) else list(additions)
        constraints = [item for item in items if isinstance(item, cp.Constraint)]
        if any(order == 2 for _, _, order in self._asked):
            for constraint in constraints:
                self._require_symmetry(constraint)
        objective = self.problem.objective
        sign = -1 if isinstance(objective, cp.Maximize) else 1
        unit = self.data.cost_scale * self.objective_unit
        for item in items:
            if isinstance(item, cp.Expression) and item.is_scalar():
                objective = type(objective)(objective.expr + sign / unit * cp.sum(item))
            elif not isinstance(item, cp.Constraint):
                raise InputError(
                    "Give a list of CVXPY constraints, and of scalar CVXPY expressions as "
                    f"penalties; it holds {item!r:.60}."
                )
        return cp.Problem(objective, [*self.problem.constraints, *constraints])

    def solution(self) -> SdpSolution:
        """CVXPY's last solve, judged as a point of the original SDP."""
        point = self.point()
        if point is None:
            raise InputError(
                f"The variables hold no values, and the problem's status is {self.problem.status}; "
                "solve the CVXPY problem first."
            )
        if self._holds_own_solution():
            native = str(self.problem.status)
            status = _STATUSES.get(native, Status.FAILED)
            advice = f"CVXPY says {native}. Tighten the solver's tolerance, or use sosot.solve."
        else:  # a problem built on this one keeps its status to itself
            native, is_optimal = "unknown", point.certificate.error <= DEFAULT_ACCEPT
            status = Status.CONVERGED if is_optimal else Status.STALLED
            advice = (
                "It was judged as a point of the original SDP, which it fails if a constraint of "
                "yours binds or one of its own is left out. sosot.solve(your_problem, backend) "
                "certifies your problem itself, and gives its true status."
            )
        solution = SdpSolution(
            point=point,
            status=status,
            native_status=native,
            backend="cvxpy",
            formulation=self.formulation,
            advice=advice,
        )
        if not solution.verified:
            warn(solution.message, UnverifiedWarning)
        self.check_linearisations(point.theta)
        return solution

    def check_linearisations(self, theta: Array) -> None:
        """Warn if an expression that holds only to first order is far from the true function."""
        for side, rows, order in self._asked if np.isfinite(theta).all() else ():
            if self.data.is_affine(side):
                continue
            constant, table = affine_form(self.data, side, rows, order)
            dual = self.data.dual_potentials(theta)
            true = (dual.potential, dual.move, dual.jacobian)[order](side, rows)
            error = np.abs(constant + table @ theta - true).max()
            if error > _LINEARISATION_ERROR * (np.ptp(true) or np.abs(true).max()):
                warn(
                    "This problem's variable is the other side's potential, so an expression that "
                    f"you used holds only to first order, and is off by {error:.2g}. "
                    "estimate(constraints=...) has no such error for u, transport and jacobian.",
                    AccuracyWarning,
                )
                return

    def _holds_own_solution(self) -> bool:
        variable, own = self.coordinates.variable, self.problem.solution
        return own is not None and np.array_equal(own.primal_vars.get(variable.id), variable.value)

    def _require_symmetry(self, constraint: cp.Constraint) -> None:
        """CVXPY would bound a matrix's symmetric part, which says little of its eigenvalues."""
        own = self.coordinates.variable
        if not isinstance(constraint, cp.PSD):
            return
        kept = [(variable, variable.value) for variable in constraint.variables()]
        for variable, _ in kept:
            variable.save_value((variable is own) * np.random.default_rng(0).random(variable.shape))
        matrices = constraint.expr.value
        for variable, value in kept:
            variable.save_value(value)
        if matrices is not None and np.abs(matrices - matrices.mT).max() > _SKEW * np.ptp(matrices):
            raise InputError(
                "A matrix in << or >> is not symmetric, as the Jacobian is not with standardized "
                "columns or a Mahalanobis cost. To bound its eigenvalues, write "
                "m.jacobian(points, symmetric=True)."
            )


def filled(value: Any, shape: tuple[int, ...]) -> Array:
    """A value from CVXPY in that shape, or NaN if it has none."""
    return np.full(shape, np.nan) if value is None else np.reshape(value, shape)


def semidefinite(entries: cp.Expression, count: int, side: int) -> cp.Constraint:
    """`count` symmetric matrices, given row by row, are ⪰ 0. Not every solver takes a stack."""
    return cp.PSD(cp.reshape(entries, (count, side, side)[count == 1 :], order="C"))

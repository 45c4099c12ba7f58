"""The conic program at a set of points, in either cone, and its solution as a `Dual`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sosot_sdp._support.dense import pivoted_cholesky
from sosot_sdp._support.errors import BackendError, InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.backends import BUILT_IN, Backend, Request, Size
from sosot_sdp.backends.driver import solve_quietly
from sosot_sdp.couplings.model import Columns, CouplingModel, Dual
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.sdp.bases import gram_matrix
from sosot_sdp.sdp.dense import DenseProblem, MomentProblem
from sosot_sdp.sdp.linear import LinearProblem
from sosot_sdp.sdp.models import model_of
from sosot_sdp.sdp.models.conic import Compiled
from sosot_sdp.sdp.solution import SdpSolution


class Budget(NamedTuple):
    """The most features, points, and rounds on one set of features."""

    features: int
    points: int
    rounds: int


CONES = {"inequalities": Budget(1100, 6000, 20), "sum_of_squares": Budget(160, 600, 6)}
INFEASIBLE = (
    "No coupling has these marginals and meets the constraints. A martingale, for one, needs equal "
    "means, and a later marginal that is more spread out than the earlier one."
)
# The sum of squares: its kernel's width in the chart for each dimension, its rank, λ₁ and ρ.
_WIDTH, _RANK, _TRACE_WEIGHT, _RIDGE = 0.2, 200, 1e-6, 1e-7


class Solved(NamedTuple):
    """`weights` are those of the coupling at the points."""

    program: "CouplingProgram"
    solution: SdpSolution
    dual: Dual
    weights: Array


@dataclass(frozen=True, eq=False)
class CouplingProgram:
    """Its variable is the step from the potentials `centre`, so λ₂ holds back only that step.

    Attributes:
        places: (ℓ, D) its points.
        omega, means: (p,) the moments that it matches, and those by which potentials are valued.
        row_weights, cost_weight: what the moments and the costs are multiplied by.
    """

    model: CouplingModel
    places: Array
    omega: Array
    means: Array
    centre: Array
    lambda2: float
    cone: str
    row_weights: Array | float = 1.0
    cost_weight: float = 1.0

    @cached_property
    def columns(self) -> Columns:
        return self.model.columns(self.places)

    @property
    def size(self) -> Size:
        size = Size.of(self.problem())
        return replace(size, kind="conic", problem=None) if self.model.restrictions.others else size

    def problem(self) -> MomentProblem:
        """In the cost's own units. Its costs are the slack of `centre`.

        After the points comes a column for each inequality, whose weight is the room left.
        """
        task, is_bound = self.model.task, self.model.is_bound
        weights, spread = self.row_weights * np.ones(len(is_bound)), task.units[1]
        rooms = sparse.eye_array(len(is_bound), format="csc")[:, is_bound]
        psi = sparse.hstack([self.columns.psi, rooms], format="csr")
        costs = np.pad(self.cost_weight * self.columns.costs, (0, rooms.shape[1]))
        arrays: dict[str, Any] = {
            "costs": spread * (costs - self.centre @ psi),
            "psi": sparse.diags_array(weights) @ psi,
            "omega": weights * self.omega,
            "offset": task.sign * task.in_user_units(float(self.omega @ self.centre)),
            "lambda2": self.lambda2 / spread,
        }
        if self.cone == "inequalities":
            return LinearProblem(**arrays)
        kernel = Gaussian(_WIDTH * np.sqrt(task.dimension))
        phi = pivoted_cholesky(gram_matrix(kernel, self.places), 1e-10, _RANK)[0]
        phi = block_diag(phi / np.sqrt(self.columns.sizes), np.eye(rooms.shape[1]))
        return DenseProblem(phi=phi, lambda1=_TRACE_WEIGHT, ridge=_RIDGE * spread, **arrays)

    def solve(self, request: Request, backend: Backend | None = None) -> Solved:
        """By default on `ipm`, or on Clarabel if a constraint is not linear."""
        problem, spread = self.problem(), self.model.task.units[1]
        if self.model.restrictions.others:
            solution, gamma, multipliers, moments = self._solve_changed(
                problem, backend or BUILT_IN["clarabel"], request
            )
            added = multipliers / spread, float(multipliers @ moments) / spread
        else:
            solution = solve_quietly(problem, backend or BUILT_IN["ipm"], request)
            gamma, added = _with_point(solution).gamma, (0.0, 0.0)
        theta = self.centre + self.row_weights * solution.theta / spread
        theta = np.where(self.model.is_bound, np.minimum(theta, 0), theta)
        weights = gamma[: len(self.places)] / self.columns.sizes
        return Solved(self, solution, Dual(theta, *added), weights)

    def _solve_changed(
        self, problem: MomentProblem, backend: Backend, request: Request
    ) -> tuple[SdpSolution, Array, Any, Array]:
        """The dual model with the constraints that are not linear: γ, and the moments' multipliers
        and values.

        At the optimum, no moments that those constraints allow have a smaller product with the
        multipliers. So that product may be added to the bound.
        """
        restrictions, dual_model = self.model.restrictions, model_of(problem, "dual")
        gamma = dual_model.gamma  # type: ignore[attr-defined]
        entries = cp.hstack([cp.vec(moment.variable, order="F") for moment in restrictions.moments])
        link = self.columns.moments @ gamma[: len(self.places)] - entries == 0
        compiled = Compiled(dual_model.changed([link, *restrictions.others]))
        try:
            solution = _with_point(solve_quietly(compiled.problem, backend, request))
        except InputError as error:
            raise InputError(INFEASIBLE) from error
        compiled.finish(solution.point, is_verified=solution.verified)
        return solution, gamma.value, -link.dual_value, entries.value


def _with_point(solution: SdpSolution) -> SdpSolution:
    if not np.isfinite(solution.certificate.error):
        raise BackendError(f"No potentials were found. {solution.message}")
    return solution

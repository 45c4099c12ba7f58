"""From a changed CVXPY problem to plain conic data, and from those data to a model to solve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.cones import Cones, cones_of
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.models.base import Coordinates, Formulation, semidefinite
from sosot_sdp.sdp.models.start import scs_result


class Compiled:
    """A CVXPY problem that was built on one of our models, as a problem that `solve` takes."""

    def __init__(self, given: cp.Problem | Formulation) -> None:
        self.program = given.problem if isinstance(given, Formulation) else given
        models = [v.sosot_model for v in self.program.variables() if hasattr(v, "sosot_model")]
        if len(models) != 1:
            raise InputError(
                "A CVXPY problem must be built on the variables of one primal_model or dual_model."
            )
        self.model: Formulation = models[0]
        self.is_unchanged = self.program is self.model.problem
        self._unit = self.model.data.unit / self.model.objective_unit

    def named_points(self, most: int = 2) -> Array:
        """(n, d) the source points at which derivatives up to order `most` have been asked for."""
        return self.model.named_points(most)

    def finish(self, point: Point, *, is_verified: bool) -> None:
        """Leave the point in the user's variables and constraints, as CVXPY's own solve would."""
        if np.isfinite(point.certificate.error):
            value = point.B @ (self.problem.P @ point.B / 2 + self.problem.q) * self._unit
            x, y = point.B * self.problem.scales[0], point.gamma * self.problem.scales[1]
            result = scs_result(x, y, value, is_solved=is_verified)
            self.program.unpack(self._chain.invert(result, self._inverse))
        self.model.check_linearisations(point.theta)

    @cached_property
    def problem(self) -> ConicProblem:
        # CVXPY keeps what it compiled, and fills in the parameters' values where its rules allow.
        is_kept = bool(self.program.parameters()) and self.program.is_dpp()
        try:
            data, self._chain, self._inverse = self.program.get_problem_data(
                cp.SCS, solver_opts={}, canon_backend="SCIPY", ignore_dpp=not is_kept
            )
        except (cp.DCPError, cp.SolverError, cp.error.ParameterError) as error:
            raise InputError(
                "The changed model must be convex by CVXPY's rules, with some constraint, no "
                f"integer variable and a value for each parameter. CVXPY says: {error}"
            ) from error
        variable, matrix, offset, size = self.model.coordinates
        base, count, cones = self.model.data, len(data["c"]), cones_of(data["dims"])
        A, b = _without_infinite_bounds(sparse.csr_array(data["A"]), data["b"], cones)
        P = sparse.csr_array(data["P"] if data.get("P") is not None else (count, count))
        if not all(np.isfinite(part).all() for part in (A.data, b, P.data, data["c"])):
            raise InputError(
                "A constraint or a penalty holds NaN, or an inf that is no bound on its open side."
            )
        columns = _columns(data["param_prob"])
        # CVXPY's own variables and the user's are in any units, which the certificate must not see.
        sizes = np.zeros(count)
        own = {v.id for v in self.model.problem.variables()}
        for identity in own & columns.keys():
            sizes[columns[identity]] = size
        curved = P.diagonal() > 0
        sizes[curved] = np.sqrt(self._unit / P.diagonal()[curved])
        sizes[columns[variable.id]] = size
        sizes = _completed(sizes, A, cones, size)
        scaling = sparse.diags_array(sizes)
        A = A @ scaling
        row_scales = _row_scales(A, cones)
        row_scales[row_scales == 0] = 1.0
        picking = sparse.eye_array(count, format="csr")[columns[variable.id]]
        return ConicProblem(
            base=base.base if isinstance(base, ConicProblem) else base,
            formulation=self.model.formulation,
            P=sparse.csr_array(scaling @ P @ scaling / self._unit),
            q=data["c"] * sizes / self._unit,
            constant=float(self._inverse[-1]["offset"]) / self._unit,
            A=sparse.diags_array(row_scales) @ A,
            b=row_scales * b,
            cones=cones,
            sign=-1.0 if isinstance(self.program.objective, cp.Maximize) else 1.0,
            readout=(sparse.csr_array(matrix * size) @ picking, offset),
            scales=(sizes, row_scales * self._unit),
        )


@dataclass(frozen=True, eq=False)
class ConicModel(Formulation):
    """A `ConicProblem` in its one variable x, with a constraint for each group of cones.

    Its objective is in units of `data.unit`.
    """

    data: ConicProblem

    @property
    def objective_unit(self) -> float:
        return self.data.unit

    def point(self) -> Point | None:
        x, constraints = self.coordinates.variable.value, self.problem.constraints
        if x is None or any(constraint.dual_value is None for constraint in constraints):
            return None
        y = map(_multipliers, self.data.cones, constraints)
        return Point.of(self.data, np.concatenate([np.empty(0), *y]), x)


def conic_model(problem: ConicProblem) -> ConicModel:
    x = cp.Variable(len(problem.q), name="x")
    value = problem.q @ x + problem.constant
    if len(curved := np.flatnonzero(problem.P.diagonal())):
        value += cp.sum_squares(_root(problem.P[curved][:, curved]) @ x[curved]) / 2
    objective = cp.Minimize(value) if problem.sign > 0 else cp.Maximize(-value)
    constraints = [_constraint(c, problem.A[c.rows], problem.b[c.rows], x) for c in problem.cones]
    return ConicModel(
        cp.Problem(objective, constraints),
        problem,
        coordinates=Coordinates(x, *problem.readout),
        formulation=problem.formulation,
    )


def _root(matrix: sparse.csr_array) -> Any:
    """R with RᵀR = matrix. CVXPY makes it diagonal unless a user wrote a quad_form."""
    if matrix.nnz == matrix.shape[0]:
        return sparse.diags_array(np.sqrt(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix.toarray())
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _without_infinite_bounds(
    A: sparse.csr_array, b: Array, cones: tuple[Cones, ...]
) -> tuple[sparse.csr_array, Array]:
    """Each row that says "at most inf" as 0 ≤ 1, which keeps the rows where CVXPY put them."""
    is_void = np.zeros(len(b), bool)
    for group in cones:
        is_void[group.rows] = np.isposinf(b[group.rows]) & (group.kind == "nonnegative")
    return sparse.diags_array(1.0 - is_void) @ A, np.where(is_void, 1.0, b)


def _columns(compiled: Any) -> dict[int, slice]:
    """Where each variable is in x, by its id. CVXPY replaces one that has attributes."""
    starts = compiled.var_id_to_col
    return {v.id: slice(starts[v.id], starts[v.id] + v.size) for v in compiled.variables}


def _completed(
    sizes: Array, A: sparse.csr_array, cones: tuple[Cones, ...], default: float
) -> Array:
    """The variables' sizes. One that is 0 gets that of the terms with which it shares a cone."""
    while A.nnz and not sizes.all():
        scales = _row_scales(A @ sparse.diags_array(sizes), cones)
        largest = abs(sparse.diags_array(scales) @ A).max(axis=0).toarray().ravel()
        if not (reached := (sizes == 0) & (largest > 0)).any():
            break
        sizes = np.where(reached, 1 / np.where(reached, largest, 1.0), sizes)
    return np.where(sizes > 0, sizes, default)


def _row_scales(A: sparse.csr_array, cones: tuple[Cones, ...]) -> Array:
    """One factor for all the rows of each cone, so that a constraint's units do not matter.

    It is 0 for a cone whose rows are all 0.
    """
    lengths = np.sqrt((A * A).sum(axis=1))
    scales = np.zeros(len(lengths))
    for group in cones:
        typical = lengths[group.rows].reshape(group.count, -1).mean(axis=1)
        scales[group.rows] = np.repeat(1 / np.where(typical > 0, typical, np.inf), group.width)
    return scales


def _constraint(cones: Cones, A: sparse.csr_array, b: Array, x: cp.Variable) -> cp.Constraint:
    if cones.kind == "zero":
        return A @ x == b
    if cones.kind == "nonnegative":
        return A @ x <= b
    if cones.kind == "semidefinite":
        whole = sparse.kron(sparse.eye_array(cones.count), cones.unpacking(), format="csr")
        return semidefinite(whole @ b - (whole @ A) @ x, cones.count, cones.side)
    slack = cp.reshape(b - A @ x, (cones.count, cones.width), order="C")
    if cones.kind == "second order":
        return cp.SOC(slack[:, 0], slack[:, 1:], axis=1)
    columns = slack[:, 0], slack[:, 1], slack[:, 2]
    return cp.PowCone3D(*columns, cones.power) if cones.kind == "power" else cp.ExpCone(*columns)


def _multipliers(cones: Cones, constraint: cp.Constraint) -> Array:
    """A constraint's dual value, as rows of y."""
    dual = constraint.dual_value
    if cones.kind in ("zero", "nonnegative"):
        return np.ravel(dual)
    if cones.kind == "semidefinite":
        return np.ravel(np.reshape(dual, (cones.count, -1)) @ cones.unpacking())
    return np.hstack([np.reshape(part, (cones.count, -1)) for part in dual]).ravel()

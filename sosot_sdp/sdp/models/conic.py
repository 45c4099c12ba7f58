"""From a changed CVXPY problem to plain conic data, and from those data to a model to solve."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.cones import Cones
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.models.base import Coordinates, Formulation, semidefinite


class Compiled:
    """A CVXPY problem that was built on one of our models, as a problem that `solve` takes."""

    def __init__(self, given: cp.Problem | Formulation) -> None:
        self._program = given.problem if isinstance(given, Formulation) else given
        models = [v.sosot_model for v in self._program.variables() if hasattr(v, "sosot_model")]
        if len(models) != 1:
            raise InputError(
                "A CVXPY problem must be built on the variables of one primal_model or dual_model."
            )
        self.model: Formulation = models[0]
        self.is_unchanged = self._program is self.model.problem

    def finish(self, point: Point) -> None:
        """Leave the point in the user's variables and constraints, as CVXPY's own solve would."""
        if np.isfinite(point.certificate.error):
            value = point.B @ (self.problem.P @ point.B / 2 + self.problem.q) * self.problem.unit
            info = {"status_val": 1, "solve_time": 0, "setup_time": 0, "iter": 0, "pobj": value}
            x, y = point.B * self._size, point.gamma * self._row_scales * self.problem.unit
            self._program.unpack(self._chain.invert({"x": x, "y": y, "info": info}, self._inverse))
        self.model.check_linearisations(point.theta)

    @cached_property
    def problem(self) -> ConicProblem:
        try:
            data, self._chain, self._inverse = self._program.get_problem_data(
                cp.SCS, solver_opts={}, canon_backend="SCIPY", ignore_dpp=True
            )
        except (cp.DCPError, cp.SolverError, cp.error.ParameterError) as error:
            raise InputError(
                "The changed model must be convex by CVXPY's rules, with no integer variable and a "
                f"value for each parameter. CVXPY says: {error}"
            ) from error
        variable, matrix, offset, self._size = self.model.coordinates
        base, count = self.model.data, len(data["c"])
        cones, A = _cones(data["dims"]), sparse.csr_array(data["A"]) * self._size
        self._row_scales = _row_scales(A, data["b"], cones)
        start = data["param_prob"].var_id_to_col[variable.id]
        picking = sparse.eye_array(variable.size, count, k=start, format="csr")
        P = sparse.csr_array(data["P"] if data.get("P") is not None else (count, count))
        return ConicProblem(
            base=base.base if isinstance(base, ConicProblem) else base,
            formulation=self.model.formulation,
            P=P * (self._size**2 / base.unit),
            q=data["c"] * (self._size / base.unit),
            constant=float(self._inverse[-1]["offset"]) / base.unit,
            A=sparse.diags_array(self._row_scales) @ A,
            b=self._row_scales * data["b"],
            cones=cones,
            sign=-1.0 if isinstance(self._program.objective, cp.Maximize) else 1.0,
            readout=(sparse.csr_array(matrix * self._size) @ picking, offset),
        )


@dataclass(frozen=True, eq=False)
class ConicModel(Formulation):
    """A `ConicProblem` in its one variable x, with a constraint for each group of cones.

    Its objective is in units of `data.unit`.
    """

    data: ConicProblem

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


def _cones(dims: Any) -> tuple[Cones, ...]:
    listed = [
        *[("zero", 1, 0.0)] * dims.zero,
        *[("nonnegative", 1, 0.0)] * dims.nonneg,
        *(("second order", int(width), 0.0) for width in dims.soc),
        *(("semidefinite", int(side * (side + 1) // 2), 0.0) for side in dims.psd),
        *[("exponential", 3, 0.0)] * dims.exp,
        *(("power", 3, float(power)) for power in dims.p3d),
    ]
    cones: list[Cones] = []
    for (kind, width, power), equal in groupby(listed):
        cones.append(Cones(kind, cones[-1].rows.stop if cones else 0, len([*equal]), width, power))
    return tuple(cones)


def _row_scales(A: sparse.csr_array, b: Array, cones: tuple[Cones, ...]) -> Array:
    """One factor for all the rows of each cone, so that a constraint's units do not matter."""
    lengths = np.sqrt((A * A).sum(axis=1))
    scales = np.ones(len(b))
    for group in cones:
        typical = lengths[group.rows].reshape(group.count, -1).mean(axis=1)
        scales[group.rows] = np.repeat(1 / np.where(typical > 0, typical, 1.0), group.width)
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

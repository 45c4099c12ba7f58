"""SCS: first order, so light on memory and slow to reach many digits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy import sparse

from sosot_sdp._support.validation import Array
from sosot_sdp.backends.base import Request, Size, SolverResult, SolverStatus
from sosot_sdp.backends.conic import CompiledModel, ConicBackend, constraint_entries
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.cones import Cones, cones_of
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status

# SCS measures residuals its own way; at its own `tol` the certificate came out up to 10 times that.
_TIGHTER = 0.1
# The diagonal dual is scaled already, and SCS's own rescaling slows it severalfold. Its linear
# algebra is so cheap that a longer memory for Anderson's acceleration pays.
_DIAGONAL_DUAL: dict[str, Any] = {
    "normalize": False,
    "adaptive_scale": False,
    "scale": 1.0,
    "alpha": 1.9,
    "acceleration_type_1": False,
    "acceleration_lookback": 40,
    "acceleration_interval": 5,
}
_SOLVED, _INACCURATE, _INTERRUPTED = 1, 2, -5


class Scs(ConicBackend):
    name = "scs"
    scaling = "spectral"
    problem_kinds = ("dense", "block", "linear", "conic")
    takes_stacks = is_first_order = True

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options: dict[str, Any] = dict.fromkeys(("eps_abs", "eps_rel"), _TIGHTER * request.tol)
        if request.max_iter is not None:
            options["max_iters"] = request.max_iter
        if seconds is not None:
            options["time_limit_secs"] = seconds
        return options | dict(request.options)

    def scaling_for(self, size: Size) -> Scaling:
        """Only SCS gains by the diagonal form: an interior-point method's system stays dense."""
        return "inverse" if size.is_diagonal else self.scaling

    def run(self, problem: Program, request: Request) -> SolverResult:
        if not isinstance(problem, ConicProblem):
            return super().run(problem, request)
        # These are SCS's own arrays already.
        data = {"P": problem.P, "c": problem.q, "A": problem.A, "b": problem.b}
        carried = problem.carried(request.warm_start) if request.warm_start else None
        start = (carried[1], carried[0]) if carried else None
        with self.translated_errors(request):
            result = self._call_scs(data, problem.cones, start, request)
        report = self.report(result)
        if result["info"]["status_val"] in (_SOLVED, _INACCURATE):
            return report.result(Point.of(problem, result["y"], result["x"]), 0.0)
        return report.result(
            self.no_point(problem, request, report.status, report.native_status), 0.0
        )

    def call(self, compiled: CompiledModel, request: Request) -> Any:
        from sosot_sdp.sdp.models.start import standard_point

        if request.formulation == "dual" and Size.of(compiled.model.data).is_diagonal:
            # In this form SCS's residuals overstate the certificate's, so `tol` needs no margin.
            eps = dict.fromkeys(("eps_abs", "eps_rel"), request.tol)
            request = replace(request, options=_DIAGONAL_DUAL | eps | dict(request.options))
        start = standard_point(request.warm_start, *compiled) if request.warm_start else None
        return self._call_scs(compiled.data, cones_of(compiled.data["dims"]), start, request)

    def _call_scs(
        self,
        data: Mapping[str, Any],
        cones: tuple[Cones, ...],
        start: tuple[Array, Array] | None,
        request: Request,
    ) -> Any:
        from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

        options = SCS.parse_solver_options(self.native_options(request, request.seconds_left()))
        workspace = request.kept.setdefault(self.name, _Workspace())
        return workspace.solve(data, cones, start, {"verbose": request.verbose, **options})

    def report(self, result: Any) -> SolverStatus:
        info = result["info"]
        if info["status_val"] == _INTERRUPTED:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        # Any limit gives "solved (inaccurate …)", however bad the point; only the text says which.
        if "time_limit" in info["status"]:
            status = Status.TIME_LIMIT
        elif "max_iters" in info["status"]:
            status = Status.ITERATION_LIMIT
        else:
            status = Status.CONVERGED if info["status_val"] == _SOLVED else Status.FAILED
        linear_solver = {"linear_solver": info.get("lin_sys_solver")}
        return SolverStatus(status, info["status"], info["iter"], linear_solver)

    def memory(self, size: Size, formulation: str) -> float:
        factor = 130 * constraint_entries(size, self.scaling_for(size))
        factor += 16 * (size.n_fill + size.features) ** 2
        return super().memory(size, formulation) + factor


class _Workspace:
    """SCS's factorisation, which serves while only b and c change; and the scale it learned."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._matrices: dict[str, Any] = {}
        self._settings: tuple[Any, ...] = ()
        self._learned: dict[str, float] = {}

    def solve(
        self,
        data: Mapping[str, Any],
        cones: tuple[Cones, ...],
        start: tuple[Array, Array] | None,
        options: dict[str, Any],
    ) -> Any:
        import scs

        matrices = {"A": sparse.csc_matrix(data["A"])}
        if data.get("P") is not None:
            matrices["P"] = sparse.triu(sparse.csc_matrix(data["P"]), format="csc")
        # What is left of one time limit differs a little from step to step.
        settings = cones, options | {"time_limit_secs": round(options.get("time_limit_secs", -1))}
        if start and settings == self._settings and self._holds(matrices):
            self._solver.update(data["b"], data["c"])
        else:
            options = self._learned | options if start else options
            arrays = matrices | {"b": data["b"], "c": data["c"]}
            self._solver = scs.SCS(arrays, _dimensions(cones), **options)
            self._matrices, self._settings = matrices, settings
        if start:
            result = self._solver.solve(True, *start, data["b"] - data["A"] @ start[0])
        else:
            result = self._solver.solve(False)
        self._learned = {"scale": result["info"]["scale"]}
        return result

    def _holds(self, matrices: dict[str, Any]) -> bool:
        return matrices.keys() == self._matrices.keys() and all(
            new.shape == self._matrices[name].shape and not (new != self._matrices[name]).nnz
            for name, new in matrices.items()
        )


def _dimensions(cones: tuple[Cones, ...]) -> dict[str, Any]:
    def each(kind: str) -> list[Cones]:
        return [group for group in cones if group.kind == kind for _ in range(group.count)]

    return {
        "z": len(each("zero")),
        "l": len(each("nonnegative")),
        "q": [cone.width for cone in each("second order")],
        "s": [cone.side for cone in each("semidefinite")],
        "ep": len(each("exponential")),
        "p": [cone.power for cone in each("power")],
    }

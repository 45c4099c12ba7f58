"""The path that every CVXPY backend shares: model, compile, solve, read back."""

import time
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from sosot_sdp._support.errors import BackendError, InputError, SosotError, UnsupportedProblemError
from sosot_sdp.backends.base import BREAKDOWNS, Backend, Request, Size, SolverResult, SolverStatus
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status

if TYPE_CHECKING:
    from sosot_sdp.sdp.models import Formulation


class CompiledModel(NamedTuple):
    """A model, with the three results of CVXPY's `get_problem_data`."""

    model: "Formulation"
    data: Any
    chain: Any
    inverse: Any


class ConicBackend(Backend):
    """A solver reached through CVXPY. `name` is also its import name, and CVXPY's in lower case.

    Attributes:
        takes_stacks: whether CVXPY hands it a stack of semidefinite cones correctly. For CVXOPT it
            interleaves their entries, which is another problem.
    """

    problem_kinds: tuple[str, ...] = ("dense", "block", "linear", "conic")
    scaling: Scaling = "diagonal"
    takes_stacks = False

    @abstractmethod
    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        """The request in the solver's own words; `seconds` is what is left of the time limit."""

    @abstractmethod
    def report(self, result: Any) -> SolverStatus | None:
        """Read the native result; None leaves it to CVXPY's coarser status."""

    def read(self, result: Any, request: Request) -> tuple[Any, SolverStatus | None]:
        """The result for CVXPY to unpack, or None if it holds no point; and `report`."""
        return result, self.report(result)

    def interface(self) -> Any:
        """CVXPY's interface to the solver, or its name."""
        return self.name.upper()

    def call(self, compiled: CompiledModel, request: Request) -> Any:
        """The solver's own result. A warm start in `request` is a point of the model's problem."""
        options = self.native_options(request, request.seconds_left())
        problem, data = compiled.model.problem, dict(compiled.data)
        return compiled.chain.solve_via_data(problem, data, False, request.verbose, options)

    def takes_tol(self, request: Request) -> bool:
        tighter = replace(request, tol=request.tol / 2)
        return self.native_options(request, None) != self.native_options(tighter, None)

    def scaling_for(self, size: Size) -> Scaling:
        return self.scaling

    def explain(self, error: BaseException) -> SosotError:
        """Our own error for whatever the solver raised."""
        return BackendError(
            f"{self.name} broke down ({type(error).__name__}: {error}). "
            "Try another backend, or the other formulation."
        )

    def version(self) -> str | None:
        try:
            return metadata.version(self.name)
        except metadata.PackageNotFoundError:
            return None

    def unavailable_reason(self) -> str | None:
        if util.find_spec(self.name) is None:
            return f"{self.name} is not installed. Install it with `pip install {self.name}`."
        return None

    def memory(self, size: Size, formulation: str) -> float:
        """CVXPY's share: several copies of the constraints' non-zeros, with their indices."""
        return 200 * (
            constraint_entries(size, self.scaling_for(size)) + size.n_fill * size.features
        )

    def check(self, request: Request) -> None:
        self.refuse_callback(request)

    def prepare(self) -> None:
        import_module("sosot_sdp.sdp.models")

    def run(self, problem: Program, request: Request) -> SolverResult:
        from sosot_sdp.sdp.models import model_of
        from sosot_sdp.sdp.models.conic import Compiled

        started, key = time.perf_counter(), (self.name, request.formulation)
        # Every solver has absolute tolerances too, so it is given costs of about 1.
        unit, size = problem.unit, Size.of(problem)
        last, reduced, compiled = request.kept.get(key, (None, None, None))
        if last is not problem:
            given, reduced = problem.rescaled(1 / unit), None
            if not self.takes_stacks and problem.kind in ("block", "conic"):
                if not isinstance(problem, ConicProblem):
                    reduced = Compiled(model_of(problem, request.formulation))
                given = (reduced.problem if reduced else cast(ConicProblem, problem)).unstacked()
            compiled = self._compile(given, request, self.scaling_for(size))
            request.kept[key] = problem, reduced, compiled
        start = request.warm_start and not reduced and problem.carried(request.warm_start)
        start = start and Point.of(compiled.model.data, *problem.from_rescaled(*start, 1 / unit))
        compile_time = time.perf_counter() - started
        point, report = self._solve(compiled, replace(request, warm_start=start or None))
        if reduced:
            reduced.finish(point, is_verified=False)
            point = reduced.model.point() or Point.missing(problem)
        else:
            point = Point.of(
                problem, *problem.from_rescaled(point.gamma, point.B, point.theta, unit)
            )
        if size.kind == "dense":
            report = replace(report, info={**report.info, "scaling": self.scaling_for(size)})
        return report.result(point, compile_time)

    @contextmanager
    def translated_errors(self, request: Request) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says it more exactly
                yield
        except (KeyboardInterrupt, SystemExit, SosotError):
            raise
        except BaseException as error:  # a Rust panic is no Exception
            if request.options and isinstance(error, TypeError | ValueError | OverflowError):
                raise InputError(
                    f"{self.name} rejected options={dict(request.options)}: {error}"
                ) from error
            raise self.explain(error) from error

    def no_point(self, problem: Program, request: Request, status: Status, verdict: str) -> Point:
        """`Point.missing`, unless the solver's `verdict` shows that a user's change is at fault."""
        # A run that the user cut short may call anything infeasible; a full one is believed.
        is_full = status in BREAKDOWNS or (
            status is Status.ITERATION_LIMIT and not (request.max_iter or request.options)
        )
        if problem.kind == "conic" and is_full:
            _refuse_impossible(self.name, verdict)
        return Point.missing(problem)

    def _compile(self, problem: Program, request: Request, scaling: Scaling) -> CompiledModel:
        """`Problem.solve` is taken apart, to time this and to keep the solver's own result."""
        model = self._model(problem, request, scaling)
        try:
            parts = model.problem.get_problem_data(
                self.interface(),
                solver_opts=self.native_options(request, None),
                canon_backend="SCIPY",  # twice as fast as the default on these dense constraints
            )
        except import_module("cvxpy").SolverError as error:
            raise UnsupportedProblemError(
                f"{self.name} cannot take this problem's cones ({error}). Use backend='clarabel'."
            ) from error
        return CompiledModel(model, *parts)

    def _model(self, problem: Program, request: Request, scaling: Scaling) -> "Formulation":
        from sosot_sdp.sdp.models import model_of
        from sosot_sdp.sdp.models.dense import PathModel

        if not request.is_on_path or not isinstance(problem, DenseProblem):
            return model_of(problem, request.formulation, scaling)
        if (key := (self.name, request.formulation, PathModel)) not in request.kept:
            request.kept[key] = PathModel(problem, request.formulation, scaling)
        return request.kept[key].at(problem)

    def _solve(self, compiled: CompiledModel, request: Request) -> tuple[Point, SolverStatus]:
        with self.translated_errors(request):
            result, report = self.read(self.call(compiled, request), request)
            unpacked = None if result is None else compiled.chain.invert(result, compiled.inverse)
        model, report = compiled.model, report or _coarse_status(unpacked)
        if unpacked is not None and unpacked.primal_vars:
            model.problem.unpack(unpacked)
            if point := model.point():
                return point, report
        verdict = "" if unpacked is None else unpacked.status
        return self.no_point(model.data, request, report.status, verdict), report


def _refuse_impossible(name: str, status: str) -> None:
    """Only a user's change can leave a problem with no optimum, so that is bad input."""
    is_exact = "inaccurate" not in status
    doubt = "" if is_exact else " Its proof is inexact, so another backend may disagree."
    if status.startswith("infeasible"):
        raise InputError(
            f"The constraints are infeasible: {name} found that no potential meets them all. "
            f"Loosen them, or turn them into a penalty.{doubt}"
        )
    if status.startswith("unbounded"):
        raise InputError(
            f"The changed model is unbounded, says {name}. Keep more of its constraints.{doubt}"
        )


def constraint_entries(size: Size, scaling: Scaling) -> float:
    """The non-zeros in one triangle of all the constraints' matrices."""
    if size.kind != "dense":
        return size.entries / 2
    if scaling == "inverse":  # 3ℓ²/2 non-zeros, and SCS keeps many vectors as long
        return 4 * size.rank**2
    zeros = 0 if scaling == "spectral" else min(size.rank, size.n_fill) ** 3 / 3
    return size.n_fill * size.rank * (size.rank + 1) / 2 - zeros


def _coarse_status(unpacked: Any) -> SolverStatus:
    status = Status.CONVERGED if unpacked.status == "optimal" else Status.STALLED
    status = status if unpacked.primal_vars else Status.FAILED
    return SolverStatus(status, unpacked.status, unpacked.attr.get("num_iters"))

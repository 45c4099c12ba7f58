"""The path that every CVXPY backend shares: model, compile, solve, read back."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING, Any

from scipy.linalg import svd

from sosot_sdp._support.errors import BackendError, InputError, SosotError, UnsupportedProblemError
from sosot_sdp.backends.base import Backend, Request, Size, SolverResult
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status

if TYPE_CHECKING:
    from sosot_sdp.sdp.models import Formulation
    from sosot_sdp.sdp.models.dense import PathModel

_TIGHTEST_RETRY = 1e-12
_BREAKDOWNS = (Status.FAILED, Status.STALLED)


@dataclass(frozen=True)
class SolverStatus:
    """A solver's account of a run, read from its native result."""

    status: Status
    native_status: str
    iterations: int | None = None
    info: Mapping[str, object] = field(default_factory=dict)


class ConicBackend(Backend):
    """A solver reached through CVXPY. `name` is also its import name, and CVXPY's in lower case.

    Attributes:
        takes_stacks: whether CVXPY hands it a stack of semidefinite cones correctly. For CVXOPT it
            interleaves their entries, which is another problem.
    """

    problem_kinds: tuple[str, ...] = ("dense", "block", "conic")
    scaling: Scaling = "diagonal"
    takes_stacks = False
    _path: "list[PathModel] | None" = None  # along a path, the model once it is made

    @abstractmethod
    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        """The request in the solver's own words; `seconds` is what is left of the time limit."""

    @abstractmethod
    def report(self, result: Any) -> SolverStatus | None:
        """Read the native result; None leaves it to CVXPY's coarser status."""

    def read(self, result: Any, request: Request) -> tuple[Any, SolverStatus | None]:
        """The result for CVXPY to unpack, or None if it holds no point; and `report`."""
        return result, self.report(result)

    def safer_requests(self, request: Request) -> list[Request]:
        """What to try in turn after a breakdown: by default, no more digits than are needed."""
        looser = replace(request, tol=request.accept / 10)
        return [looser] if looser.tol > request.tol else []

    def scaling_for(self, size: Size) -> Scaling:
        return self.scaling

    def request_for(self, size: Size, request: Request) -> Request:
        """The request with any native options that suit this problem. The user's come last."""
        return request

    def for_path(self) -> Backend:
        kept = copy.copy(self)
        kept._path = []
        return kept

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
        if request.callback:
            raise InputError(f"{self.name} cannot call a callback; use backend='ipm' or 'barrier'.")

    def prepare(self) -> None:
        import_module("sosot_sdp.sdp.models")

    def run(self, problem: Program, request: Request) -> SolverResult:
        from sosot_sdp.sdp.models import model_of
        from sosot_sdp.sdp.models.conic import Compiled

        if self.takes_stacks or isinstance(problem, Problem):
            return self._run(problem, request)
        if isinstance(problem, ConicProblem):
            return self._run(problem.unstacked(), request)
        compiled = Compiled(model_of(problem, request.formulation))
        result = self._run(compiled.problem.unstacked(), request)
        compiled.finish(result.point, is_verified=False)
        return replace(result, point=compiled.model.point() or Point.missing(problem))

    def _run(self, problem: Program, request: Request) -> SolverResult:
        # Every solver has absolute tolerances too, so it is given costs of about 1.
        unit, size, is_warm = problem.unit, Size.of(problem), bool(self._path)
        scaling = self.scaling_for(size)
        model = self._model(problem.rescaled(1 / unit), request.formulation, scaling)
        # `Problem.solve`, taken apart to time the compilation and keep the solver's own result.
        try:
            compiled = model.problem.get_problem_data(
                self.name.upper(),
                solver_opts=self.native_options(request, None),
                canon_backend="SCIPY",  # twice as fast as the default on these dense constraints
            )
        except import_module("cvxpy").SolverError as error:
            raise UnsupportedProblemError(
                f"{self.name} cannot take this problem's cones ({error}). Use backend='clarabel'."
            ) from error
        compile_time = request.elapsed()
        point, report = self._attempts(model, compiled, request, is_warm=is_warm)
        return SolverResult(
            Point.of(problem, *problem.from_rescaled(point.gamma, point.B, point.theta, unit)),
            report.status,
            report.iterations,
            report.native_status,
            compile_time,
            {**report.info, "scaling": scaling} if size.kind == "dense" else report.info,
        )

    def _model(self, problem: Program, formulation: str, scaling: Scaling) -> "Formulation":
        from sosot_sdp.sdp.models import model_of
        from sosot_sdp.sdp.models.dense import PathModel

        if self._path is None or not isinstance(problem, Problem):
            return model_of(problem, formulation, scaling)
        if not self._path:
            self._path.append(PathModel(problem, formulation, scaling))
        return self._path[0].at(problem)

    def _attempts(
        self,
        model: "Formulation",
        compiled: tuple[Any, Any, Any],
        request: Request,
        *,
        is_warm: bool,
    ) -> tuple[Point, SolverStatus]:
        """Solve, and solve again where other settings are likely to meet the certificate."""
        point, report = self._solve(model, compiled, request, warm_start=is_warm)
        if report.status in _BREAKDOWNS and point.certificate.error > request.accept:
            for safer in self.safer_requests(request):
                retried, said = self._solve(model, compiled, safer, warm_start=False)
                if retried.certificate.error < point.certificate.error:
                    is_looser = safer.tol > request.tol and said.status is Status.CONVERGED
                    point, report = (
                        retried,
                        replace(said, status=Status.STALLED) if is_looser else said,
                    )
                if point.certificate.error <= request.accept:
                    break
        iterations = report.iterations
        # A solver measures its residuals in its own way, and can stop short of the certificate.
        for factor in (1e-2, 1e-4):
            left = request.max_iter and request.max_iter - (iterations or 0)
            tighter = replace(request, tol=request.tol * factor, max_iter=left)
            if (
                report.status is not Status.CONVERGED
                or point.certificate.error <= request.accept
                or tighter.tol < _TIGHTEST_RETRY
                or tighter.max_iter == 0
                or self.native_options(replace(tighter, max_iter=request.max_iter), None)
                == self.native_options(request, None)
            ):
                break
            retried, report = self._solve(model, compiled, tighter, warm_start=True)
            point = _better(point, retried)
            iterations = iterations and iterations + (report.iterations or 0)
        return point, replace(report, iterations=iterations)

    def _solve(
        self,
        model: "Formulation",
        compiled: tuple[Any, Any, Any],
        request: Request,
        *,
        warm_start: bool,
    ) -> tuple[Point, SolverStatus]:
        data, chain, inverse = compiled
        # Solvers disagree on what a limit of 0 means, so a spent one is passed as a tiny one.
        seconds = request.time_limit and max(request.time_limit - request.elapsed(), 1e-6)
        options = self.native_options(self.request_for(Size.of(model.data), request), seconds)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says it more exactly
                result = chain.solve_via_data(
                    model.problem, dict(data), warm_start, request.verbose, options
                )
                result, report = self.read(result, request)
                unpacked = None if result is None else chain.invert(result, inverse)
        except (KeyboardInterrupt, SystemExit, SosotError):
            raise
        except BaseException as error:  # a Rust panic is no Exception
            if request.options and isinstance(error, TypeError | ValueError | OverflowError):
                raise InputError(
                    f"{self.name} rejected options={dict(request.options)}: {error}"
                ) from error
            raise self.explain(error) from error
        report = report or _coarse_status(unpacked)
        point = None
        if unpacked is not None and unpacked.primal_vars:
            model.problem.unpack(unpacked)
            point = model.point()
        if point is None:
            # A run that the user cut short may call anything infeasible; a full one is believed.
            is_full = report.status in _BREAKDOWNS or (
                report.status is Status.ITERATION_LIMIT
                and not (request.max_iter or request.options)
            )
            if unpacked is not None and model.data.kind == "conic" and is_full:
                _refuse_impossible(self.name, unpacked.status)
            return Point.missing(model.data), report
        is_dense_dual = isinstance(model.data, Problem) and request.formulation == "dual"
        if is_dense_dual and request.tol < point.certificate.error < 1:
            point = _better(point, _with_fitted_theta(point))
        return point, report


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


def _better(first: Point, second: Point) -> Point:
    return min(first, second, key=lambda point: point.certificate.error)


def _with_fitted_theta(point: Point) -> Point:
    """The point with θ moved as little as possible to meet the equalities with its B.

    The dual has no variable for θ. A solver that turns the quadratic into a cone leaves γ, and
    so θ(γ), good only to √gap, although its B is good to the gap itself.
    """
    problem = point.problem
    assert isinstance(problem, Problem)
    misfit = problem.constraint_values(point.theta) - problem.sos_values(point.B)
    left, values, right = svd(problem.psi, full_matrices=False)
    # The damping keeps the solver's own residual from being fitted through tiny singular values.
    weights = values / (values**2 + 1e-6) * (right @ (misfit + problem.ridge * point.gamma))
    return Point.of(problem, point.gamma, point.B, point.theta + left @ weights)


def _coarse_status(unpacked: Any) -> SolverStatus:
    status = Status.CONVERGED if unpacked.status == "optimal" else Status.STALLED
    status = status if unpacked.primal_vars else Status.FAILED
    return SolverStatus(status, unpacked.status, unpacked.attr.get("num_iters"))

"""The path that every CVXPY backend shares: model, compile, solve, read back."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import svd

from sosot_sdp._support.errors import BackendError, InputError, SosotError
from sosot_sdp.backends.base import Backend, Request, Size, SolverResult
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.scaling import Scaling
from sosot_sdp.sdp.solution import Status

if TYPE_CHECKING:
    from sosot_sdp.sdp.formulations import Model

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
    """A solver reached through CVXPY. `name` is also its import name, and CVXPY's in lower case."""

    scaling: Scaling = "diagonal"

    @abstractmethod
    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        """The request in the solver's own words; `seconds` is what is left of the time limit."""

    @abstractmethod
    def report(self, result: Any) -> SolverStatus | None:
        """Read the native result; None leaves it to CVXPY's coarser status."""

    def explain(self, error: BaseException) -> SosotError:
        """Our own error for whatever the solver raised."""
        return BackendError(
            f"{self.name} broke down ({type(error).__name__}: {error}). "
            "Try the other formulation, or backend='ipm'."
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
        return 200 * (constraint_entries(size, self.scaling) + size.n_fill * size.features)

    def check(self, request: Request) -> None:
        if request.callback:
            raise InputError(f"{self.name} cannot call a callback; use backend='ipm' or 'barrier'.")

    def prepare(self) -> None:
        import_module("sosot_sdp.sdp.formulations")

    def run(self, problem: Problem, request: Request) -> SolverResult:
        from sosot_sdp.sdp.formulations import dual_model, primal_model

        build = dual_model if request.formulation == "dual" else primal_model
        # Every solver has absolute tolerances too, so it is given costs of about 1.
        model = build(problem.rescaled(1 / problem.unit), scaling=self.scaling)
        # `Problem.solve`, taken apart to time the compilation and keep the solver's own result.
        compiled = model.problem.get_problem_data(
            self.name.upper(),
            solver_opts=self.native_options(request, None),
            canon_backend="SCIPY",  # twice as fast as the default on these dense constraints
        )
        compile_time = request.elapsed()
        point, report = self._solve(model, compiled, request, warm_start=False)
        iterations = report.iterations

        # Asked for more digits than it can reach, a solver may break down and keep no point.
        if not np.isfinite(point.certificate.error) and report.status in _BREAKDOWNS:
            looser = replace(request, tol=request.accept / 10)
            if looser.tol > request.tol:
                point, _ = self._solve(model, compiled, looser, warm_start=False)
                if np.isfinite(point.certificate.error):
                    report = replace(report, status=Status.STALLED)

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
        point = point.rescaled(problem, problem.unit)
        return SolverResult(
            point, report.status, iterations, report.native_status, compile_time, report.info
        )

    def _solve(
        self, model: "Model", compiled: tuple[Any, Any, Any], request: Request, *, warm_start: bool
    ) -> tuple[Point, SolverStatus]:
        data, chain, inverse = compiled
        # Solvers disagree on what a limit of 0 means, so a spent one is passed as a tiny one.
        seconds = request.time_limit and max(request.time_limit - request.elapsed(), 1e-6)
        options = self.native_options(request, seconds)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says it more exactly
                result = chain.solve_via_data(
                    model.problem, dict(data), warm_start, request.verbose, options
                )
                report = self.report(result)
                unpacked = chain.invert(result, inverse)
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
        if unpacked.primal_vars:
            model.problem.unpack(unpacked)
            point = model.point()
        if point is None:
            at_limit = report.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
            status = report.status if at_limit else Status.FAILED
            return Point.missing(model.data), replace(report, status=status)
        if request.formulation == "dual" and request.tol < point.certificate.error < 1:
            point = _better(point, _with_fitted_theta(point))
        return point, report


def constraint_entries(size: Size, scaling: Scaling) -> float:
    """The non-zeros in one triangle of all ℓ matrices ΦⱼΦⱼᵀ."""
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
    misfit = problem.constraint_values(point.theta) - problem.sos_values(point.B)
    left, values, right = svd(problem.psi, full_matrices=False)
    # The damping keeps the solver's own residual from being fitted through tiny singular values.
    weights = values / (values**2 + 1e-6) * (right @ (misfit + problem.ridge * point.gamma))
    return Point.of(problem, point.gamma, point.B, point.theta + left @ weights)


def _coarse_status(unpacked: Any) -> SolverStatus:
    status = Status.CONVERGED if unpacked.status == "optimal" else Status.STALLED
    return SolverStatus(status, unpacked.status, unpacked.attr.get("num_iters"))

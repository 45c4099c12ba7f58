"""One solve, as it happens inside its child process."""

import gc
import warnings
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
import psutil

from sosot_sdp import backends
from sosot_sdp._support.errors import (
    BackendUnavailableError,
    ProblemTooLargeError,
    SosotError,
    UnsupportedProblemError,
)
from sosot_sdp._support.memory import format_bytes
from sosot_sdp.api.problems import build_problem
from sosot_sdp.api.solution import Solution
from sosot_sdp.backends import Backend, Request, Size
from sosot_sdp.backends.driver import require_usable, solve_quietly
from sosot_sdp.backends.variant import Variant
from sosot_sdp.comparison.cases import Instance
from sosot_sdp.comparison.table import CRASHED, TOO_LARGE, UNAVAILABLE
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.isolation import Facts, ResourceLimits, Steps, cpu_seconds
from sosot_sdp.sdp.solution import Status


def trial(instance: Instance, backend: Backend, request: Request, limits: ResourceLimits) -> Steps:
    """Yield the row's cells as they become known, so that a kill loses only the later ones."""
    warnings.simplefilter("ignore")  # the row says it all
    problem, solver = instance.problem, backend.backend if isinstance(backend, Variant) else backend
    try:
        yield {"solver_version": str(backend.version() or "")}
        _require_memory(backend, Size.of(problem), request.formulation, limits)
        backend.prepare()
        if type(solver).__module__.startswith(backends.__name__):
            if option := backend.thread_option:
                request = replace(request, options={option: limits.threads})
            _warm_up(solver, request)
        if isinstance(backend, Variant):  # its own number of threads wins
            request = replace(request, options={**request.options, **backend.options})
        problem.contents()
        gc.collect()
        gc.freeze()  # or a collection in a short solve would walk all that was imported
        yield {"base_memory_mb": psutil.Process().memory_info().rss / 1e6}
        yield Clock.START
        cpu_before = cpu_seconds()
        solution = Solution.of(solve_quietly(problem, backend, request))
        cpu_time = cpu_seconds() - cpu_before
        yield Clock.STOP
        answer = instance.answer(solution)
        yield _cells(solution) | {"cost": float(answer.cost), "cpu_time": cpu_time}
        if instance.truth is not None and np.isfinite(answer.cost):
            yield instance.truth.errors(answer)
    except Exception as error:
        yield failure(error)


def failure(error: Exception) -> Facts:
    """The status and the message of a run that raised."""
    message = " ".join(str(error).split())
    if isinstance(error, BackendUnavailableError | UnsupportedProblemError):
        return {"status": UNAVAILABLE, "message": message}
    if isinstance(error, ProblemTooLargeError | MemoryError):
        return {"status": TOO_LARGE, "message": message or "An allocation failed."}
    if isinstance(error, SosotError):
        return {"status": Status.FAILED.value, "message": message}
    return {"status": CRASHED, "message": f"{type(error).__name__}: {message}"}


def _require_memory(backend: Backend, size: Size, formulation: str, limits: ResourceLimits) -> None:
    require_usable(backend, size, formulation)
    needed = backend.memory(size, formulation)
    if limits.memory is not None and needed > limits.memory:
        raise ProblemTooLargeError(
            f"It would need about {format_bytes(needed)}, "
            f"above the memory limit of {format_bytes(limits.memory)}."
        )


def _warm_up(backend: Backend, request: Request) -> None:
    """CVXPY and the solvers load more code on first use, which an unrelated tiny solve pays for."""
    points = np.linspace(0, 1, 4)
    tiny = build_problem(
        points, points**2, (points, points[::-1]), Gaussian(0.3), lambda1=0.1, lambda2=0.1
    )
    with suppress(SosotError):
        solve_quietly(tiny, backend, replace(request, tol=1e-4, accept=1e-4, time_limit=None))


def _cells(solution: Solution) -> Facts:
    figures = asdict(solution.certificate) | {
        "certificate_error": solution.certificate.error,
        "compile_time": solution.compile_time,
        "solve_time": solution.solve_time,
        "retry_time": solution.retry_time,
        "total_time": solution.compile_time + solution.solve_time,
    }
    return {name.lower(): float(value) for name, value in figures.items()} | {
        "status": Status(solution.status).value,
        "native_status": str(solution.native_status),
        "message": "" if solution.verified else solution.message,
        "verified": bool(solution.verified),
        "iterations": None if solution.iterations is None else int(solution.iterations),
        "retries": solution.retries,
        "solver_info": "; ".join(f"{key}={value}" for key, value in solution.info.items()),
    }

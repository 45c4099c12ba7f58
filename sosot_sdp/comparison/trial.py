"""One solve, as it happens inside its child process."""

import gc
import time
import warnings
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
import psutil

from sosot_sdp import backends
from sosot_sdp._support.errors import (
    BackendError,
    BackendUnavailableError,
    InputError,
    ProblemTooLargeError,
    SosotError,
)
from sosot_sdp._support.memory import format_bytes
from sosot_sdp.backends import Backend, Request, Size
from sosot_sdp.backends.solving import require_usable, solve_quietly
from sosot_sdp.comparison.cases import Truth
from sosot_sdp.comparison.table import CRASHED, TOO_LARGE, UNAVAILABLE
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.isolation import Facts, Limits, Steps
from sosot_sdp.sdp.building import build_problem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Solution, Status


def trial(
    problem: Program, truth: Truth | None, backend: Backend, request: Request, limits: Limits
) -> Steps:
    """Yield the row's cells as they become known, so that a kill loses only the later ones."""
    warnings.simplefilter("ignore")  # the row says it all
    try:
        yield {"solver_version": str(backend.version() or "")}
        _require_room(backend, Size.of(problem), request.formulation, limits)
        backend.prepare()
        if type(backend).__module__.startswith(backends.__name__):
            if option := backend.thread_option:
                request = replace(request, options={option: limits.threads})
            _warm_up(backend, request)
        problem.contents()
        gc.collect()
        gc.freeze()  # or a collection in a short solve would walk all that was imported
        yield {"base_memory_mb": psutil.Process().memory_info().rss / 1e6}
        yield Clock.START
        cpu_before = time.process_time()
        solution = solve_quietly(problem, backend, request)
        cpu_time = time.process_time() - cpu_before
        yield Clock.STOP
        yield _cells(solution) | {"cpu_time": cpu_time}
        if truth is not None and np.isfinite(solution.cost):
            yield truth.errors(solution)
    except BackendUnavailableError as error:
        yield {"status": UNAVAILABLE, "message": str(error)}
    except (ProblemTooLargeError, MemoryError) as error:
        yield {"status": TOO_LARGE, "message": str(error) or "An allocation failed."}
    except (BackendError, InputError) as error:
        yield {"status": Status.FAILED.value, "message": str(error)}
    except Exception as error:
        yield {"status": CRASHED, "message": f"{type(error).__name__}: {error}"}


def _require_room(backend: Backend, size: Size, formulation: str, limits: Limits) -> None:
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
        "cost": solution.cost,
        "compile_time": solution.compile_time,
        "solve_time": solution.solve_time,
        "total_time": solution.compile_time + solution.solve_time,
    }
    return {name.lower(): float(value) for name, value in figures.items()} | {
        "status": Status(solution.status).value,
        "native_status": str(solution.native_status),
        "message": "" if solution.verified else solution.message,
        "verified": bool(solution.verified),
        "iterations": None if solution.iterations is None else int(solution.iterations),
        "solver_info": "; ".join(f"{key}={value}" for key, value in solution.info.items()),
    }

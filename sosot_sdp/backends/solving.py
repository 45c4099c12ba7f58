"""`solve`: check the request, run a backend, judge what it returns."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from sosot_sdp._support import memory
from sosot_sdp._support.errors import (
    BackendError,
    BackendUnavailableError,
    InputError,
    UnsupportedProblemError,
    UnverifiedWarning,
    warn,
)
from sosot_sdp._support.logs import log_to_stderr
from sosot_sdp._support.validation import positive, whole_number
from sosot_sdp.backends import (
    BUILT_IN,
    FORMULATIONS,
    Backend,
    Request,
    Size,
    SolverResult,
    get_backend,
)
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.history import Callback
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program, require_program
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, Solution, Status

if TYPE_CHECKING:
    import cvxpy

    from sosot_sdp.sdp.models import Formulation
    from sosot_sdp.sdp.models.conic import Compiled

    Solvable: TypeAlias = Program | cvxpy.Problem | Formulation


def solve(
    problem: "Solvable",
    backend: str | Backend = "ipm",
    formulation: str = "dual",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    accept: float | None = None,
    options: Mapping[str, Any] | None = None,
    warm_start: Solution | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> Solution:
    """Solve the SDP, and warn if the answer's certificate does not hold.

    Args:
        problem: from `build_problem`, a fit's `block_solution.problem`, or a CVXPY problem built
            on `primal_model` or `dual_model`. That is solved and certified as it is written,
            whatever `formulation` says, and its variables get their values. An in-house backend
            takes only an unchanged model, and solves its `data` without touching the variables.
        backend: "ipm", "barrier", "ssn", "scs", "clarabel", "mosek", the name of any other SDP
            solver that CVXPY has installed, or a `Backend`.
        formulation: "dual" or "primal": the model that a CVXPY backend is given. Every backend
            returns both γ and B.
        tol: the accuracy to aim for.
        max_iter: a cap on the backend's iterations; its own by default.
        time_limit: seconds, CVXPY's compilation included. It is checked between iterations.
        accept: the largest certificate error that is `verified`; max(tol, 1e-6) by default.
        options: the solver's native options. They override what the other arguments set.
        warm_start: the solution of a nearby problem, with other λ or other pairs. Only `ipm`
            and `ssn` use it, on the dense SDP.
        verbose: log each iteration to standard error, or turn on a CVXPY solver's own log.
        callback: called with each `Iteration` of an in-house method. A true result stops the
            solve, as `max_iter` would.
    """
    problem, compiled = as_program(problem, get_backend(backend))
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Iteration, not {callback!r}.")
    request = replace(
        make_request(formulation, tol, max_iter, time_limit, accept, options),
        warm_start=_starting_point(warm_start, problem),
        verbose=verbose,
        callback=callback,
    )
    with log_to_stderr() if verbose else nullcontext():
        solution = solve_quietly(problem, get_backend(backend), request)
    if compiled:
        compiled.finish(solution.point, is_verified=solution.verified)
    if not solution.verified:
        warn(solution.message, UnverifiedWarning)
    return solution


def solve_path(
    problem: Problem,
    lambda1: float | Sequence[float] | None = None,
    lambda2: float | Sequence[float] | None = None,
    *,
    backend: str | Backend = "ipm",
    formulation: str = "dual",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Solution]:
    """Solve at each (λ₁, λ₂) in turn, from the last solution and on the same factors.

    Each λ is a sequence or one number; the problem's own by default. The limits are per solve.
    A CVXPY backend compiles its model once. `ipm`, `ssn` and SCS start from the last solution.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve_path takes a problem from build_problem, not {problem!r:.60}.")
    try:
        path = np.broadcast(
            problem.lambda1 if lambda1 is None else lambda1,
            problem.lambda2 if lambda2 is None else lambda2,
        )
    except ValueError:
        raise InputError("lambda1 and lambda2 must be equally long, or one a number.") from None
    problems = [replace(problem, lambda1=first, lambda2=second) for first, second in path]
    solver, settings = get_backend(backend).for_path(), (formulation, tol, max_iter, time_limit)
    solutions: list[Solution] = []
    for step in problems:
        last = solutions[-1] if solutions else None
        solutions.append(solve(step, solver, *settings, options=options, warm_start=last))
    return solutions


def as_program(
    problem: "Solvable", backend: Backend | None = None
) -> "tuple[Program, Compiled | None]":
    """The problem as plain data; and if it came from CVXPY, the way back to its variables."""
    # Whoever holds a CVXPY object has imported CVXPY, and nobody else should have to.
    if isinstance(problem, Program) or "cvxpy" not in sys.modules:
        return require_program(problem), None
    from sosot_sdp.sdp.models import Formulation
    from sosot_sdp.sdp.models.conic import Compiled

    if not isinstance(problem, sys.modules["cvxpy"].Problem | Formulation):
        return require_program(problem), None
    compiled = Compiled(problem)
    if compiled.is_unchanged and not (backend and "conic" in backend.problem_kinds):
        return compiled.model.data, None
    return compiled.problem, compiled


def require_kind(backend: Backend, kind: str) -> None:
    if kind not in backend.problem_kinds:
        what = "added constraints or a changed model" if kind == "conic" else f"the {kind} SDP"
        able = [name for name, other in BUILT_IN.items() if kind in other.problem_kinds]
        raise UnsupportedProblemError(
            f"{backend.name} cannot take {what}. Use one of the backends {', '.join(able)}."
        )


def _starting_point(warm_start: Solution | None, problem: Program) -> Point | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution) or warm_start.dimension != problem.dimension:
        raise InputError("warm_start must be the Solution of a problem of the same dimension.")
    are_dense = problem.kind == warm_start.problem.kind == "dense"
    return warm_start.point if are_dense and np.isfinite(warm_start.certificate.error) else None


def make_request(
    formulation: str = "dual",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    accept: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Request:
    """The arguments of `solve`, checked."""
    if formulation not in FORMULATIONS:
        raise InputError(f"formulation must be 'dual' or 'primal', not {formulation!r}.")
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must be a dict of the solver's own options, not {options!r}.")
    tol = positive(tol, "tol")
    unlimited = time_limit is None or time_limit == float("inf")
    return Request(
        formulation,
        tol,
        max(tol, DEFAULT_ACCEPT) if accept is None else positive(accept, "accept"),
        # Solvers keep the cap in 32 bits.
        None if max_iter is None else min(whole_number(max_iter, "max_iter"), 2**31 - 1),
        None if unlimited else positive(time_limit, "time_limit"),
        dict(options or {}),
    )


def solve_quietly(problem: Program, backend: Backend, request: Request) -> Solution:
    """`solve` for callers that deal with an unverified answer themselves."""
    if isinstance(require_program(problem), ConicProblem):
        request = replace(request, formulation=cast(ConicProblem, problem).formulation)
    require_usable(backend, Size.of(problem), request.formulation)
    backend.check(request)
    backend.prepare()
    problem.contents()  # its arrays are made on first use, which no clock should count
    request = request.restarted()
    result = backend.run(problem, request)
    if not (isinstance(result, SolverResult) and isinstance(result.point, Point)):
        raise BackendError(
            f"{backend.name}'s run returned {result!r:.60}. It must return "
            "SolverResult(Point.of(problem, gamma, B, theta), status)."
        )
    if result.status not in list(Status):
        raise BackendError(
            f"{backend.name}'s run returned the status {result.status!r}. Return a sosot.Status."
        )
    point = result.point
    if point.problem is not problem:  # the certificate must be this problem's
        point = Point.of(problem, point.gamma, point.B, point.theta)
    # Timed too, since the in-house methods compute it in order to stop.
    _ = point.certificate
    return Solution(
        point=point,
        status=Status(result.status),
        backend=backend.name,
        formulation=request.formulation,
        accept=request.accept,
        iterations=result.iterations,
        native_status=result.native_status,
        compile_time=result.compile_time,
        solve_time=request.elapsed() - result.compile_time,
        info=result.info,
        history=result.history,
    )


def require_usable(backend: Backend, size: Size, formulation: str) -> None:
    """Refuse, before anything is allocated, a backend that is missing or would not fit."""
    if reason := backend.unavailable_reason():
        raise BackendUnavailableError(reason)
    require_kind(backend, size.kind)
    lightest = BUILT_IN["ipm"].memory(size, formulation)
    memory.require(
        backend.memory(size, formulation),
        f"Solving {size.n_fill:,} pairs at rank {size.rank:,} with {backend.name} ({formulation})",
        f"backend='ipm' would do: it needs about {memory.format_bytes(lightest)}."
        if lightest <= memory.free_bytes() and size.kind != "conic"
        else "Use fewer fill pairs."
        if size.kind != "dense"
        else f"No backend would fit: use at most {BUILT_IN['ipm'].largest_fill():,} fill pairs, "
        "or set max_rank.",
    )

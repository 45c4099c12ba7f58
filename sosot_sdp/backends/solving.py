"""`solve`: check the request, run a backend, judge what it returns."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from sosot_sdp._support import memory
from sosot_sdp._support.errors import BackendUnavailableError, InputError, UnverifiedWarning, warn
from sosot_sdp._support.logs import log_to_stderr
from sosot_sdp._support.validation import positive, whole_number
from sosot_sdp.backends import BUILT_IN, FORMULATIONS, Backend, Request, Size, get_backend
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.history import Callback
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, Solution


def solve(
    problem: Problem,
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
        problem: from `build_problem`.
        backend: "ipm", "barrier", "scs", "clarabel", "mosek", the name of any other SDP solver
            that CVXPY has installed, or a `Backend`.
        formulation: "dual" or "primal": the model that a CVXPY backend is given. Every backend
            returns both γ and B.
        tol: the accuracy to aim for.
        max_iter: a cap on the backend's iterations; its own by default.
        time_limit: seconds, CVXPY's compilation included. It is checked between iterations.
        accept: the largest certificate error that is `verified`; max(tol, 1e-6) by default.
        options: the solver's native options. They override what the other arguments set.
        warm_start: the solution of a nearby problem, with other λ or other pairs. Only `ipm`
            uses it.
        verbose: log each iteration to standard error, or turn on a CVXPY solver's own log.
        callback: called with each `Iteration` of an in-house method. A true result stops the
            solve, as `max_iter` would.
    """
    _require_problem(problem)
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
    if not solution.verified:
        warn(solution.message, UnverifiedWarning)
    return solution


def solve_path(
    problem: Problem,
    lambda1: float | Sequence[float] | None = None,
    lambda2: float | Sequence[float] | None = None,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
) -> list[Solution]:
    """Solve with `ipm` at each (λ₁, λ₂) in turn, from the last solution and on the same factors.

    Each λ is a sequence or one number; the problem's own by default. The limits are per solve.
    """
    _require_problem(problem)
    try:
        path = np.broadcast(
            problem.lambda1 if lambda1 is None else lambda1,
            problem.lambda2 if lambda2 is None else lambda2,
        )
    except ValueError:
        raise InputError("lambda1 and lambda2 must be equally long, or one a number.") from None
    problems = [replace(problem, lambda1=first, lambda2=second) for first, second in path]
    solutions: list[Solution] = []
    for step in problems:
        last = solutions[-1] if solutions else None
        solutions.append(solve(step, "ipm", "dual", tol, max_iter, time_limit, warm_start=last))
    return solutions


def _require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise InputError(f"problem must come from build_problem, not be a {kind}.")


def _starting_point(warm_start: Solution | None, problem: Problem) -> Point | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution) or warm_start.dimension != problem.dimension:
        raise InputError("warm_start must be the Solution of a problem of the same dimension.")
    return warm_start.point if np.isfinite(warm_start.certificate.error) else None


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


def solve_quietly(problem: Problem, backend: Backend, request: Request) -> Solution:
    """`solve` for callers that deal with an unverified answer themselves."""
    _require_problem(problem)
    require_usable(backend, Size.of(problem), request.formulation)
    backend.check(request)
    backend.prepare()
    request = request.restarted()
    outcome = backend.run(problem, request)
    point = outcome.point
    if point.problem is not problem:  # the certificate must be this problem's
        point = Point.of(problem, point.gamma, point.B, point.theta)
    # Timed too, since the in-house methods compute it in order to stop.
    _ = point.certificate
    return Solution(
        point=point,
        status=outcome.status,
        backend=backend.name,
        formulation=request.formulation,
        accept=request.accept,
        iterations=outcome.iterations,
        native_status=outcome.native_status,
        compile_time=outcome.compile_time,
        solve_time=request.elapsed() - outcome.compile_time,
        info=outcome.info,
        history=outcome.history,
    )


def require_usable(backend: Backend, size: Size, formulation: str) -> None:
    """Refuse, before anything is allocated, a backend that is missing or would not fit."""
    if reason := backend.unavailable_reason():
        raise BackendUnavailableError(reason)
    lightest = BUILT_IN["ipm"].memory(size, formulation)
    memory.require(
        backend.memory(size, formulation),
        f"Solving {size.n_fill:,} pairs at rank {size.rank:,} with {backend.name} ({formulation})",
        f"backend='ipm' would do: it needs about {memory.format_bytes(lightest)}."
        if lightest <= memory.free_bytes()
        else f"No backend would fit: use at most {BUILT_IN['ipm'].largest_fill():,} fill pairs, "
        "or set max_rank.",
    )

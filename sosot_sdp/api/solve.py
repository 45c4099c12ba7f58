"""`solve` and `solve_path`: any problem that a user holds, on any backend."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError, UnverifiedWarning, warn
from sosot_sdp._support.logs import log_to_stderr
from sosot_sdp.api.solution import Solution
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.history import Callback
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program, require_program

if TYPE_CHECKING:
    import cvxpy

    from sosot_sdp.api.formulations import CvxpyModel
    from sosot_sdp.sdp.models.conic import Compiled

    Solvable: TypeAlias = Program | cvxpy.Problem | CvxpyModel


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
    """Solve an SDP, and judge the answer by its certificate.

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

    Returns:
        The `Solution`, with an `UnverifiedWarning` if its certificate does not hold.

    Raises:
        InputError: an argument cannot be used, or your constraints are infeasible.
        BackendUnavailableError: the backend is missing, or cannot take this kind of problem.
        ProblemTooLargeError: the solve would not fit in the free memory.
        BackendError: the backend broke down.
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
        solution = Solution.of(solve_quietly(problem, get_backend(backend), request))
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
    It returns a `Solution` for each pair of λ, and raises what `solve` does.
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
    from sosot_sdp.api.formulations import CvxpyModel
    from sosot_sdp.sdp.models.conic import Compiled

    if not isinstance(problem, sys.modules["cvxpy"].Problem | CvxpyModel):
        return require_program(problem), None
    compiled = Compiled(problem.problem if isinstance(problem, CvxpyModel) else problem)
    if compiled.is_unchanged and not (backend and "conic" in backend.problem_kinds):
        return compiled.model.data, None
    return compiled.problem, compiled


def _starting_point(warm_start: Solution | None, problem: Program) -> Point | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution) or warm_start.dimension != problem.dimension:
        raise InputError("warm_start must be the Solution of a problem of the same dimension.")
    are_dense = problem.kind == warm_start.problem.kind == "dense"
    return warm_start.point if are_dense and np.isfinite(warm_start.certificate.error) else None

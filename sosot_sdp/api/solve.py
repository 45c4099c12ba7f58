"""`solve` and `solve_path`: any problem that a user holds, on any backend."""

import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from sosot_sdp._support.errors import InputError, UnverifiedWarning, warn
from sosot_sdp._support.logs import log_to_stderr
from sosot_sdp.api.solution import Solution
from sosot_sdp.backends import Backend, Request, get_backend
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.backends.path import SolutionPath
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.history import Callback
from sosot_sdp.sdp.program import Program, require_program

if TYPE_CHECKING:
    import cvxpy

    from sosot_sdp.api.formulations import CvxpyModel
    from sosot_sdp.sdp.models.conic import Compiled

    Solvable: TypeAlias = Program | cvxpy.Problem | CvxpyModel

# The solutions so far of each CVXPY problem that has parameters.
_PATHS: "WeakKeyDictionary[cvxpy.Problem, SolutionPath]" = WeakKeyDictionary()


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
            A model with parameters is compiled once, and solved again from its earlier solutions.
        backend: "ipm", "barrier", "ssn", "scs", "clarabel", "mosek", "csdp", "sdpa", "dsdp",
            another of `backend_names()`, a `Backend`, or its path as "module:Class".
        formulation: "dual" or "primal": the model that a CVXPY backend is given. Every backend
            returns both γ and B.
        tol: the accuracy to aim for.
        max_iter: a cap on the backend's iterations; its own by default.
        time_limit: seconds, compilation and retries included. It is checked between iterations,
            and a solver that is a program is ended at it.
        accept: the largest certificate error that is `verified`; max(tol, 1e-6) by default.
        options: the solver's native options. They override what the other arguments set, and
            one that it would ignore is an error.
        warm_start: the solution of a nearby problem, with other λ or other pairs. `ipm` and
            `ssn` use it on the dense SDP, and SCS wherever the arrays' shapes are the same.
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

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(x, x**2, **sosot.paper_settings(fill=15, samples=25))
        >>> ours, theirs = sosot.solve(problem), sosot.solve(problem, "clarabel", "primal")
        >>> ours.verified, theirs.verified, abs(ours.cost - theirs.cost) < 1e-4
        (True, True, True)
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Iteration, not {callback!r}.")
    request = make_request(formulation, tol, max_iter, time_limit, accept, options)
    request = replace(request, verbose=verbose, callback=callback)
    with log_to_stderr() if verbose else nullcontext():
        return _solved(problem, get_backend(backend), request, warm_start)


def _solved(
    given: "Solvable",
    backend: Backend,
    request: Request,
    warm_start: Solution | None = None,
    path: SolutionPath | None = None,
) -> Solution:
    started = time.perf_counter()
    problem, compiled = as_program(given, backend)
    if path is None and compiled and compiled.program.parameters():
        path = _PATHS.setdefault(compiled.program, SolutionPath())
    start = _starting_point(warm_start, problem) or (path.start(problem, backend) if path else None)
    preparing = time.perf_counter() - started
    request = replace(request, is_on_path=True, kept=path.kept) if path else request
    solution = Solution.of(solve_quietly(problem, backend, replace(request, warm_start=start)))
    if path:
        path.add(solution.point)
    if compiled:
        compiled.finish(solution.point, is_verified=solution.verified)
        solution = replace(solution, compile_time=solution.compile_time + preparing)
    if not solution.verified:
        warn(solution.message, UnverifiedWarning)
    return solution


def solve_path(
    problem: "Solvable",
    lambda1: float | Sequence[float] | None = None,
    lambda2: float | Sequence[float] | None = None,
    *,
    parameters: "Mapping[cvxpy.Parameter | str, Iterable[Any]] | None" = None,
    backend: str | Backend = "ipm",
    formulation: str = "dual",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Solution]:
    """Solve at each (λ₁, λ₂), or at each value of a model's parameters, from the solutions before.

    A CVXPY model is compiled once. `ipm` and `ssn` start from the last solution, and SCS from a
    curve through the last few, so even steps on a linear or a logarithmic scale are fastest.

    Args:
        problem: from `build_problem`; or with `parameters`, a changed model.
        lambda1, lambda2: each a sequence or one number; the problem's own by default.
        parameters: for each `cvxpy.Parameter` that changes, or its name, equally many values. The
            parameters and the variables are left at the last of them.
        backend, formulation, tol, max_iter, time_limit, options: as for `solve`, for each solve.

    Returns:
        A `Solution` for each step.

    Raises:
        SosotError: as `solve` does.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(x, x**2, **sosot.paper_settings(fill=15, samples=25))
        >>> [step.problem.lambda2 for step in sosot.solve_path(problem, lambda2=[0.1, 0.01])]
        [0.1, 0.01]
    """
    solver, path = get_backend(backend), SolutionPath()
    request = make_request(formulation, tol, max_iter, time_limit, None, options)
    if parameters is not None and lambda1 is None and lambda2 is None:
        steps = _parameter_steps(problem, parameters)
    elif parameters is None and isinstance(problem, DenseProblem):
        steps = _lambda_steps(problem, lambda1, lambda2)
    else:
        raise InputError(
            "solve_path takes a problem from build_problem with lambda1 or lambda2, or a changed "
            f"model with parameters={{parameter: values}}. It got {problem!r:.60}."
        )
    return [_solved(step, solver, request, path=path) for step in steps]


def _lambda_steps(problem: DenseProblem, lambda1: Any, lambda2: Any) -> "Iterable[Solvable]":
    try:
        pairs = np.broadcast(
            problem.lambda1 if lambda1 is None else lambda1,
            problem.lambda2 if lambda2 is None else lambda2,
        )
    except ValueError:
        raise InputError("lambda1 and lambda2 must be equally long, or one a number.") from None
    return [replace(problem, lambda1=first, lambda2=second) for first, second in pairs]


def _parameter_steps(model: Any, parameters: Any) -> "Iterable[Solvable]":
    """The model, with each step's values in turn. All are checked before the first."""
    own = model.parameters() if hasattr(model, "parameters") else []
    known = {key: parameter for parameter in own for key in (parameter.id, parameter.name())}
    try:
        chosen = [known[getattr(key, "id", key)] for key in parameters]
        steps = list(zip(*parameters.values(), strict=True))
        for step in steps:
            for parameter, value in zip(chosen, step, strict=True):
                parameter.value = value
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"parameters must give equally many valid values for some of the model's parameters, "
            f"which are {[parameter.name() for parameter in own]} ({error!r})."
        ) from error
    for step in steps:
        for parameter, value in zip(chosen, step, strict=True):
            parameter.value = value
        yield model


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
    if not isinstance(warm_start, Solution) or warm_start.problem.dimension != problem.dimension:
        raise InputError("warm_start must be the Solution of a problem of the same dimension.")
    is_like = problem.kind == warm_start.problem.kind
    return warm_start.point if is_like and np.isfinite(warm_start.certificate.error) else None

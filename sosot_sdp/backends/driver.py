"""Check a request, run a backend on a problem, and judge what it returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from sosot_sdp._support import memory
from sosot_sdp._support.errors import (
    BackendError,
    BackendUnavailableError,
    InputError,
    UnsupportedProblemError,
)
from sosot_sdp._support.validation import positive, whole_number
from sosot_sdp.backends import (
    BUILT_IN,
    FORMULATIONS,
    Backend,
    Request,
    Size,
    SolverResult,
)
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.program import Program, require_program
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, SdpSolution, Status


def require_kind(backend: Backend, kind: str) -> None:
    if kind not in backend.problem_kinds:
        what = "added constraints or a changed model" if kind == "conic" else f"the {kind} SDP"
        able = [name for name, other in BUILT_IN.items() if kind in other.problem_kinds]
        raise UnsupportedProblemError(
            f"{backend.name} cannot take {what}. Use one of the backends {', '.join(able)}."
        )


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


def solve_quietly(problem: Program, backend: Backend, request: Request) -> SdpSolution:
    """The backend's solution. An unverified one is the caller's to warn of."""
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
    return SdpSolution(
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

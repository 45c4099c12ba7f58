"""Check a request, run a backend on a problem, and judge what it returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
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
from sosot_sdp.backends.base import BREAKDOWNS
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.program import Program, require_program
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, SdpSolution, Status

_TIGHTEST_RETRY = 1e-12


def require_kind(backend: Backend, kind: str) -> None:
    if kind not in backend.problem_kinds:
        what = "added constraints or a changed model" if kind == "conic" else f"a {kind} problem"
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
    attempts = _Attempts(problem, backend, [run_once(problem, backend, request)])
    first_time = request.elapsed()
    result, compile_time = attempts.best(request), attempts.compile_time
    retries, seconds = len(attempts.results) - 1, request.elapsed()
    retry_time = seconds - first_time - (compile_time - attempts.results[0].compile_time)
    return SdpSolution(
        point=result.point,
        status=result.status,
        backend=backend.name,
        formulation=request.formulation,
        accept=request.accept,
        iterations=attempts.iterations,
        native_status=result.native_status,
        compile_time=compile_time,
        solve_time=seconds - compile_time,
        retries=retries,
        retry_time=retry_time if retries else 0.0,
        info=result.info,
        history=result.history,
    )


def run_once(problem: Program, backend: Backend, request: Request) -> SolverResult:
    """The backend's result, checked, with a certificate that is this problem's."""
    options = _WatchedOptions(request.options)
    result = backend.run(problem, replace(request, options=options) if options else request)
    if not (isinstance(result, SolverResult) and isinstance(result.point, Point)):
        raise BackendError(
            f"{backend.name}'s run returned {result!r:.60}. It must return "
            "SolverResult(Point.of(problem, gamma, B, theta), status)."
        )
    if result.status not in list(Status):
        raise BackendError(
            f"{backend.name}'s run returned the status {result.status!r}. Return a sosot.Status."
        )
    if options.unread:
        raise InputError(
            f"{backend.name} never read the options {sorted(map(str, options.unread))}. "
            "Leave them out, or have its run read them from request.options."
        )
    point = result.point
    if point.problem is not problem:
        point = Point.of(problem, point.gamma, point.B, point.theta)
    _ = point.certificate  # timed too, since the in-house methods compute it in order to stop
    return replace(result, point=point, status=Status(result.status))


class _WatchedOptions(Mapping[str, Any]):
    """Options that know which of them were read, so that none is ignored in silence."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self.unread = dict(options), set(options)

    def __getitem__(self, name: str) -> Any:
        self.unread.discard(name)
        return self._options[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._options)

    def __len__(self) -> int:
        return len(self._options)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass
class _Attempts:
    """The runs of one solve. Each backend is asked again by the same two rules."""

    problem: Program
    backend: Backend
    results: list[SolverResult]

    @property
    def compile_time(self) -> float:
        return sum(result.compile_time for result in self.results)

    @property
    def iterations(self) -> int | None:
        counts = [result.iterations for result in self.results if result.iterations is not None]
        return sum(counts) if counts else None

    def best(self, request: Request) -> SolverResult:
        best = self.results[0]
        for safer in self.backend.safer_requests(request) if best.status in BREAKDOWNS else ():
            if retried := self._retry(best, replace(safer, warm_start=None)):
                is_looser = safer.tol > request.tol and retried.status is Status.CONVERGED
                best = _better(
                    best, replace(retried, status=Status.STALLED) if is_looser else retried
                )
        # A solver measures its residuals in its own way, and can stop short of the certificate.
        for tol in (request.tol * 1e-2, request.tol * 1e-4):
            if best.status is not Status.CONVERGED or not self.backend.takes_tol(request):
                break
            tighter = replace(request, tol=tol, warm_start=best.point)
            if tol < _TIGHTEST_RETRY or not (retried := self._retry(best, tighter)):
                break
            best = replace(retried, point=_better(best, retried).point)
        return best

    def _retry(self, best: SolverResult, request: Request) -> SolverResult | None:
        """None if there is no need, or nothing left of the limits."""
        left = request.max_iter and request.max_iter - (self.iterations or 0)
        is_spent = left is not None and left <= 0
        is_late = request.elapsed() >= (request.time_limit or float("inf"))
        if best.point.certificate.error <= request.accept or is_spent or is_late:
            return None
        self.results.append(run_once(self.problem, self.backend, replace(request, max_iter=left)))
        return self.results[-1]


def _better(first: SolverResult, second: SolverResult) -> SolverResult:
    return min(first, second, key=lambda result: result.point.certificate.error)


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
        if size.kind != "conic" and lightest <= memory.free_bytes()
        else "Use fewer fill pairs."
        if size.kind != "dense"
        else f"No backend would fit: use at most {BUILT_IN['ipm'].largest_fill():,} fill pairs, "
        "or set max_rank.",
    )

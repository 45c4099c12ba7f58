"""What every backend is asked, and what it answers."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import largest_that_fits
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.history import Callback, Iteration
from sosot_sdp.sdp.preconditioners import suits_inverse
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status
from sosot_sdp.sdp.standard import is_compact

FORMULATIONS = ("dual", "primal")
BREAKDOWNS = (Status.FAILED, Status.STALLED)


@dataclass(frozen=True)
class Size:
    """What a backend's memory depends on: ℓ, r, and p, the number of the potentials' features.

    For a problem whose `kind` is not "dense", `entries` counts the numbers in its constraints, and
    `blocks` its matrices of side r. `problem` is the problem itself, if it has been built.
    """

    n_fill: int
    rank: int
    features: int
    kind: str = "dense"
    entries: int = 0
    blocks: int = 1
    problem: Program | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, problem: Program) -> "Size":
        return cls(
            problem.n_fill,
            problem.rank,
            problem.shapes.theta[0],
            problem.kind,
            problem.n_entries,
            problem.n_blocks,
            problem,
        )

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it suits diag(γ) + λ₁K⁻¹ ⪰ 0, whose constraints hold few numbers."""
        return isinstance(self.problem, DenseProblem) and suits_inverse(self.problem)

    @cached_property
    def is_compact(self) -> bool:
        """Whether it can take that form at all. One of full rank that is not built yet may."""
        if self.problem is None:
            return self.kind == "dense" and self.rank == self.n_fill
        return isinstance(self.problem, DenseProblem) and is_compact(self.problem)


@dataclass(frozen=True)
class Request:
    """What `Backend.run` is asked to do: the checked arguments of one `solve`.

    Attributes:
        formulation, tol, accept, options, verbose, callback: as `solve` got them. An option that
            `run` never reads is reported as an error.
        max_iter, time_limit: likewise, or None for no limit.
        warm_start: the `Point` of a nearby problem, or None.
        started: the moment at which the clock started, by `time.perf_counter`.
        kept: a dict that is shared by the attempts of one solve, and by all the solves of a path,
            so that a backend need not compile or factor again.
    """

    formulation: str
    tol: float
    accept: float
    max_iter: int | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    callback: Callback | None = None
    warm_start: Point | None = None
    started: float = field(default_factory=time.perf_counter)
    is_rough: bool = False  # a stall is then not worth a slower method
    is_on_path: bool = False  # more problems will follow, which differ only in λ or in parameters
    kept: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)

    def restarted(self) -> "Request":
        return replace(self, started=time.perf_counter(), kept=self.kept if self.is_on_path else {})

    def seconds_left(self) -> float | None:
        """What is left of `time_limit`, or None. It is never 0, on which solvers disagree."""
        return self.time_limit and max(self.time_limit - self.elapsed(), 1e-6)

    def elapsed(self) -> float:
        """The seconds used so far."""
        return time.perf_counter() - self.started


@dataclass(frozen=True)
class SolverResult:
    """What `Backend.run` returns: a point, and the backend's account of it. `solve` judges it.

    Attributes:
        point: from `Point.of`, or `Point.missing` if there is none.
        status: a `Status`, or its text.
        iterations: their number, if the solver counts them.
        native_status: the solver's own word for why it stopped.
        compile_time: the seconds that went into putting the problem into the solver's form.
        info: anything else to report. It becomes `Solution.info`.
        history: an `Iteration` for each step, if it keeps them.
    """

    point: Point
    status: Status
    iterations: int | None = None
    native_status: str = ""
    compile_time: float = 0.0
    info: Mapping[str, object] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()


@dataclass(frozen=True)
class SolverStatus:
    """An outside solver's account of a run, read from its native result."""

    status: Status
    native_status: str
    iterations: int | None = None
    info: Mapping[str, object] = field(default_factory=dict)

    def result(self, point: Point, compile_time: float) -> SolverResult:
        return SolverResult(
            point, self.status, self.iterations, self.native_status, compile_time, self.info
        )


class Backend(ABC):
    """A way to solve the SDP. `solve` takes an instance wherever it takes a name.

    For a solver of your own, subclass it with a `name` and `run`. The rest is optional.

    Attributes:
        name: what messages and tables call it.
        problem_kinds: the kinds of problem that `run` takes, of "dense", "block", "linear" and
            "conic". A class that defines `run` without it takes only the dense SDP.
        uses_rank_one: whether it exploits the dense SDP's structure, and so can take it whole.
        uses_formulation: False if it does the same work in both, so that a sweep runs it once.
        is_first_order: whether it can start at any point, such as one extrapolated along a path.
        thread_option: the native option that sizes its own thread pool, if it has one.
        safer_options: sets of native options to try in turn after a breakdown.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> class Idle(sosot.Backend):
        ...     name = "idle"
        ...     def run(self, problem, request):
        ...         zeros = (np.zeros(shape) for shape in problem.shapes)
        ...         return sosot.SolverResult(sosot.Point.of(problem, *zeros), "converged")
        >>> Idle().problem_kinds
        ('dense',)
    """

    name: str
    problem_kinds: tuple[str, ...] = ("dense",)
    uses_rank_one = False
    uses_formulation = True
    is_first_order = False
    thread_option: str | None = None
    safer_options: tuple[Mapping[str, Any], ...] = ()

    def __init_subclass__(cls) -> None:
        """A `run` that does not say what it takes may have been written for the dense SDP alone."""
        super().__init_subclass__()
        if vars(cls).keys() & {"run", "iterate"} and "problem_kinds" not in vars(cls):
            cls.problem_kinds = Backend.problem_kinds

    @abstractmethod
    def run(self, problem: Any, request: Request) -> SolverResult:
        """Solve a problem of one of `problem_kinds` as the `request` asks."""

    def version(self) -> str | None:
        """The solver's version, or None if it is unknown or not installed."""
        return None

    def unavailable_reason(self) -> str | None:
        """Why it cannot be used here and what to do about it, or None if it can."""
        return None

    def memory(self, size: Size, formulation: str) -> float:
        """An estimate of its peak memory in bytes, beyond the problem's own."""
        return 0.0

    def largest_fill(self, formulation: str = "dual", max_rank: int | None = None) -> int:
        """The most pairs that fit in the memory that is free now, with the problem's own data."""

        def needed(pairs: int) -> float:
            size = Size(pairs, min(pairs, max_rank or pairs), 2 * pairs)
            return self.memory(size, formulation) + 8 * pairs * (3 * pairs + 2 * size.rank)

        return largest_that_fits(needed)

    def check(self, request: Request) -> None:
        """Raise, or warn, about any part of the request that it cannot honour."""
        return None

    def refuse_options(self, request: Request, known: tuple[str, ...]) -> None:
        """For `check`: raise `InputError` if an option is not among those `known`."""
        if unknown := [name for name in request.options if name not in known]:
            takes = f"only the options {', '.join(known)}" if known else "no options"
            raise InputError(
                f"{self.name} takes {takes}, but got {unknown}. "
                "tol, max_iter and time_limit are arguments of their own."
            )

    def refuse_callback(self, request: Request) -> None:
        if request.callback:
            raise InputError(f"{self.name} cannot call a callback; use 'ipm', 'barrier' or 'ssn'.")

    def takes_tol(self, request: Request) -> bool:
        """Whether another `tol` would change its run, which it does not if the options fix it."""
        return True

    def safer_requests(self, request: Request) -> list[Request]:
        """What to try in turn after a breakdown: `safer_options`, or else no more digits than are
        needed. The user's options stay.
        """
        if self.safer_options:
            merged = ({**safer, **request.options} for safer in self.safer_options)
            return [replace(request, options=o) for o in merged if o != request.options]
        looser = replace(request, tol=request.accept / 10)
        return [looser] if looser.tol > request.tol and self.takes_tol(request) else []

    def prepare(self) -> None:
        """Do the imports that `run` needs, so that no clock counts them."""
        return None

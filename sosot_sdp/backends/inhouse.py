"""What the in-house backends share: no CVXPY, and one way to follow progress."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosot_sdp._support.threads import one_thread, threads_for
from sosot_sdp._support.validation import Array
from sosot_sdp._version import __version__
from sosot_sdp.backends.base import Backend, Request, Size, SolverResult
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.history import Iteration
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status

_log = logging.getLogger(__name__)


class InHouseBackend(Backend):
    problem_kinds: tuple[str, ...] = ("dense", "block")
    uses_rank_one = True
    uses_formulation = False
    default_max_iter: int
    option_names: tuple[str, ...] = ()

    @abstractmethod
    def iterate(self, problem: Any, tracker: "Tracker") -> Status:
        """Run the method, telling `tracker` of each step and each iterate."""

    def run(self, problem: Any, request: Request) -> SolverResult:
        tracker = Tracker(problem, request, self.name, self.default_max_iter)
        threads = threads_for(problem.n_fill) if isinstance(problem, DenseProblem) else one_thread()
        # An overflow ends in a failed factorisation, which the methods handle.
        with threads, np.errstate(all="ignore"):
            status = self.iterate(problem, tracker)
            point = tracker.best_point()
        return SolverResult(
            point,
            status,
            tracker.iterations,
            status.value,
            info=tracker.best_info,
            history=(*tracker.history,),
        )

    def version(self) -> str:
        return __version__

    def check(self, request: Request) -> None:
        self.refuse_options(request, self.option_names)

    def safer_requests(self, request: Request) -> list[Request]:
        """None: it has returned its best iterate, and would only take the same steps again."""
        return []

    def memory(self, size: Size, formulation: str) -> float:
        if size.kind != "dense":
            return 24.0 * size.entries
        return 8 * (2.5 * size.n_fill**2 + 4 * size.n_fill * size.rank + 14 * size.rank**2)


@dataclass(frozen=True)
class Figures:
    """The certificate's figures for an interior iterate, whose two matrices are positive definite.

    The gap is ⟨B, S⟩ plus γ times the residuals. With a large γ the two can cancel by chance, so
    the in-house methods also wait for `complementarity`, which is ⟨B, S⟩ ÷ (unit + |F|).
    """

    residual: float
    gap: float
    complementarity: float
    primal_value: float
    dual_value: float
    cost: float

    @classmethod
    def of(
        cls,
        problem: DenseProblem,
        gamma: Array,
        theta: Array,
        sos: Array,
        trace: float,
        product: float,
    ) -> "Figures":
        """From ΦⱼᵀBΦⱼ (`sos`), tr B (`trace`) and ⟨B, S⟩ (`product`)."""
        residual, primal, dual = problem.measure(gamma, theta, sos, trace)
        scale = problem.unit + abs(dual)
        cost = problem.cost(theta)
        return cls(residual, abs(dual - primal) / scale, product / scale, primal, dual, cost)

    @property
    def error(self) -> float:
        figures = (self.residual, self.gap, self.complementarity)
        return math.inf if any(map(math.isnan, figures)) else max(figures)


class Tracker:
    """Counts the steps, keeps the history and the best iterate, and knows when to stop."""

    def __init__(self, problem: Program, request: Request, method: str, max_iter: int) -> None:
        self.request, self.method, self.unit = request, method, problem.unit
        self.iterations = 0
        self.history: list[Iteration] = []
        self.least_error = math.inf
        self.info: dict[str, object] = {}  # of the method that is running
        self.best_info = self.info
        self.best_point: Callable[[], Point] = lambda: Point.missing(problem)
        self._max_iter = request.max_iter or max_iter

    def record(self, figures: Figures) -> None:
        row = Iteration(self.iterations, self.method, self.request.elapsed(), **vars(figures))
        self.history.append(row)
        _log.log(logging.INFO if self.request.verbose else logging.DEBUG, "%s", row)
        if self.request.callback and self.request.callback(row):
            self._max_iter = self.iterations

    def offer(self, figures: Figures, make_point: Callable[[], Point]) -> None:
        """Keep this iterate if it is the best. Its point is made only when it is needed."""
        error = figures.error
        if error <= self.request.tol:  # only the certificate itself may declare convergence
            point = make_point()
            error, make_point = max(error, point.certificate.error), lambda: point
        if error < self.least_error:
            self.least_error, self.best_point, self.best_info = error, make_point, self.info

    def reason_to_stop(self) -> Status | None:
        if self.least_error <= self.request.tol:
            return Status.CONVERGED
        if self.iterations >= self._max_iter:
            return Status.ITERATION_LIMIT
        if self.request.elapsed() >= (self.request.time_limit or math.inf):
            return Status.TIME_LIMIT
        return None

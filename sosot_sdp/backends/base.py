"""What every backend is asked, and what it answers."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..certificate import Point
from ..problem import Problem
from ..solution import Status

FORMULATIONS = ("dual", "primal")


@dataclass(frozen=True)
class Size:
    """What a backend's memory depends on: ℓ, r, and p, the number of the potentials' features."""

    n_fill: int
    rank: int
    features: int

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        return cls(problem.n_fill, problem.rank, len(problem.omega))


@dataclass(frozen=True)
class Request:
    """The checked arguments of one `solve`, and the moment at which its clock started."""

    formulation: str
    tol: float
    accept: float
    max_iter: int | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    started: float = field(default_factory=time.perf_counter)

    def restarted(self) -> "Request":
        return replace(self, started=time.perf_counter())

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def limit_reached(self, iterations: int, default_max_iter: int) -> Status | None:
        if iterations >= (self.max_iter or default_max_iter):
            return Status.ITERATION_LIMIT
        if self.time_limit is not None and self.elapsed() >= self.time_limit:
            return Status.TIME_LIMIT
        return None


@dataclass(frozen=True)
class Outcome:
    """A backend's point and its own account of it. `solve` does the judging."""

    point: Point
    status: Status
    iterations: int | None = None
    native_status: str = ""
    compile_time: float = 0.0
    info: Mapping[str, object] = field(default_factory=dict)


class Backend(ABC):
    """A way to solve the SDP. `solve` takes an instance wherever it takes a name."""

    name: str

    @abstractmethod
    def run(self, problem: Problem, request: Request) -> Outcome: ...

    def version(self) -> str | None:
        """The solver's version, or None if it is unknown or not installed."""
        return None

    def unavailable_reason(self) -> str | None:
        """Why it cannot be used here and what to do about it, or None if it can."""
        return None

    def memory(self, size: Size, formulation: str) -> float:
        """An estimate of its peak memory in bytes, beyond the problem's own."""
        return 0.0

    def check(self, request: Request) -> None:
        """Raise, or warn, about any part of the request that it cannot honour."""
        return None

    def prepare(self) -> None:
        """Do the imports that `run` needs, so that no clock counts them."""
        return None

"""What the two in-house backends share: no CVXPY, no options, and one way to follow progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._version import __version__
from ..certificate import Point, measure
from ..errors import InputError
from ..problem import Problem
from ..validation import Array
from .base import Backend, Request, Size


class InHouseBackend(Backend):
    def version(self) -> str:
        return __version__

    def check(self, request: Request) -> None:
        if request.options:
            raise InputError(
                f"{self.name} takes no options, but got {list(request.options)}. "
                "Use tol, max_iter and time_limit."
            )

    def memory(self, size: Size, formulation: str) -> float:
        return 8 * (2.5 * size.n_fill**2 + 4 * size.n_fill * size.rank + 14 * size.rank**2)


@dataclass(frozen=True)
class Figures:
    """The certificate's figures for an interior iterate, whose two matrices are positive definite.

    The gap is ⟨B, S⟩ plus γ times the residuals. With a large γ the two can cancel by chance, so
    the in-house methods also wait for `complementarity`, which is ⟨B, S⟩ ÷ (1 + |F|).
    """

    residual: float
    gap: float
    complementarity: float
    primal_value: float
    dual_value: float
    cost: float

    @classmethod
    def of(
        cls, problem: Problem, gamma: Array, theta: Array, sos: Array, trace: float, product: float
    ) -> "Figures":
        """From ΦⱼᵀBΦⱼ (`sos`), tr B (`trace`) and ⟨B, S⟩ (`product`)."""
        residual, primal, dual = measure(problem, gamma, theta, sos, trace)
        scale = 1 + abs(dual)
        cost = float(problem.omega @ theta)
        return cls(residual, abs(dual - primal) / scale, product / scale, primal, dual, cost)

    @property
    def error(self) -> float:
        figures = (self.residual, self.gap, self.complementarity)
        return math.inf if any(map(math.isnan, figures)) else max(figures)


class Best:
    """The best iterate so far, which is what a stall or a limit returns."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.error = math.inf
        self._tol = tol
        self._point: Callable[[], Point] = lambda: Point.missing(problem)

    def offer(self, figures: Figures, make_point: Callable[[], Point]) -> None:
        """Keep this iterate if it is the best. Its point is made only when it is needed."""
        error = figures.error
        if error <= self._tol:  # only the certificate itself may declare convergence
            point = make_point()
            error, make_point = max(error, point.certificate.error), lambda: point
        if error < self.error:
            self.error, self._point = error, make_point

    @property
    def converged(self) -> bool:
        return self.error <= self._tol

    def point(self) -> Point:
        return self._point()

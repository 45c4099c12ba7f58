"""The default backend: a primal-dual predictor-corrector that uses the rank-one structure."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError

from ...problem import Problem
from ...solution import Status
from ..base import Outcome, Request
from ..inhouse import Best, InHouseBackend
from ..newton import Curvature
from .iterate import Iterate
from .loop import follow_path
from .nesterov_todd import ScaledIterate

# Operations that one QR factorisation may take: to polish a verified answer, and to rescue one.
_QR_BUDGET_TO_POLISH, _QR_BUDGET_TO_RESCUE = 1e9, 3e10


class Ipm(InHouseBackend):
    name = "ipm"

    def run(self, problem: Problem, request: Request) -> Outcome:
        best, iterations, status = Best(problem, request.tol), 0, Status.FAILED
        tried = []
        with np.errstate(all="ignore"):  # an overflow ends in a failed factorisation
            for method, start in _methods(Curvature(problem), request, best):
                tried.append(method)
                try:
                    status, iterations = follow_path(start(), request, best, iterations)
                except LinAlgError:
                    continue
                if status is not Status.STALLED:
                    break
        return Outcome(best.point(), status, iterations, status.value, info={"methods": tried})


def _methods(
    curvature: Curvature, request: Request, best: Best
) -> Iterator[tuple[str, Callable[[], Iterate[Any]]]]:
    """The ways to solve, fastest first. Each later one is tried only if the last stalled."""
    problem = curvature.problem
    yield "nesterov_todd", lambda: ScaledIterate.start(curvature, by_qr=False)
    budget = _QR_BUDGET_TO_POLISH if best.error <= request.accept else _QR_BUDGET_TO_RESCUE
    if (problem.rank * problem.n_fill) ** 2 <= budget:
        yield "nesterov_todd_qr", lambda: ScaledIterate.start(curvature, by_qr=True)

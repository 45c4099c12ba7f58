"""The default backend: a primal-dual predictor-corrector that uses the rank-one structure."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError

from sosot_sdp.backends.blocks.ipm import predict_and_correct
from sosot_sdp.backends.inhouse import InHouseBackend, Tracker
from sosot_sdp.backends.ipm.diagonal import DiagonalForm, DiagonalIterate
from sosot_sdp.backends.ipm.iterate import Iterate
from sosot_sdp.backends.ipm.linear import LinearIterate
from sosot_sdp.backends.ipm.loop import follow_path
from sosot_sdp.backends.ipm.nesterov_todd import ScaledIterate
from sosot_sdp.backends.ipm.warm import can_start, warm_point
from sosot_sdp.backends.newton import Curvature, independent_pairs
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.linear import LinearProblem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status

# Operations that one QR factorisation may take: to polish a verified answer, and to rescue one.
_QR_BUDGET_TO_POLISH, _QR_BUDGET_TO_RESCUE = 1e9, 3e10
# An equality this near the span of the others is left to follow from them. Enforcing it would take
# a γ whose rounding alone fails the certificate. The second cut is tried only if the first fails.
_DEPENDENCE_CUTS = (1e-9, 1e-7)


class Ipm(InHouseBackend):
    name = "ipm"
    problem_kinds = ("dense", "block", "linear")
    default_max_iter = 200

    def iterate(self, problem: Program, tracker: Tracker) -> Status:
        if isinstance(problem, LinearProblem):
            return follow_path(LinearIterate.start(problem), tracker)
        if isinstance(problem, BlockProblem):
            return predict_and_correct(problem, tracker)
        assert isinstance(problem, DenseProblem)
        status = Status.FAILED
        for method, start in _methods(problem, tracker):
            tracker.method = method
            with suppress(LinAlgError):  # this method could not even start
                status = follow_path(start(), tracker)
            if status not in (Status.STALLED, Status.FAILED):
                break
        return status


def _methods(
    problem: DenseProblem, tracker: Tracker
) -> Iterator[tuple[str, Callable[[], Iterate[Any]]]]:
    """The ways to solve, fastest first. Each later one is tried only if the last stalled."""
    curvature, previous = Curvature(problem), tracker.request.warm_start
    previous = previous if previous and can_start(problem, previous) else None
    if form := DiagonalForm.of(curvature):
        if previous:
            yield "diagonal_warm", lambda: _warmed(problem, DiagonalIterate.start(form), previous)
        yield "diagonal", lambda: DiagonalIterate.start(form)
    elif previous:
        yield (
            "nesterov_todd_warm",
            lambda: _warmed(problem, ScaledIterate.start(curvature), previous),
        )
    yield "nesterov_todd", lambda: ScaledIterate.start(curvature)
    if tracker.request.is_rough or (problem.rank * problem.n_fill) ** 2 > 12 * _qr_budget(tracker):
        return
    order, distances = independent_pairs(problem)
    for count in dict.fromkeys(int(np.sum(distances > cut)) for cut in _DEPENDENCE_CUTS):
        if (problem.rank * count) ** 2 <= _qr_budget(tracker):
            pairs = np.sort(order[:count])
            tracker.info = {"implied_equalities": problem.n_fill - count}
            yield "nesterov_todd_qr", partial(ScaledIterate.start, curvature, pairs)
            if tracker.least_error <= tracker.request.accept:
                return


def _qr_budget(tracker: Tracker) -> float:
    verified = tracker.least_error <= tracker.request.accept
    return _QR_BUDGET_TO_POLISH if verified else _QR_BUDGET_TO_RESCUE


def _warmed(
    problem: DenseProblem, cold: DiagonalIterate | ScaledIterate, previous: Point
) -> Iterate[Any]:
    return cold.moved_to(*warm_point(problem, previous, cold.point()))

"""Mehrotra's predictor-corrector loop. The linear algebra is the iterate's business."""

import math
from contextlib import suppress
from typing import Any

from scipy.linalg import LinAlgError

from sosot_sdp.backends.inhouse import Figures, Tracker
from sosot_sdp.backends.ipm.iterate import Direction, Iterate
from sosot_sdp.sdp.solution import Status


def follow_path(iterate: Iterate[Any], tracker: Tracker) -> Status:
    """Follow the central path from `iterate` until there is a reason to stop."""
    watch = _StallWatch(tracker.request.tol)
    while True:
        tracker.record(iterate.figures)
        if iterate.figures.error <= tracker.request.tol:
            _offer_centred(iterate, tracker)
        if tracker.reason_to_stop() is not Status.CONVERGED:
            tracker.offer(iterate.figures, iterate.point)
        if reason := tracker.reason_to_stop():
            return reason
        if watch.has_stalled(iterate.figures):
            return Status.STALLED
        try:
            predictor = iterate.direction(centring=0.0)
            iterate = _step(iterate, iterate.direction(_centring(predictor), predictor))
        except LinAlgError:
            return Status.STALLED
        tracker.iterations += 1


def _offer_centred(iterate: Iterate[Any], tracker: Tracker) -> None:
    """Return to the central path. Off it, γ and the cost are only within √gap of the optimum."""
    with suppress(LinAlgError):
        for _ in range(2):
            if tracker.reason_to_stop():
                break
            before = iterate.figures.cost
            iterate = _step(iterate, iterate.direction(centring=1.0))
            tracker.iterations += 1
            tracker.record(iterate.figures)
            change = abs(iterate.figures.cost - before) / (tracker.unit + abs(before))
            if change <= 10 * tracker.request.tol:
                break
    tracker.offer(iterate.figures, iterate.point)


def _centring(predictor: Direction) -> float:
    """Mehrotra's rule: centre little when the predictor alone would cut ⟨B, S⟩ a lot."""
    step = min(1.0, predictor.max_step)
    remaining = 1 - step + step**2 * predictor.second_order
    return min(1.0, max(0.0, remaining)) ** 3


def _step(iterate: Iterate[Any], direction: Direction) -> Iterate[Any]:
    # Stay further from the boundary when it is near, to keep the next step long.
    fraction = 0.75 + 0.24 * min(1.0, direction.max_step)
    step = min(1.0, fraction * direction.max_step)
    for shortened in (step, 0.9 * step):  # `max_step` is only an estimate
        with suppress(LinAlgError):
            return iterate.advance(direction, shortened)
    return iterate.advance(direction, 0.5 * step)


class _StallWatch:
    """Counts iterations that bring no progress."""

    def __init__(self, tol: float) -> None:
        self._tol, self._least, self._residual, self._idle = tol, math.inf, math.inf, 0

    def has_stalled(self, figures: Figures) -> bool:
        # While |F| is still growing the relative gap stands still, and only the residual falls.
        nearer_feasible = 1e-6 < figures.residual < 0.8 * self._residual
        if figures.error < 0.9 * self._least or nearer_feasible:
            self._least = min(self._least, figures.error)
            self._residual, self._idle = min(self._residual, figures.residual), 0
            return False
        self._idle += 1
        # Once ⟨B, S⟩ is far below the gap, only rounding can be holding the error up.
        at_floor = figures.complementarity < 1e-2 * max(figures.gap, self._tol)
        return self._idle >= (2 if at_floor and self._least < 1e-2 else 12)

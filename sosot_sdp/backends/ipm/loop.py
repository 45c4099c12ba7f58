"""Mehrotra's predictor-corrector loop. The linear algebra is the iterate's business."""

import math
from contextlib import suppress
from typing import Any

from scipy.linalg import LinAlgError

from ...solution import Status
from ..base import Request
from ..inhouse import Best, Figures
from .iterate import Direction, Iterate

MAX_ITER = 200


def follow_path(
    iterate: Iterate[Any], request: Request, best: Best, iterations: int
) -> tuple[Status, int]:
    """Follow the central path, offering each iterate to `best`; count on from `iterations`."""
    watch = _StallWatch(request.tol)
    while True:
        if iterate.figures.error <= request.tol:
            centred, iterations = _centre(iterate, request, iterations)
            best.offer(centred.figures, centred.point)
        if not best.converged:
            best.offer(iterate.figures, iterate.point)
        if best.converged:
            return Status.CONVERGED, iterations
        if limit := request.limit_reached(iterations, MAX_ITER):
            return limit, iterations
        if watch.has_stalled(iterate.figures):
            return Status.STALLED, iterations
        try:
            predictor = iterate.direction(centring=0.0)
            iterate = _step(iterate, iterate.direction(_centring(predictor), predictor))
        except LinAlgError:
            return Status.STALLED, iterations
        iterations += 1


def _centre(iterate: Iterate[Any], request: Request, iterations: int) -> tuple[Iterate[Any], int]:
    """Return to the central path. Off it, γ and the cost are only within √gap of the optimum."""
    with suppress(LinAlgError):
        for _ in range(2):
            if request.limit_reached(iterations, MAX_ITER):
                break
            before = iterate.figures.cost
            iterate, iterations = _step(iterate, iterate.direction(centring=1.0)), iterations + 1
            if abs(iterate.figures.cost - before) <= 10 * request.tol * (1 + abs(before)):
                break
    return iterate, iterations


def _centring(predictor: Direction) -> float:
    """Mehrotra's rule: centre little when the predictor alone would cut ⟨B, S⟩ a lot."""
    step = min(1.0, predictor.max_step)
    remaining = 1 - step + step**2 * predictor.second_order
    return min(1.0, max(0.0, remaining)) ** 3


def _step(iterate: Iterate[Any], direction: Direction) -> Iterate[Any]:
    # Stay further from the boundary when it is near, to keep the next step long.
    fraction = 0.9 + 0.09 * min(1.0, direction.max_step)
    return iterate.advance(direction, min(1.0, fraction * direction.max_step))


class _StallWatch:
    """Counts iterations that bring no progress."""

    def __init__(self, tol: float) -> None:
        self._tol, self._least, self._idle = tol, math.inf, 0

    def has_stalled(self, figures: Figures) -> bool:
        if figures.error < 0.9 * self._least:
            self._least, self._idle = figures.error, 0
            return False
        self._idle += 1
        # Once ⟨B, S⟩ is far below the gap, only rounding can be holding the error up.
        at_floor = figures.complementarity < 1e-2 * max(figures.gap, self._tol)
        return self._idle >= (2 if at_floor and self._least < 1e-2 else 12)

"""A run of problems that change a little from one to the next, each solved from those before."""

from collections import deque
from typing import Any

import numpy as np

from sosot_sdp.backends.base import Backend
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.program import Program

_REMEMBERED = 9


class SolutionPath:
    """The last few solutions, newest first, and what the backend `kept` of its work on them."""

    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=_REMEMBERED)
        self.kept: dict[object, Any] = {}

    def add(self, point: Point) -> None:
        if np.isfinite(point.certificate.error):
            self._points.appendleft(point)

    def start(self, problem: Program, backend: Backend) -> Point | None:
        """The last solution; or for a first-order method, a polynomial through the last few.

        That takes the steps to be even, on some scale. The certificate tells where they are not.
        """
        carried = [arrays for point in self._points if (arrays := problem.carried(point))]
        if not backend.is_first_order or len(carried) < 2:
            return self._points[0] if self._points else None
        # Newton's backward differences, summed while they fall. Further ones hold only noise.
        series = [np.array(arrays) for arrays in zip(*carried, strict=True)]
        guess, size = list(carried[0]), np.inf
        while len(series[0]) > 1:
            series = [arrays[:-1] - arrays[1:] for arrays in series]
            size, before = sum(float(np.sum(arrays[0] ** 2)) for arrays in series[:2]), size
            if size >= before:
                break
            guess = [total + arrays[0] for total, arrays in zip(guess, series, strict=True)]
        starts = Point.of(problem, *carried[0]), Point.of(problem, *guess)
        return min(starts, key=lambda start: start.certificate.error)

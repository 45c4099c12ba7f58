"""The barrier method on the reduced block SDP: damped Newton steps on its merit, as μ falls."""

from contextlib import suppress
from functools import partial

import numpy as np

from sosot_sdp.backends.blocks.reduced import NewtonSystem, longest_step, start
from sosot_sdp.backends.inhouse import Tracker
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.solution import Status

_SHRINK = 0.25
# Centring takes a few steps. Many more mean that rounding has taken over.
_MAX_CENTRING_STEPS = 200


def follow_barrier(problem: BlockProblem, tracker: Tracker) -> Status:
    with suppress(np.linalg.LinAlgError):
        at = start(problem, tracker)
        if tracker.least_error <= tracker.request.tol:
            return Status.CONVERGED
        leverages, mu, steps = at.leverages(), at.first_weight(), 0
        while steps < _MAX_CENTRING_STEPS and mu > 1e-12 * tracker.request.tol:
            spreads = mu * at.shares * at.inverse
            theta, L, change, decrement = NewtonSystem(at, spreads, leverages).solve(spreads)
            # Σ's first-order change along the step meets the dual's equalities at its end.
            longest = min(longest_step(at.root, L), longest_step(at.root, -L))
            moved = at.searched(theta, min(1.0, 0.9 * longest), mu, halvings=30)
            if moved is None:
                break
            at, steps = moved, steps + 1
            tracker.iterations += 1
            is_centred = decrement <= mu and longest > 1
            if is_centred or tracker.reason_to_stop() or not tracker.history:
                spreads += min(1.0, 0.9 * longest) * change
                tracker.record(figures := at.figures(spreads, at.ascent(spreads)))
                tracker.offer(figures, partial(at.point, spreads))
            if reason := tracker.reason_to_stop():
                return reason
            if is_centred:
                mu, steps = mu * _SHRINK, 0
    return Status.STALLED if tracker.history else Status.FAILED

"""Mehrotra's predictor-corrector on the reduced block SDP, from θ = 0: the Gaussian map."""

from contextlib import suppress
from functools import partial

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.backends.blocks.barrier import follow_barrier
from sosot_sdp.backends.blocks.reduced import (
    NewtonSystem,
    Reduced,
    inverse_factors,
    longest_step,
    start,
    symmetric,
)
from sosot_sdp.backends.inhouse import Tracker
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.solution import Status

_PATIENCE = 10  # iterations without progress, after which it has stalled
_ROUNDING = 1e-18  # below which a smaller ⟨L, Σ⟩ is no progress
_LEAST_CENTRING = 0.01
_FRACTIONS = (0.6, 0.99)  # of the way to the boundary, after a short predictor and after a full one


def predict_and_correct(problem: BlockProblem, tracker: Tracker) -> Status:
    """Where a pair's H is singular at the optimum, long steps can stall; the barrier's do not."""
    tracker.method = "reduced"
    status = _take_long_steps(problem, tracker)
    if status != Status.STALLED:
        return status
    tracker.method = "barrier"
    return follow_barrier(problem, tracker)


def _take_long_steps(problem: BlockProblem, tracker: Tracker) -> Status:
    with suppress(np.linalg.LinAlgError):
        at = start(problem, tracker)
        if tracker.least_error <= tracker.request.tol:
            return Status.CONVERGED
        leverages, spreads = at.leverages(), at.first_weight() * at.shares * at.inverse
        least, idle = np.inf, 0
        while idle < _PATIENCE:
            imbalance = at.ascent(spreads)
            figures = at.figures(spreads, imbalance)
            tracker.record(figures)
            tracker.offer(figures, partial(at.point, spreads))
            if reason := tracker.reason_to_stop():
                return reason
            product = float(np.vdot(at.L, spreads))
            least, idle = (product, 0) if _ROUNDING < product < 0.9 * least else (least, idle + 1)
            at, spreads = _step(at, spreads, imbalance, leverages)
            tracker.iterations += 1
    return Status.STALLED if tracker.history else Status.FAILED


def _step(at: Reduced, spreads: Array, imbalance: Array, leverages: Array) -> tuple[Reduced, Array]:
    system, dual_root = NewtonSystem(at, spreads, leverages), inverse_factors(spreads)
    _, L, change, _ = system.solve(np.zeros_like(spreads))
    primal, dual = min(1.0, longest_step(at.root, L)), min(1.0, longest_step(dual_root, change))
    product = max(float(np.vdot(at.L, spreads)), 1e-300)
    left = float(np.vdot(at.L + primal * L, spreads + dual * change)) / product
    # f is not quadratic. If μ runs ahead of what is still to be gained in θ, the iterate jams.
    centring = min(1.0, max(left**3, system.decrement(imbalance) / product, _LEAST_CENTRING))
    mu = centring * product / max(1, (at.problem.rank - 1) * at.shares.sum())
    centred = mu * at.shares * at.inverse
    corrected = centred - min(primal, dual) * symmetric(at.inverse @ L @ change)
    for aim in (corrected, centred):  # only the second is sure to raise the merit
        theta, L, change, _ = system.solve(aim)
        fraction = float(np.interp(min(primal, dual), [0, 1], _FRACTIONS))
        length = min(1.0, fraction * longest_step(at.root, L))
        if moved := at.searched(theta, length, mu, halvings=1 if aim is corrected else 30):
            return moved, spreads + min(1.0, fraction * longest_step(dual_root, change)) * change
    raise np.linalg.LinAlgError("no step raises the merit")

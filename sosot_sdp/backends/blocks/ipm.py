"""Mehrotra's predictor-corrector on the reduced block SDP, from θ = 0: the Gaussian map."""

from contextlib import suppress
from functools import partial

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.backends.blocks.reduced import (
    NewtonSystem,
    Reduced,
    inverse_factors,
    longest_step,
    symmetric,
)
from sosot_sdp.backends.inhouse import Tracker
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.solution import Status

_PATIENCE = 12  # iterations without progress, after which it has stalled


def predict_and_correct(problem: BlockProblem, tracker: Tracker) -> Status:
    tracker.method = "reduced"
    with suppress(np.linalg.LinAlgError):
        at = Reduced(problem, np.zeros(len(problem.omega)))
        leverages, spreads = at.leverages(), at.first_weight() * at.shares * at.inverse
        least, idle = np.inf, 0
        while idle < _PATIENCE:
            figures = at.figures(spreads)
            tracker.record(figures)
            tracker.offer(figures, partial(at.point, spreads))
            if reason := tracker.reason_to_stop():
                return reason
            gap = figures.dual_value - figures.primal_value
            least, idle = (gap, 0) if gap < 0.9 * least else (least, idle + 1)
            at, spreads = _step(at, spreads, leverages)
            tracker.iterations += 1
    return Status.STALLED if tracker.history else Status.FAILED


def _step(at: Reduced, spreads: Array, leverages: Array) -> tuple[Reduced, Array]:
    system, dual_root = NewtonSystem(at, spreads, leverages), inverse_factors(spreads)
    _, L, change, slope = system.solve(np.zeros_like(spreads))
    primal, dual = min(1.0, longest_step(at.root, L)), min(1.0, longest_step(dual_root, change))
    product = float(np.vdot(at.L, spreads))
    left = float(np.vdot(at.L + primal * L, spreads + dual * change)) / max(product, 1e-300)
    # f is not quadratic, so μ must not run far ahead of what is still to be gained in θ.
    centring = min(1.0, max(left**3, min(0.1, slope / max(product, 1e-300)) ** 2, 1e-6))
    mu = centring * product / max(at.problem.dimension * at.shares.sum(), 1e-300)
    centred = mu * at.shares * at.inverse
    corrected = centred - min(primal, dual) * symmetric(at.inverse @ L @ change)
    for aim in (corrected, centred):  # only the second is sure to raise the merit
        theta, L, change, _ = system.solve(aim)
        fraction = 0.9 + 0.099 * min(primal, dual)
        length = min(1.0, fraction * longest_step(at.root, L))
        if moved := at.searched(theta, length, mu, halvings=1 if aim is corrected else 30):
            return moved, spreads + min(1.0, fraction * longest_step(dual_root, change)) * change
    raise np.linalg.LinAlgError("no step raises the merit")

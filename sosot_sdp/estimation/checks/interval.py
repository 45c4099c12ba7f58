"""The cost, its standard error and its interval.

J on the training data is too high, because the potential fits their noise, and J held out is too
low, because it is a lower bound that the fitted potential falls short of. For a potential whose
penalty is well chosen the two errors are equal to second order, so the cost is their midpoint.
Half their difference, the spread, is the size of what that cancels, and stands for what it leaves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sosot_sdp._support.pickling import Versioned
from sosot_sdp.estimation.dual_potentials import DualPotentials
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.conjugate import Conjugate

_Z = 1.96


@dataclass(frozen=True)
class CostEstimate(Versioned):
    """All in the user's units. `signed` is before the cost is held within its two bounds."""

    cost: float
    signed: float
    standard_error: float
    bias_allowance: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Crossfit:
    """What the folds say of the chosen fit.

    Attributes:
        train, held: J's two scores.
        underfit: cost that the fit is seen not to reach. It can only lie above the estimate.
        shares: of all the data, what a fold trained on and what the answer was fitted to;
            None if the folds covered every row.
    """

    train: float
    held: float
    underfit: float
    shares: tuple[float, float] | None = None


def estimate_cost(
    answer: DualPotentials, pools: list[Samples], crossfit: Crossfit | None
) -> CostEstimate:
    """`crossfit` is None if the samples were too small to split."""
    alignment = answer.alignment
    # A value of uᶜ converges long before its minimiser does.
    rough = [replace(p, mean_tol=1e-7) if isinstance(p, Conjugate) else p for p in answer.aligned]
    answer = replace(answer, aligned=tuple(rough))
    whole, variance = np.sum(
        [
            p.mean_and_variance(answer.potential(side, p.points) / alignment.scale**2)
            for side, p in enumerate(pools)
        ],
        axis=0,
    )
    whole, error = whole * alignment.scale**2, math.sqrt(variance) * alignment.scale**2
    lowest = alignment.gaussian_cost
    highest = alignment.independent_cost
    if crossfit is None:
        signed, spread = lowest, highest - lowest
    else:
        signed, spread = (
            (crossfit.train + crossfit.held) / 2,
            abs(crossfit.train - crossfit.held) / 2,
        )
        share_crossfit, share_fit = crossfit.shares or (1.0, 1.0)
        # A last fit that scores clearly below the folds' lower bound has not converged.
        if crossfit.shares and whole > crossfit.held - 2 * error / math.sqrt(share_crossfit):
            # Rows that were fitted run high by the spread at that size, and the others as low.
            signed = whole + (1 - 2 * share_fit) * spread * share_crossfit / share_fit
    cost = min(max(signed, lowest), highest)
    half_width = _Z * math.hypot(error, spread)
    low = max(0.0, min(signed, cost) - half_width)
    high = min(cost + half_width + (crossfit.underfit if crossfit else 0.0), highest + _Z * error)
    return CostEstimate(float(cost), float(signed), error, spread, (float(low), float(high)))

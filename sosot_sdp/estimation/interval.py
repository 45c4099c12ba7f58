"""The cost, its standard error and its interval.

J on the training data is too high, because the potential fits their noise, and J held out is too
low, because it is a lower bound that the fitted potential falls short of. For a potential whose
penalty is well chosen the two errors are equal to second order, so the cost is their midpoint.
Half their difference, the spread, is the size of what that cancels, and stands for what it leaves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .answer import Answer
from .conjugate import Conjugate
from .folds import Pool
from .scoring import Score

_Z = 1.96


@dataclass(frozen=True)
class CostEstimate:
    """All in the user's units. `signed` is before the cost is held within its two bounds."""

    cost: float
    signed: float
    standard_error: float
    bias_allowance: float
    interval: tuple[float, float]


def estimate_cost(
    answer: Answer,
    pools: list[Pool],
    crossfit: Score | None,
    share_crossfit: float,
    share_fit: float,
) -> CostEstimate:
    """From J's two scores on the folds, or None if the samples were too small to split.

    The shares are those of all rows that a fold trained on, and that the answer was fitted to.
    They are given as 0 when the folds covered every row.
    """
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
        if share_crossfit:
            # Rows that were fitted run high by the spread at that size, and the others as low.
            signed = whole + (1 - 2 * share_fit) * spread * share_crossfit / share_fit
    cost = min(max(signed, lowest), highest)
    half_width = _Z * math.hypot(error, spread)
    low = max(0.0, min(signed, cost) - half_width)
    high = min(cost + half_width, highest + _Z * error)
    return CostEstimate(float(cost), float(signed), error, spread, (float(low), float(high)))

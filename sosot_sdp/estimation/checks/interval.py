"""The cost, its standard error and its interval.

J on the training data is too high, because the potential fits their noise, and J held out is too
low, because it is a lower bound that the fitted potential falls short of. For a potential whose
penalty is well chosen the two errors are equal to second order, so half their difference, the
spread, estimates the bias. It falls as 1/n, and also stands for what its removal leaves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.nodes import Rules
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import softened
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.dual import DualPotentials

NORMAL_QUANTILE = 1.96


@dataclass(frozen=True)
class CostEstimate:
    """All in the user's units. `signed` is before the cost is held within its bounds.

    `gaussian` is the Gaussian cost of all the rows, where the alignment left some extreme ones out.
    `mass` is that of the plan.
    """

    cost: float
    signed: float
    standard_error: float
    bias_allowance: float
    interval: tuple[float, float]
    gaussian: float | None = None
    mass: float = 1.0


@dataclass(frozen=True)
class Crossfit:
    """What the folds say of the chosen fit.

    Attributes:
        train, held: J's two scores.
        underfit: cost that the fit is seen not to reach. It can only lie above the estimate.
        lowest: a lower bound that allows for its own noise.
        coupled: what a real coupling adds to J on all the rows.
        fold_share, fit_share: of all the data, what a fold trained on and what the answer was
            fitted to.
    """

    train: float
    held: float
    underfit: float
    lowest: float
    coupled: float
    fold_share: float
    fit_share: float


def for_values(potentials: DualPotentials, noise: float) -> DualPotentials:
    """The same potentials for means alone: a value of uᶜ converges long before its minimiser."""
    rough = (
        replace(p, mean_tol=max(1e-7, noise / 200)) if isinstance(p, Conjugate) else p
        for p in potentials.aligned
    )
    return replace(potentials, aligned=tuple(rough))


def sampled_cost(
    potentials: DualPotentials, sides: list[Samples], crossfit: Crossfit | None
) -> CostEstimate:
    """`crossfit` is None if the samples were too small to split."""
    alignment, unit = potentials.alignment, potentials.alignment.scale**2
    whole, variance = np.sum(
        [
            s.mean_and_variance(
                softened(s.weights, potentials.potential(k, s.points) / unit, alignment.rho)
            )
            for k, s in enumerate(sides)
        ],
        axis=0,
    )
    whole, error = whole * unit, math.sqrt(variance) * unit
    lowest, highest = alignment.gaussian_cost, alignment.independent_cost
    signed, spread, underfit, bound, coupled = lowest, highest - lowest, 0.0, -np.inf, -np.inf
    if crossfit is not None:
        spread = abs(crossfit.train - crossfit.held) / 2
        # Rows that were fitted run high by the spread at that size, and the others as low.
        bias = (2 * crossfit.fit_share - 1) * spread * crossfit.fold_share / crossfit.fit_share
        signed, underfit = whole - bias, crossfit.underfit
        bound, coupled = crossfit.lowest, whole + crossfit.coupled
    cost = min(max(signed, lowest, bound), highest)
    half_width = NORMAL_QUANTILE * math.hypot(error, spread)
    low = max(0.0, min(max(signed, bound), cost) - half_width)
    top = max(cost, max(signed, lowest) + underfit, coupled)
    high = min(top + half_width, highest + NORMAL_QUANTILE * error)
    return CostEstimate(float(cost), float(signed), error, spread, (float(low), float(high)))


def unbalanced_cost(objective: CostEstimate, alignment: Alignment) -> CostEstimate:
    """The unbalanced problem's value, from the estimate of its objective F."""
    assert alignment.unbalanced is not None
    value, slope = alignment.unbalanced.value, alignment.unbalanced.mass(objective.cost)
    return CostEstimate(
        value(objective.cost),
        value(objective.signed),
        slope * objective.standard_error,
        slope * objective.bias_allowance,
        (value(objective.interval[0]), value(objective.interval[1])),
        value(alignment.gaussian_cost),
        mass=slope,
    )


def integrated_cost(
    potentials: DualPotentials, rules: Rules, rivals: list[DualPotentials] | None
) -> CostEstimate:
    """J is a lower bound but for the integrals' error, so its shortfall widens the top alone.

    J falls short by about half its map's mean squared error. The `rivals` are a u and a v that were
    fitted apart, so the distance between their maps stands for that error; it is counted in full.
    """
    alignment, unit = potentials.alignment, potentials.alignment.scale**2
    value = _value(potentials, rules.fine)
    error = max(abs(_value(potentials, check) - value) for check in rules.checks)
    cost, ceiling = max(value, alignment.gaussian_cost), alignment.independent_cost
    if rivals is not None:
        values = [_value(rival, rules.fine) for rival in rivals]
        # The two share whatever the search left as negligible, so that is added.
        total = float(np.ptp(values)) + constants.LEAST_TOLERANCE * unit
        for side, rule in enumerate(rules.coarse):
            first, second = (alignment.align(1 - side, r.move(side, rule.points)) for r in rivals)
            total += unit * float(rule.weights @ np.sum((first - second) ** 2, axis=1))
        ceiling = min(max(*values, cost) + total, ceiling)
    margin, shortfall = 2 * error + 1e-12 * alignment.independent_cost, max(0.0, ceiling - cost)
    interval = max(0.0, cost - margin), cost + shortfall + margin
    return CostEstimate(cost, value, error, shortfall, interval)


def _value(potentials: DualPotentials, rules: list[Samples]) -> float:
    """E_μ[u] + E_ν[v], in the user's units."""
    return float(sum(r.weights @ potentials.potential(k, r.points) for k, r in enumerate(rules)))

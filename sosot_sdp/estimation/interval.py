"""The cost, its standard error and its interval.

J on the fitted rows is too high, because the potential fits their noise, and J held out is too low,
because it is a lower bound that the potential falls short of. For a potential whose penalty is well
chosen, both errors are one constant over the number of rows that were fitted. So their difference
gives the bias. Half of it, the spread, also stands for what the bias's removal leaves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned, halves
from sosot_sdp.estimation.objective import LEAST_STEP_GAIN
from sosot_sdp.estimation.selection import Candidate
from sosot_sdp.estimation.sides import Sides
from sosot_sdp.estimation.unbalanced import gaussian_excess
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.dependence import group_sums
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import systematic_sample
from sosot_sdp.geometry.sliced import line_costs
from sosot_sdp.geometry.unbalanced import Unbalanced, softened, tilt
from sosot_sdp.potentials.dual import DualPotentials

NORMAL_QUANTILE = 1.96
_STEPS_LEFT = 100  # a feature or a penalty is passed over at three, and more would follow it
_MATCHED_ROWS = 1000  # a matching takes the cube of its rows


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


def plan_marginals(potentials: DualPotentials, sides: Sides) -> tuple[list[Samples], float]:
    """The plan's marginals, and the constant to take from v to u for their masses to agree."""
    if (unbalanced := potentials.alignment.unbalanced) is None:
        return sides.samples, 0.0
    potentials = potentials.for_means(sides.data.resolution / 200)
    (first, a), (second, b) = (
        tilt(side.weights, potentials.potential(k, side.points), unbalanced.rho)
        for k, side in enumerate(sides.samples)
    )
    marginals = [side.reweighted(w) for side, w in zip(sides.samples, (a, b), strict=True)]
    return marginals, unbalanced.shift((first, second))


def sampled_cost(
    potentials: DualPotentials,
    sides: Sides,
    score: Candidate,
    shortfall: float,
    effort: float,
) -> CostEstimate:
    """The potentials' J on all the rows, less its bias.

    `shortfall` is cost that the fit is seen not to reach, which can only lie above the estimate.
    """
    data, alignment = sides.data, potentials.alignment
    potentials = potentials.for_means(max(data.resolution, score.error) / 200)
    fitted = [own(side.points) for own, side in zip(potentials.aligned, data.sides, strict=True)]
    unit, value, variances = alignment.scale**2, 0.0, []
    # A constant may go from u to v. Times r(z)² it would not cancel, so none is left.
    level = (data.sides[0].weights @ fitted[0] - data.sides[1].weights @ fitted[1]) / 2

    def moments(k: int, side: Samples, aligned: Array | None = None) -> tuple[float, float]:
        if aligned is None:
            aligned = potentials.aligned[k](alignment.align(k, side.points))
        values = (aligned - (1 - 2 * k) * level) * alignment.radii(side.points) ** 2
        values += alignment.gaussian_potential(k, side.points) / unit
        return side.mean_and_variance(softened(side.weights, values, alignment.rho))

    for k, (side, grouped) in enumerate(zip(sides.samples, sides.grouped, strict=True)):
        mean, own = moments(k, side, fitted[k] if len(side) == len(fitted[k]) else None)
        value += unit * mean
        variances.append(moments(k, grouped)[1] if grouped else own)
    error, (lowest, highest) = unit * math.sqrt(sum(variances)), alignment.cost_bounds
    signed, spread, bound, top = lowest, highest - lowest, -np.inf, -np.inf
    inflation = _gaussian_bias(sides) if sides.folds and alignment.is_quadratic else 0.0
    # Below the sampling error it is left in, so that an affine image of the rows stays exact.
    floor = max(0.0, lowest - inflation * (inflation > error))
    if sides.folds:
        bias, spread = _bias(fitted, sides, score)
        value -= alignment.optimism
        signed, spread = value - bias, spread * _design_effect(sides) + alignment.optimism
        coupled = value + _coupling_excess(potentials, data, fitted, effort)
        top = max(max(signed, floor) + shortfall, coupled)
        if alignment.is_quadratic and not (alignment.unbalanced or alignment.covariates):
            bound = _lower_bound(sides.samples, alignment, floor, np.random.default_rng(data.seed))
    cost = min(max(signed, floor, bound), highest)
    quantile = _quantile(sides, variances)
    half_width = quantile * math.hypot(error, spread)
    low = max(0.0, min(max(signed, bound), cost) - half_width)
    high = min(max(cost, top) + half_width, highest + quantile * error)
    found = CostEstimate(float(cost), float(signed), error, spread, (float(low), float(high)))
    return _unbalanced_cost(found, alignment.unbalanced, lowest) if alignment.unbalanced else found


def integrated_cost(
    potentials: DualPotentials, sides: Sides, rivals: Sequence[DualPotentials]
) -> CostEstimate:
    """J is a lower bound but for the integrals' error, so its shortfall widens the top alone.

    J falls short by about half its map's mean squared error. The `rivals` are a u and a v that were
    fitted apart, so the distance between their maps stands for that error; it is counted in full.
    """
    assert sides.rules is not None
    alignment, unit, (fine, checks) = (
        potentials.alignment,
        potentials.alignment.scale**2,
        sides.rules,
    )

    def integral(pair: DualPotentials, rules: list[Samples]) -> float:
        return float(sum(r.weights @ pair.potential(k, r.points) for k, r in enumerate(rules)))

    value = integral(potentials, fine)
    error = max(abs(integral(potentials, check) - value) for check in checks)
    lowest, ceiling = alignment.cost_bounds
    cost, size = max(value, lowest), ceiling if alignment.is_quadratic else unit + abs(value)
    if rivals:
        values = [integral(rival, fine) for rival in rivals]
        # The two share the steps that the search left as negligible, so those are added.
        total = float(np.ptp(values)) + _STEPS_LEFT * LEAST_STEP_GAIN * unit
        for side, rule in enumerate(sides.data.sides):
            first, second = (rival.aligned_images(side, rule.points) for rival in rivals)
            total += unit * float(rule.weights @ np.sum((first - second) ** 2, axis=1))
        ceiling = min(max(*values, cost) + total, ceiling)
    margin, shortfall = 2 * error + 1e-12 * size, max(0.0, ceiling - cost)
    interval = max(0.0, cost - margin), cost + shortfall + margin
    return CostEstimate(cost, value, error, shortfall, interval)


def _bias(values: list[Array], sides: Sides, score: Candidate) -> tuple[float, float]:
    """By how much J on all the rows runs high, and the spread, from the fitted rows' u and v."""
    data, folds, unit = sides.data, sides.folds, sides.data.alignment.scale**2
    # The same rows, under features that have seen them and under features that have not.
    seen = sum(
        tilt(side.weights, own[rows], data.rho)[0]
        for fold in folds
        for side, own, rows in zip(fold.held.sides, values, fold.rows, strict=True)
    )
    gap = unit * abs(seen / len(folds) - sides.gaussian_loss - score.value)
    whole, fitted = _noise(data.sides if data.rho < np.inf else sides.samples), _noise(data.sides)
    trained, held = _noise(folds[0].train.sides), _noise(folds[0].held.sides) / len(folds)
    # Each part's error, with the share of the rows that it has seen.
    parts = [
        (gap * fitted / (fitted + trained), whole / fitted),
        (unit * score.optimism / 2, whole / held),
    ]
    excess = gaussian_excess(data) if data.alignment.unbalanced else 0.0
    # Rows that were fitted run high by that error, and the others as low.
    bias = excess + sum(error * (2 * min(1.0, share) - 1) for error, share in parts)
    return bias, excess + (gap + unit * score.optimism) / 2


def _quantile(sides: Sides, variances: list[float]) -> float:
    """Student's, as a variance from few groups is itself uncertain (Welch and Satterthwaite)."""
    counts = np.array(
        [(g or s).group_count for g, s in zip(sides.grouped, sides.samples, strict=True)]
    )
    if not (doubt := float(np.square(variances) @ (1 / np.maximum(counts - 1, 1)))):
        return NORMAL_QUANTILE
    return float(stdtrit(sum(variances) ** 2 / doubt, 0.975))


def _design_effect(sides: Sides) -> float:
    """By how much groups that the folds did not see raise the noise of the columns' means."""
    noise = 0.0
    for side, rows in zip(sides.samples, sides.grouped, strict=True):
        own = 1 / side.effective_size
        rows = rows and rows.moved(rows.points[:, : sides.data.moving])
        if rows and rows.groups is not None and (spread := np.trace(rows.moments()[1])):
            own = max(own, np.sum(group_sums(rows.groups, rows.weights, rows.points) ** 2) / spread)
        noise += own
    return noise / _noise(sides.samples)


def _gaussian_bias(sides: Sides) -> float:
    """By how much noise inflates the Gaussian cost: about d²/4n for columns of variance 1."""
    whole, trained = _noise(sides.samples), _noise(sides.folds[0].train.sides)
    alignment = sides.data.alignment
    loss = alignment.scale**2 * max(0.0, -sides.gaussian_loss)
    # Paired rows have less noise than the folds show. It is at most what the covariances cost,
    # and about 4/d of that for the means.
    shapes = alignment.gaussian_cost - alignment.shift_cost
    most = max(0.0, shapes) * (1 + 4 / sides.data.moving)
    return min(loss * whole / (_noise(sides.data.sides) + trained), most)


def _noise(sides: Sequence[Samples]) -> float:
    """1/n + 1/m in effective sizes, which is how the two samples' noise adds."""
    return sum(1 / side.effective_size for side in sides)


def _lower_bound(
    sides: Sequence[Samples], alignment: Alignment, floor: float, rng: np.random.Generator
) -> float:
    """The sum of the 1-D costs along the columns, as they are or aligned, less its noise.

    No coupling costs less. Two halves of one sample show what noise adds, and twice that is taken
    off, so that the bound only counts where the fit has clearly missed something. `floor` is the
    Gaussian cost.
    """
    columns = np.eye(sides[0].dimension)

    def bound(mu: Samples, nu: Samples) -> float:
        noise = sum(line_costs(*halves(side, rng), columns).sum() for side in (mu, nu)) / 4
        return float(line_costs(mu, nu, columns).sum() - 2 * noise)

    aligned = Aligned.of(sides, alignment, 0).sides
    plain = bound(*sides) if alignment.metric is None else -np.inf
    return max(plain, floor + alignment.scale**2 * bound(*aligned))


def _coupling_excess(
    potentials: DualPotentials, data: Aligned, values: list[Array], effort: float
) -> float:
    """How far above the potentials' J the cost of a real coupling lies, in the user's units.

    Under any coupling, the mean of c − u − v bounds J's shortfall from above. The best matching of
    two subsamples gives one, but sampling inflates it, most of all in many dimensions. So the same
    is done against images of other source rows, for which the fit is exact, and taken off.
    """
    (mu, nu), (u, v), rng = data.sides, values, np.random.default_rng(data.seed)
    weights = [
        tilt(side.weights, own, data.rho)[1] for side, own in zip(data.sides, values, strict=True)
    ]
    rows = max(2, min(_MATCHED_ROWS, round(0.5 / max(float(w @ w) for w in weights))))
    parts = 2 * max(1, round(min(effort, 0.5 / data.noise / rows)))
    sources, targets = (
        rng.permutation(systematic_sample(w, parts * rows, rng)).reshape(parts, rows)
        for w in weights
    )

    def excess(i: np.ndarray, j: np.ndarray, others: np.ndarray) -> float:
        images, gaps = potentials.aligned_images(0, mu.points[others]), []
        exact = images, data.cost(mu.points[others], images) - u[others]  # v = c − u
        for ends, at_ends in ((nu.points[j], v[j]), exact):
            slack = data.cost.matrix(mu.points[i], ends) - u[i, None] - at_ends
            gaps.append(slack[_best_matching(slack, mu.points[i], ends)].mean())
        return float(gaps[0] - gaps[1])

    found = in_parallel(excess, list(sources), list(targets), list(sources[::-1]))
    return data.alignment.scale**2 * float(np.mean(found))


def _best_matching(slack: Array, x: Array, y: Array) -> tuple[np.ndarray, np.ndarray]:
    if x.shape[1] == 1:  # the cost is convex in x − y
        return np.argsort(x[:, 0]), np.argsort(y[:, 0])
    # Taking off the least entries changes no matching, and halves the search in many dimensions.
    reduced = slack - slack.min(axis=1, keepdims=True)
    return linear_sum_assignment(reduced - reduced.min(axis=0))


def _unbalanced_cost(objective: CostEstimate, problem: Unbalanced, gaussian: float) -> CostEstimate:
    """The unbalanced problem's value, from the estimate of its objective F."""
    value, slope = problem.value, problem.mass(objective.cost)
    return CostEstimate(
        value(objective.cost),
        value(objective.signed),
        slope * objective.standard_error,
        slope * objective.bias_allowance,
        (value(objective.interval[0]), value(objective.interval[1])),
        value(gaussian),
        mass=slope,
    )

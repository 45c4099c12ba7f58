"""Rows so far out that they would rule the alignment, the bandwidths and the checks.

They are winsorized before a fit, and what that took from the cost is added back after it.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.interval import NORMAL_QUANTILE, CostEstimate
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.dual import DualPotentials

_CORE = 0.95  # of the mass, which gives the spread that the rest is measured by
_MOST_MASS = 0.02  # more than this is a cluster, and part of the distribution
# A row is extreme if it alone adds this share of the core's variance in its direction,
_LEVERAGE = 0.5
# and lies this many spreads beyond a typical row. Past the second it is extreme at any weight.
_NEAREST, _FARTHEST = 10.0, 100.0
_ROWS = 20_000  # that give the core's moments well enough
_PRICED, _PARTNERS, _NAMED = 100, 50, 5  # extreme rows a side; ordinary rows tried for each; named
# Tails are heavy if this share of the rows holds that share of the variance (exponential: 22%).
_TAIL, _HEAVY = 0.01, 0.35
_LOOSE = 0.05  # they rule the cost if its standard error is also this share of it


@dataclass(frozen=True, eq=False)
class Winsorized:
    """`samples` has the extreme `rows` of `original` pulled in to the edge of the others."""

    samples: Samples
    original: Samples
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def displacements(self) -> Array:
        """(d,) half the mean square by which each column was pulled in."""
        pulls = self.original.points[self.rows] - self.samples.points[self.rows]
        return self.original.weights[self.rows] @ pulls**2 / 2


def winsorize(samples: Samples) -> Winsorized:
    points, weights = samples.points, samples.weights
    if len(samples) < 10 * samples.dimension + 10:
        return Winsorized(samples, samples)
    centre, distances = _distances(samples)
    least = _NEAREST + samples.dimension**0.5
    is_extreme = distances > np.sqrt(_LEVERAGE / weights).clip(least, _FARTHEST)
    rows = np.flatnonzero(is_extreme)
    if not len(rows) or weights[rows].sum() > max(_MOST_MASS, 1.5 / len(samples)):
        return Winsorized(samples, samples)
    ordinary, moved = points[~is_extreme], points.copy()
    # Only the columns that are out of range move, unless the row is extreme in none alone.
    clipped = points[rows].clip(ordinary.min(axis=0), ordinary.max(axis=0))
    moved[rows] = clipped
    excess = _distances(samples.moved(moved.copy()))[1][rows] / distances[~is_extreme].max()
    moved[rows] = centre + (clipped - centre) / np.maximum(excess, 1)[:, None]
    return Winsorized(samples.moved(moved), samples, rows)


def winsorize_by_label(samples: Samples, codes: Array) -> Winsorized:
    """About the median of each row's labels, whose (n, k) `codes` may explain a far row."""
    rest = samples.points.copy()
    for column in codes.T:
        usual = np.median(rest, axis=0)
        for code, count in zip(*np.unique(column, return_counts=True), strict=True):
            rows = column == code
            rest[rows] -= np.median(rest[rows], axis=0) if count >= FEWEST_ROWS else usual
    found, points = winsorize(samples.moved(rest)), samples.points.copy()
    points[found.rows] += found.samples.points[found.rows] - rest[found.rows]
    return Winsorized(samples.moved(points), samples, found.rows)


def with_extremes(
    cost: CostEstimate, potentials: DualPotentials, sides: Sequence[Winsorized]
) -> CostEstimate:
    """The cost of all the rows, from that with the extreme ones pulled in.

    Each extreme row gets the highest potential that keeps u + v ≤ c against the other side's rows,
    its extreme ones among them. That is a small linear program.
    """
    if not any(len(side.rows) for side in sides):
        return cost
    rng, points, masses, before, caps = np.random.default_rng(0), [], [], [], []
    ground = potentials.alignment.cost
    for k, side in enumerate(sides):
        kept, mass = priority_sample(side.original.weights[side.rows], _PRICED, rng)
        rows, other = side.rows[kept], sides[1 - k]
        points.append(side.original.points[rows])
        masses.append(mass)
        before.append(potentials.potential(k, side.samples.points[rows]) if len(rows) else mass)
        ordinary = np.delete(other.original.points, other.rows, axis=0)
        sign = 1 - 2 * k
        slopes = sign * ground.slopes(sign * (points[k] - potentials.alignment.means[k]))
        nearest = [np.argsort(ordinary @ -slope)[:_PARTNERS] for slope in slopes]
        partners = ordinary[np.unique(np.concatenate([[0], *nearest]))]
        costs = ground.matrix(sign * points[k], sign * partners)
        caps.append((costs - potentials.potential(1 - k, partners)).min(axis=1))
    weights = np.concatenate(masses)
    changes = _highest(ground.matrix(*points), caps, weights) - np.concatenate(before)
    added, error = float(weights @ changes), float(np.linalg.norm(weights * changes))

    whole = Alignment.between(*(side.original for side in sides), cost=ground)
    signed = cost.signed + added
    floor, highest = whole.cost_bounds
    floor -= max(0.0, potentials.alignment.cost_bounds[0] - cost.cost)
    value = min(max(cost.cost + added, floor), highest)
    low, high = (np.hypot(end - cost.cost, NORMAL_QUANTILE * error) for end in cost.interval)
    return replace(
        cost,
        cost=value,
        signed=signed,
        standard_error=float(np.hypot(cost.standard_error, error)),
        interval=(float(max(0.0, value - low)), float(value + high)),
        gaussian=whole.gaussian_cost,
    )


def extreme_warnings(
    side: Winsorized,
    name: str,
    cost: CostEstimate,
    describe: Callable[[int, int], str],
    *,
    is_priced: bool,
) -> Iterator[str]:
    """Of extreme rows, or of tails that rule the cost. `describe` names a row's k-th entry.

    Such rows are priced if `with_extremes` has put them back into the cost.
    """
    samples, (mean, covariance) = side.original, side.samples.moments()
    offsets, spreads = samples.points - mean, np.sqrt(np.diag(covariance))
    shares = samples.weights * np.sum(offsets**2, axis=1)

    def listed(rows: np.ndarray) -> str:
        farthest = np.abs(offsets[rows] / np.where(spreads > 0, spreads, np.inf)).argmax(axis=1)
        rest = f" and {len(rows) - _NAMED} more" if len(rows) > _NAMED else ""
        return ", ".join(map(describe, rows[:_NAMED].tolist(), farthest.tolist())) + rest

    if len(side.rows):
        rows = side.rows[np.argsort(-shares[side.rows], kind="stable")]
        effect = "The cost counts them in full, so these tails may rule it. " * is_priced
        yield (
            f"{name} has {len(rows)} extreme {'row' if len(rows) == 1 else 'rows'}: "
            f"{listed(rows)}. The map was fitted as if such rows lay at the edge of the others. "
            f"{effect}If they are errors or codes for a missing value, drop them; if not, take "
            "logarithms."
        )
        return
    rows = np.argsort(-shares, kind="stable")[: int(_TAIL * len(samples))]
    is_heavy = (
        shares[rows].sum() > _HEAVY * shares.sum() and samples.weights[rows].sum() < 2 * _TAIL
    )
    if is_priced and is_heavy and cost.standard_error > _LOOSE * cost.cost:
        yield (
            f"The tails of {name} rule the cost: {shares[rows].sum() / shares.sum():.0%} of its "
            f"variance comes from {listed(rows)}. A sample misses most of such tails, so the true "
            "cost may lie above the interval. Take logarithms of skewed columns."
        )


def without_rows(warning: str) -> str:
    """Any warning, less the labels and values that `extreme_warnings` puts in its own."""
    # The matches are greedy, so that no label can end one.
    warning = re.sub(r"(?s)( extreme rows?): row .*(\. The map was fitted)", r"\1\2", warning)
    rows = f"{_TAIL:.0%} of its rows"
    return re.sub(
        r"(?s)(variance comes from )row .*(\. A sample misses)", rf"\g<1>{rows}\2", warning
    )


def _distances(samples: Samples) -> tuple[Array, Array]:
    """The core's mean, and each row's Mahalanobis distance from it, where the core varies."""
    rng = np.random.default_rng(0)
    order = np.lexsort(samples.points.T) if len(samples) > _ROWS else np.arange(len(samples))
    some = Samples(samples.points[order], samples.weights[order]).thinned(_ROWS, rng)

    def quantile(values: Array, level: float) -> Array:
        return np.quantile(values, level, axis=0, weights=some.weights, method="inverted_cdf")

    offsets = np.abs(some.points - quantile(some.points, 0.5))
    spreads = quantile(offsets, _CORE)
    sizes = np.linalg.norm(offsets / np.where(spreads > 0, spreads, np.inf), axis=1)
    centre, covariance = some.reweighted(some.weights * (sizes <= quantile(sizes, _CORE))).moments()
    units = np.sqrt(np.diag(covariance))
    units[(units == 0) | (spreads == 0)] = np.inf
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    whitening = vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6]) / units[:, None]
    return centre, np.linalg.norm((samples.points - centre) @ whitening, axis=1)


def _highest(costs: Array, caps: list[Array], weights: Array) -> Array:
    """The u and v below their caps, with uᵢ + vⱼ ≤ costsᵢⱼ, whose weighted sum is highest."""
    excess = caps[0][:, None] + caps[1] - costs
    if not (excess > 0).any():
        return np.concatenate(caps)
    i, j = np.nonzero(excess > 0)
    ends = np.r_[i, len(costs) + j]
    pairs = sparse.coo_array(
        (np.ones(len(ends)), (np.tile(np.arange(len(i)), 2), ends)), (len(i), len(weights))
    )
    cuts = linprog(weights / weights.max(), -pairs, -excess[i, j] / excess.max()).x
    return np.concatenate(caps) - excess.max() * cuts

"""What extreme rows add to the cost, and the warnings that name the rows which rule it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.checks.interval import NORMAL_QUANTILE, CostEstimate
from sosot_sdp.estimation.data.extremes import Tamed
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.dual import DualPotentials

_PRICED, _PARTNERS, _NAMED = 100, 50, 5  # extreme rows a side; ordinary rows tried for each; named
# Tails are heavy if this share of the rows holds that share of the variance (exponential: 22%).
_TAIL, _HEAVY = 0.01, 0.35
_LOOSE = 0.05  # they rule the cost if its standard error is also this share of it


def with_extremes(
    cost: CostEstimate, potentials: DualPotentials, sides: Sequence[Tamed]
) -> CostEstimate:
    """The cost of all the rows, from that with the extreme ones pulled in.

    Each extreme row gets the highest potential that keeps u + v ≤ c against the other side's rows,
    its extreme ones among them. That is a small linear program.
    """
    if not any(len(side.rows) for side in sides):
        return cost
    rng, points, masses, before, caps = np.random.default_rng(0), [], [], [], []
    for k, side in enumerate(sides):
        kept, mass = priority_sample(side.original.weights[side.rows], _PRICED, rng)
        rows, other = side.rows[kept], sides[1 - k]
        points.append(potentials.scaled(side.original.points[rows]))
        masses.append(mass)
        before.append(potentials.potential(k, side.samples.points[rows]) if len(rows) else mass)
        ordinary = np.delete(other.original.points, other.rows, axis=0)
        offsets = points[k] - potentials.alignment.means[k]
        nearest = [np.argsort(potentials.scaled(ordinary) @ -o)[:_PARTNERS] for o in offsets]
        partners = ordinary[np.unique(np.concatenate([[0], *nearest]))]
        costs = cdist(points[k], potentials.scaled(partners), "sqeuclidean") / 2
        caps.append((costs - potentials.potential(1 - k, partners)).min(axis=1))
    weights = np.concatenate(masses)
    changes = _highest(cdist(*points, "sqeuclidean") / 2, caps, weights) - np.concatenate(before)
    added, error = float(weights @ changes), float(np.linalg.norm(weights * changes))

    whole = Alignment.between(
        *(s.original.moved(potentials.scaled(s.original.points)) for s in sides)
    )
    signed = cost.signed + added
    value = min(max(cost.cost + added, whole.gaussian_cost), whole.independent_cost)
    low, high = (np.hypot(end - cost.cost, NORMAL_QUANTILE * error) for end in cost.interval)
    return replace(
        cost,
        cost=value,
        signed=signed,
        standard_error=float(np.hypot(cost.standard_error, error)),
        interval=(float(max(0.0, value - low)), float(value + high)),
        gaussian=whole.gaussian_cost,
    )


def tail_warnings(
    side: Tamed, name: str, cost: CostEstimate, label: Callable[[Array], str], *, is_balanced: bool
) -> Iterator[str]:
    """`label` names the user's row that holds a point."""
    samples = side.original
    offsets = samples.points - side.samples.moments()[0]
    shares = samples.weights * np.sum(offsets**2, axis=1)
    if len(side.rows):
        rows = side.rows[np.argsort(-shares[side.rows], kind="stable")]
        effect = "The cost counts them in full, so these tails may rule it. " * is_balanced
        yield (
            f"{name} has {len(rows)} extreme {'row' if len(rows) == 1 else 'rows'}: "
            f"{_listed(side, rows, label)}. The map was fitted as if such rows lay at the edge of "
            f"the others. {effect}If they are "
            "errors or codes for a missing value, drop them; if not, take logarithms."
        )
        return
    rows = np.argsort(-shares, kind="stable")[: int(_TAIL * len(samples))]
    is_heavy = (
        shares[rows].sum() > _HEAVY * shares.sum() and samples.weights[rows].sum() < 2 * _TAIL
    )
    if is_balanced and is_heavy and cost.standard_error > _LOOSE * cost.cost:
        yield (
            f"The tails of {name} rule the cost: {shares[rows].sum() / shares.sum():.0%} of its "
            f"variance comes from {_listed(side, rows, label)}. A sample misses most of such "
            "tails, so the true cost may lie above the interval. Take logarithms of skewed columns."
        )


def _listed(side: Tamed, rows: np.ndarray, label: Callable[[Array], str]) -> str:
    tamed: Samples = side.samples
    mean, covariance = tamed.moments()
    spreads, names = np.sqrt(np.diag(covariance)), []
    for point in side.original.points[rows[:_NAMED]]:
        k = int(np.argmax(np.abs(point - mean) / np.where(spreads > 0, spreads, np.inf)))
        column = tamed.columns[k] if tamed.columns else k
        names.append(f"row {label(point)} ({point[k]:.6g} in column {column!r})")
    return ", ".join(names) + (f" and {len(rows) - _NAMED} more" if len(rows) > _NAMED else "")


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

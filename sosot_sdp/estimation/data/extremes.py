"""Rows so far out that they would rule the alignment, the bandwidths and the checks."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples

_CORE = 0.95  # of the mass, which gives the spread that the rest is measured by
_MOST_MASS = 0.02  # more than this is a cluster, and part of the distribution
# A row is extreme if it alone adds this share of the core's variance in its direction,
_LEVERAGE = 0.5
# and lies this many spreads beyond a typical row. Past the second it is extreme at any weight.
_NEAREST, _FARTHEST = 10.0, 100.0
_ROWS = 20_000  # that give the core's moments well enough


@dataclass(frozen=True, eq=False)
class Tamed:
    """`samples` has the extreme `rows` pulled in to the edge of the others, with their weights."""

    samples: Samples
    rows: np.ndarray
    original: Samples

    @classmethod
    def as_is(cls, samples: Samples) -> "Tamed":
        return cls(samples, np.empty(0, int), samples)


def tame(samples: Samples) -> Tamed:
    points, weights = samples.points, samples.weights
    if len(samples) < 10 * samples.dimension + 10:
        return Tamed.as_is(samples)
    centre, distances = _distances(samples)
    least = _NEAREST + samples.dimension**0.5
    is_extreme = distances > np.sqrt(_LEVERAGE / weights).clip(least, _FARTHEST)
    rows = np.flatnonzero(is_extreme)
    if not len(rows) or weights[rows].sum() > max(_MOST_MASS, 1.5 / len(samples)):
        return Tamed.as_is(samples)
    ordinary, moved = points[~is_extreme], points.copy()
    # Only the columns that are out of range move, unless the row is extreme in none alone.
    clipped = points[rows].clip(ordinary.min(axis=0), ordinary.max(axis=0))
    moved[rows] = clipped
    excess = _distances(samples.moved(moved.copy()))[1][rows] / distances[~is_extreme].max()
    moved[rows] = centre + (clipped - centre) / np.maximum(excess, 1)[:, None]
    return Tamed(samples.moved(moved), rows, samples)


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

"""What a sample shows of the values that its columns can take.

No number here is one row's. Each is shared by `FEWEST_ROWS` rows, or is made of means of as many.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtr

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.measures import Samples

DECIMALS = 3  # of the finest step that a column of few values is found to have
_MOST_LEVELS, _LEVELS_MASS = 32, 0.98  # a discrete column has so few values, with so much mass
_FEW_LEVELS, _FEW_LEVELS_MASS = 12, 0.8  # the same for a rating, whose rarest end is still an end
_SCALE_ENDS = (1, 5, 7, 10)  # of the usual rating scales, and so nobody's own values
_LEAST_OCCUPIED = 0.1  # share of a grid's points that are taken, for ties on it to be chance
_MOST_ROWS_EACH = 10  # by which ties are divided: more would lose the levels of a score
LEAST_ATOM = 0.005  # of the mass
_SPIKE = 5.0  # times its neighbours' rows: a value that rounding alone does not explain
_UNSEEN_ROWS = 3.0  # expected past a point: if none lies there, it is a limit (p = 0.05)
# The 8th row lies at this share of the way to the 32nd and to the 128th where the density ends
# abruptly: about twice what an even density gives, and far below what any tail does.
_ABRUPT = ((32, 0.45), (128, 0.15))
_ORDERED_ROWS = 10.0  # that would break an order by chance, for it to count as a rule
_MOST_RELATED_COLUMNS = 256
_NO_VARIANCE = 1e-12  # of a sum of standardised columns, which single precision still meets


@dataclass(frozen=True, eq=False)
class Column:
    """One column's distinct (k,) `values`, in order, with their masses and counts of rows."""

    values: Array
    masses: Array
    counts: Array

    @classmethod
    def of(cls, values: Array, weights: Array, counts: Array) -> "Column":
        distinct, places = np.unique(values, return_inverse=True)
        masses, rows = (np.bincount(places, each).astype(float) for each in (weights, counts))
        return cls(distinct, masses, rows)

    def by_person(self) -> "Column":
        """With ties that chance cannot explain counted once: they are one person's several rows."""
        if len(self.values) <= _FEW_LEVELS or (usual := float(np.median(self.counts))) <= 1:
            return self
        if np.quantile(self.counts, 0.9) > 3 * usual:  # a score's levels are unevenly filled
            return self
        gaps = np.diff(self.values)
        unit = gaps.min() if np.median(gaps) < 1.01 * gaps.min() else self.step
        if _LEAST_OCCUPIED * gaps.sum() <= unit * len(gaps):
            usual = max(1, np.gcd.reduce(np.round(self.counts).astype(int)))
        return Column(self.values, self.masses, self.counts / min(usual, _MOST_ROWS_EACH))

    @cached_property
    def least_mass(self) -> float:
        """That of any `FEWEST_ROWS` rows, at most."""
        return FEWEST_ROWS * float(np.max(self.masses / self.counts))

    @cached_property
    def is_shared(self) -> np.ndarray:
        return self.counts >= FEWEST_ROWS - 1e-9

    @cached_property
    def is_discrete(self) -> bool:
        shared = self.masses[self.is_shared]
        least = _FEW_LEVELS_MASS if len(self.values) <= _FEW_LEVELS else _LEVELS_MASS
        return len(shared) <= _MOST_LEVELS and shared.sum() >= least

    @cached_property
    def step(self) -> float:
        """Of which every value is a multiple, if they are whole or few; otherwise 0."""
        if self.counts.sum() < 2 * FEWEST_ROWS or len(self.values) < 2:
            return 0.0
        for decimals in range(1 + DECIMALS * self.is_discrete):
            whole = np.round(self.values * 10**decimals)
            if np.all((whole / 10**decimals == self.values) & (np.abs(whole) < 2**50)):
                # A few values share a divisor by chance.
                is_plain = self.is_discrete or len(whole) >= 2 * FEWEST_ROWS
                return (int(np.gcd.reduce(whole.astype(int))) if is_plain else 1) / 10**decimals
        return 0.0

    @cached_property
    def is_atom(self) -> np.ndarray:
        """Which values hold mass of their own, and are not just where rounding put some rows."""
        if self.is_discrete:
            return self.is_shared
        around = np.convolve(self.counts, [0.25, 0.25, 0, 0.25, 0.25])[2:-2]
        is_many = (self.counts >= 2 * FEWEST_ROWS) | (self.is_shared & (self.values == 0))
        is_spike = is_many & (self.counts >= _SPIKE * around)
        return is_spike & (self.masses >= LEAST_ATOM)

    @cached_property
    def mid_ranks(self) -> Array:
        return np.cumsum(self.masses) - self.masses / 2

    def quantile(self, levels: Array) -> Array:
        """Linear between the values' mid-ranks, so that it has no ties and no jumps."""
        return np.interp(levels, self.mid_ranks, self.values)

    def limits(self) -> tuple[float, float]:
        """The ends that the data show to be hard, or infinities."""
        if self.counts.sum() < 2 * FEWEST_ROWS:
            return -np.inf, np.inf
        if np.isin(self.values, (0, 1)).all():
            return float(self.values[0]), float(self.values[-1])
        mirrored = Column(-self.values[::-1], self.masses[::-1], self.counts[::-1])
        first, last = self.values[[0, -1]]
        is_dense = np.all(np.diff(self.values) <= 2 * self.step)
        is_count = self.step == 1 and first == 0 and last != 10
        is_rating = len(self.values) <= _FEW_LEVELS and not is_count
        is_rating &= self.is_discrete or bool(is_dense)
        is_end = is_rating & (self.is_shared[[0, -1]] | np.isin([first, last], _SCALE_ENDS))
        is_end[0] &= self.is_shared[0] or first == 1
        return (
            float(first) if is_end[0] else self._low(),
            float(last) if is_end[1] else -mirrored._low() + 0.0,
        )

    def outer_means(self, groups: int = 1) -> Array:
        """The means of the lowest `FEWEST_ROWS` rows, of the next as many, and so on."""
        ranks = np.arange(groups * FEWEST_ROWS).reshape(groups, -1)
        return self._at_ranks(ranks).mean(axis=1)

    def _at_ranks(self, ranks: np.ndarray) -> Array:
        places = np.searchsorted(np.cumsum(self.counts), ranks + 0.5)
        return self.values[places.clip(0, len(self.values) - 1)]

    def _low(self) -> float:
        values, counts, size = self.values, self.counts, self.counts.sum()
        # Ties at the end, unless the counts only fade out there, as rounded tails do.
        fading = np.min(counts[:-1][:2] / counts[1:3], initial=np.inf)
        if self.is_shared[0] and counts[0] * fading >= _UNSEEN_ROWS:
            return float(values[0])
        mean = self.masses @ values
        spread = math.sqrt(self.masses @ (values - mean) ** 2)
        # Data that run up to zero and do not cross it, though a normal law would.
        is_signed = 0 <= values[0] < spread and size * ndtr(-mean / spread) >= _UNSEEN_ROWS
        low = 0.0 if is_signed or (values[0] == 0 and self.step) else -np.inf
        near, far = self._at_ranks(np.array([8, 128])) - values[0]
        is_abrupt = size >= 128 and all(
            near <= share * (self._at_ranks(np.array(min(rank, size // 2))) - values[0])
            for rank, share in _ABRUPT
        )
        if not (is_abrupt and far):
            return low
        # The margin leaves a good fit alone, and so invertible. It passes no natural limit.
        first, second = self.outer_means(2)
        margin = min(20 * (second - first), 3 * (second - first) + 0.3 * spread)
        if first - margin > values[0]:
            return low
        is_proportion = values[0] >= -1 and values[-1] <= 0
        natural = 0.0 if values[0] >= 0 else -1.0 if is_proportion else -np.inf
        return max(float(first - margin), natural)


class Sample(NamedTuple):
    """A table's (n, d) rows with weights that sum to one, and how many people each row counts as.

    Copies of a row may be one person, unless there are so few distinct rows that ties are natural.
    """

    points: Array
    weights: Array
    counts: Array
    is_counted: bool

    @classmethod
    def of(cls, samples: Samples) -> "Sample":
        counts = np.broadcast_to(samples.observations, len(samples)).clip(0, 1e12)
        if not samples.is_counted:
            hashes = samples.points @ np.random.default_rng(0).normal(size=samples.dimension)
            copies = np.unique(hashes, return_counts=True)[1]
            usual = float(np.median(copies)) if len(copies) > _MOST_LEVELS else 1.0
            counts = np.full(len(samples), 1 / usual)
        return cls(samples.points, samples.weights, counts, samples.is_counted)

    def column(self, k: int) -> Column:
        column = Column.of(self.points[:, k], self.weights, self.counts)
        return column if self.is_counted else column.by_person()


def find_orders(sample: Sample) -> np.ndarray:
    """(k, 2) pairs of columns a, b with a ≤ b in every row, though their ranges overlap.

    Those that follow from the others are left out, and a column is lowered only after any above it.
    """
    points, dimension = sample.points, sample.points.shape[1]
    if dimension > _MOST_RELATED_COLUMNS:
        return np.empty((0, 2), int)
    some, means = points[:: -(-len(points) // 64)], sample.weights @ points
    holds = (some[:, :, None] <= some[:, None, :]).all(axis=0)
    holds &= points.max(axis=0)[:, None] > points.min(axis=0)
    np.fill_diagonal(holds, val=False)
    for a, b in np.argwhere(holds):
        chance = np.searchsorted(np.sort(points[:, b]), points[:, a]).mean() / len(points)
        is_rule = chance * sample.counts.sum() >= _ORDERED_ROWS
        holds[a, b] = is_rule and np.all(points[:, a] <= points[:, b])
    strict = (holds & ~holds.T).astype(float)
    pairs = np.argwhere(holds & (strict @ strict == 0))
    return pairs[np.argsort(-means[pairs[:, 1]], kind="stable")]


def find_sums(sample: Sample) -> Array:
    """(k, d + 1) rows (a, b) with a·y = b in every row y, as for a total or one-hot columns.

    Each has a column that no other has.
    """
    points, dimension = sample.points, sample.points.shape[1]
    mean, varies = points.mean(axis=0), np.flatnonzero(np.ptp(points, axis=0))
    if not 1 < len(varies) <= min(_MOST_RELATED_COLUMNS, len(points) / 2):
        return np.empty((0, dimension + 1))
    spreads = points[:, varies].std(axis=0)
    scores = (points - mean)[:, varies] / spreads
    variances, axes = np.linalg.eigh(scores.T @ scores / len(points))
    if not len(null := axes[:, variances < _NO_VARIANCE].T):
        return np.empty((0, dimension + 1))
    pivots = qr(null, mode="r", pivoting=True)[1][: len(null)]
    null = np.linalg.solve(null[:, pivots], null)
    normals = np.zeros((len(null), dimension))
    normals[:, varies] = np.where(np.abs(null) > 1e-6, null, 0) * spreads[pivots, None] / spreads
    sums = np.column_stack([normals, normals @ mean])
    return np.where(np.abs(sums - sums.round()) < 1e-9 * np.abs(sums), sums.round(), sums)


def find_reach(points: Array) -> Array:
    """(2, d) about the range of (n, d) points, and as much again on each side."""
    count, ordered = min(FEWEST_ROWS, len(points)), np.sort(points, axis=0)
    low, high = ordered[:count].mean(axis=0), ordered[-count:].mean(axis=0)
    margin = np.maximum(1.25 * (high - low), 3 * points.std(axis=0)) + 1e-9 * np.abs(high) + 1e-300
    # A few outlying rows double it until they fit, which says little of them.
    needed = np.maximum(ordered[-1] - high, low - ordered[0]) / margin
    margin *= 2 ** np.ceil(np.log2(np.maximum(needed, 0.5)) + 1)
    # Coarsely, or with the sample's mean these would be equations for a small sample's rows.
    grid = 2 ** np.floor(np.log2(margin) - 2)
    return np.array([np.floor((low - margin) / grid), np.ceil((high + margin) / grid)]) * grid

"""Subsamples and folds in which no point is on both sides of a split."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.axes import sliced_frame
from sosot_sdp.estimation.data.ties import are_chance_ties
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples

# A row repeated this often, with this much of the mass, is an atom of the distribution itself.
# Any other sample would hold it too, so every fold gets a share.
_ATOM_COPIES, _ATOM_MASS = 10, 0.05


def distinct(samples: Samples) -> Samples:
    """The distinct points, sorted so that nothing later depends on the order of the rows.

    Copies of a row count as one observation, since they may be one. The exceptions are an atom,
    rows that are tied by chance, and counts that the user vouches for.
    """
    order = np.lexsort(samples.points.T[::-1])
    points = samples.points[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    merged = Samples(points[starts], np.add.reduceat(samples.weights[order], starts))
    if samples.is_counted:
        counts = np.broadcast_to(samples.observations, len(samples))[order]
        return merged.observed(np.add.reduceat(counts, starts), is_counted=True)
    copies = np.diff(starts, append=len(points))
    if are_chance_ties(merged.points, copies):
        # A table that was repeated whole has gained no observations by it.
        return merged.observed(copies / np.gcd.reduce(copies), is_counted=True)
    is_atom = (copies >= _ATOM_COPIES) & (merged.weights >= _ATOM_MASS)
    return merged.observed(np.where(is_atom, copies, 1.0))


def halves(samples: Samples, rng: np.random.Generator) -> tuple[Samples, Samples]:
    """They differ as two samples would, which folds of balanced mass do not."""
    return split(samples, 2, rng, by_weight=False)[0]


def split(
    samples: Samples, count: int, rng: np.random.Generator, *, by_weight: bool = True
) -> list[tuple[Samples, Samples]]:
    """(training, held-out) pairs. Distinct points are dealt out by weight, to balance the mass."""
    size, weights = len(samples), samples.weights
    observations, labels = np.broadcast_to(samples.observations, size), np.empty(size, int)
    # Rounded, so that equal weights stay equal whatever their rounding errors.
    rank = np.round(np.log(weights / weights.max()), 6) * by_weight
    labels[np.lexsort((rng.random(size), rank))] = np.arange(size) % count
    if not samples.is_counted:
        shares = [np.where(observations > 1, 1 / count, labels == k) for k in range(count)]
        return [
            (samples.reweighted(weights * (1 - s)), samples.reweighted(weights * s)) for s in shares
        ]

    def part(copies: Array) -> Samples:
        counted = samples.observed(copies.astype(float), is_counted=True)
        return counted.reweighted(weights * copies / observations)

    # Each copy goes to one fold. The first goes by its label, so that no fold is empty.
    dealt = rng.multinomial(observations.astype(int) - 1, np.full(count, 1 / count))
    dealt[np.arange(size), labels] += 1
    return [(part(observations - held), part(held)) for held in dealt.T]


@dataclass(frozen=True, eq=False)
class Aligned:
    """Source and target in the units of one alignment, and a seed for what is drawn from them."""

    alignment: Alignment
    sides: tuple[Samples, Samples]
    seed: int

    @classmethod
    def of(cls, pools: list[Samples], seed: int, alignment: Alignment | None = None) -> "Aligned":
        alignment = alignment or Alignment.between(pools[0], pools[1])
        mu, nu = (Samples(alignment.align(k, p.points), p.weights) for k, p in enumerate(pools))
        return cls(alignment, (mu, nu), seed)

    @property
    def noise(self) -> float:
        """1/n for the smaller side; 0 between quadrature nodes."""
        return 1 / min(side.effective_size for side in self.sides)

    @property
    def stiffness(self) -> float:
        """How much more curved the objective is than the balanced one."""
        return 1 + constants.TILT_CURVATURE / self.alignment.rho

    @property
    def resolution(self) -> float:
        """What fitting the noise gains the objective for each feature."""
        return self.noise / self.stiffness

    def anchors(self, side: int) -> Array:
        return anchors_of(self.sides[side].points)

    @cached_property
    def frame(self) -> tuple[Array, Array]:
        return sliced_frame(*self.sides, np.random.default_rng(self.seed))


@dataclass(frozen=True, eq=False)
class Fold:
    """Training samples, aligned by their own moments, and held-out samples in the user's units.

    `rest` is every row that is not held out, in the user's units, where `train` is only some.
    """

    train: Aligned
    held: tuple[Samples, Samples]
    rest: tuple[Samples, ...] = ()


def anchors_of(points: Array) -> Array:
    """Points that stand for the support. They come in sorted order, so a stride spreads them."""
    return points[:: -(-len(points) // constants.ANCHORS)]


def make_folds(
    pools: list[Samples],
    count: int,
    rng: np.random.Generator,
    rows: int,
    rest_rows: int = 0,
    alignment: Alignment | None = None,
) -> list[Fold]:
    """Folds of at most `rows` rows a side, each with at most `rest_rows` in its `rest`.

    Each has an alignment of its own, unless the pools are tilted by one.
    """
    # The rows' numbers are dealt out in their place, so that each can be found again in its pool.
    numbers = [pool.moved(np.arange(len(pool), dtype=float)[:, None]) for pool in pools]
    numbers = [side.thinned(rows, rng) for side in numbers]
    folds = []
    for parts in zip(*[split(side, count, rng) for side in numbers], strict=True):
        train, (x, y) = (
            [
                part[k].moved(pool.points[_rows(part[k])])
                for part, pool in zip(parts, pools, strict=True)
            ]
            for k in (0, 1)
        )
        seed = int(rng.integers(2**31))
        rest = (
            _rest(pool, some, part[0]).thinned(rest_rows, np.random.default_rng(seed))
            for pool, some, part in zip(pools, numbers, parts, strict=True)
            if rest_rows
        )
        folds.append(Fold(Aligned.of(train, seed, alignment), (x, y), tuple(rest)))
    return folds


def _rows(numbers: Samples) -> np.ndarray:
    return numbers.points[:, 0].astype(int)


def _rest(pool: Samples, dealt: Samples, train: Samples) -> Samples:
    """The pool without a fold's held-out rows. Its training rows take over their weight."""
    factors = np.ones(len(pool))
    factors[_rows(dealt)] = np.bincount(_rows(train), train.weights, len(pool))[_rows(dealt)]
    factors[_rows(dealt)] /= dealt.weights
    return pool.reweighted(pool.weights * factors)

"""Subsamples and folds in which no point is on both sides of a split."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..measures import Samples
from ..validation import Array
from .alignment import Alignment
from .frames import sliced_frame
from .sampling import priority_sample
from .ties import are_chance_ties

# A row repeated this often, with this much of the mass, is an atom of the distribution itself.
# Any other sample would hold it too, so every fold gets a share.
_ATOM_COPIES, _ATOM_MASS = 10, 0.05


@dataclass(frozen=True, eq=False)
class Pool:
    """Distinct points (n, d) with weights (n,) that sum to one.

    Copies of a row count as one observation, since they may be one. An atom is the exception:
    `observations` (n,) is its number of copies, and 1 for every other point. Where the user
    vouches for the counts, or the rows are tied by chance, every copy is one (`is_counted`).
    """

    points: Array
    weights: Array
    observations: Array
    is_counted: bool = False

    @classmethod
    def of(cls, samples: Samples, total: float | None = None) -> "Pool":
        """Sorted, so that nothing later depends on the order of the rows.

        With a `total`, the weights are shares of that many independent observations.
        """
        order = np.lexsort(samples.points.T[::-1])
        points = samples.points[order]
        starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
        weights = np.add.reduceat(samples.weights[order], starts)
        if total is not None:
            return cls(points[starts], weights, np.maximum(np.round(weights * total), 1), True)
        copies = np.diff(starts, append=len(points))
        if are_chance_ties(points[starts], copies):
            # A table that was repeated whole has gained no observations by it.
            return cls(points[starts], weights, copies / np.gcd.reduce(copies), True)
        is_atom = (copies >= _ATOM_COPIES) & (weights >= _ATOM_MASS)
        return cls(points[starts], weights, np.where(is_atom, copies, 1.0))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def effective_size(self) -> float:
        return 1 / float(np.sum(self.weights**2 / self.observations))

    def samples(self) -> Samples:
        return Samples(self.points, self.weights)

    def mean_and_variance(self, values: Array) -> tuple[float, float]:
        """The weighted mean of (n,) values, and that mean's sampling variance."""
        mean = float(self.weights @ values)
        return mean, float(np.sum((self.weights * (values - mean)) ** 2 / self.observations))

    def reweighted(self, weights: Array) -> "Pool":
        kept = weights > 0
        return Pool(
            self.points[kept],
            weights[kept] / weights.sum(),
            self.observations[kept],
            self.is_counted,
        )

    def thinned(self, count: int, rng: np.random.Generator) -> "Pool":
        """At most `count` points, by priority sampling: unbiased, and it keeps the heavy ones."""
        if len(self) <= count:
            return self
        kept, raised = priority_sample(self.weights, count, rng)
        return self.reweighted(np.bincount(kept, raised, len(self)).astype(float))

    def split(self, count: int, rng: np.random.Generator) -> list[tuple["Pool", "Pool"]]:
        """(training, held-out) pairs. Points are dealt out by weight, to balance the masses."""
        labels = np.empty(len(self), int)
        # Rounded, so that equal weights stay equal whatever their rounding errors.
        rank = np.round(np.log(self.weights / self.weights.max()), 6)
        labels[np.lexsort((rng.random(len(self)), rank))] = np.arange(len(self)) % count
        if self.is_counted:
            # Each copy goes to one fold. The first goes by its label, so that no fold is empty.
            dealt = rng.multinomial(self.observations.astype(int) - 1, np.full(count, 1 / count))
            dealt[np.arange(len(self)), labels] += 1
            return [(self._part(self.observations - held), self._part(held)) for held in dealt.T]
        shares = [np.where(self.observations > 1, 1 / count, labels == k) for k in range(count)]
        return [
            (self.reweighted(self.weights * (1 - s)), self.reweighted(self.weights * s))
            for s in shares
        ]

    def _part(self, copies: Array) -> "Pool":
        part = replace(self, observations=copies.astype(float))
        return part.reweighted(self.weights * copies / self.observations)


@dataclass(frozen=True, eq=False)
class Aligned:
    """Source and target in the units of one alignment, and a seed for what is drawn from them."""

    alignment: Alignment
    sides: tuple[Samples, Samples]
    seed: int

    @classmethod
    def of(cls, pools: list[Pool], seed: int, alignment: Alignment | None = None) -> "Aligned":
        alignment = alignment or Alignment.between(pools[0].samples(), pools[1].samples())
        mu, nu = (Samples(alignment.align(k, p.points), p.weights) for k, p in enumerate(pools))
        return cls(alignment, (mu, nu), seed)

    @cached_property
    def frame(self) -> tuple[Array, Array]:
        return sliced_frame(*self.sides, np.random.default_rng(self.seed))


@dataclass(frozen=True, eq=False)
class Fold:
    """Training samples, aligned by their own moments, and held-out pools in the user's units."""

    train: Aligned
    held: tuple[Pool, Pool]


def make_folds(pools: list[Pool], count: int, rng: np.random.Generator) -> list[Fold]:
    source, target = (pool.split(count, rng) for pool in pools)
    return [
        Fold(Aligned.of([x_train, y_train], int(rng.integers(2**31))), (x_held, y_held))
        for (x_train, x_held), (y_train, y_held) in zip(source, target, strict=True)
    ]

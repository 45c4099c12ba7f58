"""The two sides in aligned units, and their folds: no observation or group is split by one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.aligned_cost import AlignedCost
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.cells import stand_ins
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced

FLAT_VARIANCE = 1e-6  # an axis with less gets no features: their Hessians would swamp the SDP
_ANCHORS, _STORED_ANCHORS = 1500, 500  # from the best of which a c-transform descends
_TILT_CURVATURE = 0.3  # a feature's variance ÷ its mean squared gradient: about a kernel's σ²/d
_MOST_STRETCH = 2.5  # of a fold's own alignment, which would be the identity but for noise
# A row repeated this often, with this much of the mass, is an atom of the distribution itself.
# Any other sample would hold it too, so every fold gets a share.
_ATOM_COPIES, _ATOM_MASS = 10, 0.05
_TIES_CHECKED, _TIES_WITH_NEIGHBOURS = 500, 0.8


@dataclass(frozen=True, eq=False)
class Aligned:
    """The two sides in the units of one alignment, and a seed for what is drawn from them.

    `first` is the side that comes first in `sides`, and so the one whose potential is fitted.
    The points' last `covariates` columns do not move.
    """

    alignment: Alignment
    sides: tuple[Samples, Samples]
    seed: int
    first: int = 0
    covariates: int = 0

    @classmethod
    def of(cls, sides: Sequence[Samples], alignment: Alignment, seed: int) -> Self:
        mu, nu = (side.moved(alignment.align(k, side.points)) for k, side in enumerate(sides))
        return cls(alignment, (mu, nu), seed, covariates=alignment.covariates)

    @property
    def dimension(self) -> int:
        return self.sides[0].dimension

    @property
    def moving(self) -> int:
        """The number of columns that move."""
        return self.dimension - self.covariates

    @property
    def cost(self) -> AlignedCost:
        """As the first side sees it."""
        return AlignedCost(self.alignment, self.first)

    @property
    def rho(self) -> float:
        """The price of mass; infinite for balanced transport."""
        return self.alignment.rho

    @cached_property
    def noise(self) -> float:
        """1/n for the side with fewer distinct points; 0 between quadrature nodes."""
        sampled = (side for side in self.sides if side.effective_size < np.inf)
        return max((float(side.weights @ side.weights) for side in sampled), default=0.0)

    @property
    def stiffness(self) -> float:
        """How much more curved the objective is than the balanced one."""
        return 1 + _TILT_CURVATURE / self.rho

    @property
    def resolution(self) -> float:
        """What fitting the noise gains the objective for each feature."""
        return self.noise / self.stiffness

    @cached_property
    def axes(self) -> Array:
        """(k, d) the principal axes along which both sides vary and move, the widest first."""
        if self.covariates:
            return np.pad(self.pooled().axes, ((0, 0), (0, self.covariates)))
        covariances = [side.moments()[1] for side in self.sides]
        axes = np.linalg.eigh(sum(covariances))[1].T
        least = np.min([np.sum(axes @ c * axes, axis=1) for c in covariances], axis=0)
        axes = np.asarray(axes[least > FLAT_VARIANCE][::-1], np.float64)
        # The skew gives each its sign, so that nothing depends on the order of the columns.
        along = [(side.weights, side.points @ axes.T) for side in self.sides]
        skews = sum(weights @ (z * z * z) for weights, z in along)
        return axes * np.where(skews < 0, -1, 1)[:, None]

    def anchors(self, side: int) -> Array:
        """Points that stand for its support. They come sorted, so a stride spreads them."""
        points = self.sides[side].points
        return points[:: -(-len(points) // _ANCHORS)]

    def stored_anchors(self) -> Array:
        """Those of the first side for an answer, which may be saved: none is a row."""
        return stand_ins(self.sides[0], _STORED_ANCHORS, np.random.default_rng(self.seed))

    def thinned(self, count: int) -> Self:
        """With at most `count` points a side."""
        rng = np.random.default_rng(self.seed)
        mu, nu = (side.thinned(count, rng) for side in self.sides)
        return replace(self, sides=(mu, nu))

    def pooled(self) -> Self:
        """Without any covariates."""
        if not self.covariates:
            return self
        mu, nu = (side.moved(side.points[:, : self.moving]) for side in self.sides)
        return replace(self, sides=(mu, nu), covariates=0)

    def swapped(self) -> Self:
        """With the target first, to fit v in the place of u."""
        return replace(self, sides=self.sides[::-1], first=1 - self.first)


class Fold(NamedTuple):
    """Training and held-out samples. Their alignment leads on from that of all the data.

    `rows` says which of each side's points are held out.
    """

    train: Aligned
    held: Aligned
    rows: tuple[np.ndarray, ...] = ()

    def swapped(self) -> "Fold":
        return Fold(self.train.swapped(), self.held.swapped(), self.rows[::-1])


def make_folds(
    data: Aligned, count: int, held_rows: int, rng: np.random.Generator, first: int = 0
) -> list[Fold]:
    """`count` folds, which between them hold out at most `held_rows` rows a side.

    Side `first` is dealt first, so that the same samples in the other order get the same folds.
    """
    folds, dealt = [], {k: _dealt(data.sides[k], count, held_rows, rng) for k in (first, 1 - first)}
    for x, y in zip(dealt[0], dealt[1], strict=True):
        train, held, rows = (x[0], y[0]), (x[1], y[1]), (x[2], y[2])
        alignment, seed = _fold_alignment(train, data), int(rng.integers(2**31))
        aligned = (
            replace(Aligned.of(part, alignment, seed), covariates=data.covariates)
            for part in (train, held)
        )
        folds.append(Fold(next(aligned), next(aligned), rows))
    return folds


def rule_folds(first: Aligned, second: Aligned) -> list[Fold]:
    """Two quadrature rules, each of which stands for rows that the other has not seen."""
    identity = Alignment.identity(first.dimension)
    first, second = (replace(rule, alignment=identity) for rule in (first, second))
    return [Fold(first, second), Fold(second, first)]


def distinct(samples: Samples) -> Samples:
    """The distinct points, sorted so that nothing later depends on the order of rows or columns.

    Copies of a row count as one observation, since they may be one. The exceptions are an atom,
    rows that are tied by chance, and counts that the user vouches for. Copies in different
    groups stay apart.
    """
    groups = np.zeros(len(samples), int) if samples.groups is None else samples.groups
    order = np.lexsort([groups, *samples.points.T[widest_first(samples.points)[::-1]]])
    points, groups = samples.points[order], groups[order]
    is_new = (points[1:] != points[:-1]).any(axis=1) | (groups[1:] != groups[:-1])
    starts = np.flatnonzero(np.r_[True, is_new])
    merged = Samples(points[starts], np.add.reduceat(samples.weights[order], starts))
    if samples.groups is not None:
        return merged.grouped(groups[starts])
    if samples.is_counted:
        counts = np.broadcast_to(samples.observations, len(samples))[order]
        return merged.observed(np.add.reduceat(counts, starts), is_counted=True)
    copies = np.diff(starts, append=len(points))
    if _are_chance_ties(merged.points, copies):
        # A table that was repeated whole has gained no observations by it.
        return merged.observed(copies / np.gcd.reduce(copies), is_counted=True)
    is_atom = (copies >= _ATOM_COPIES) & (merged.weights >= _ATOM_MASS)
    return merged.observed(np.where(is_atom, copies, 1.0))


def widest_first(points: Array) -> np.ndarray:
    """An order of the columns of (n, d) points that comes from their values alone."""
    ordered = np.sort(points, axis=0)
    is_new = np.diff(ordered, axis=0, prepend=-np.inf) > 0  # copies and weights must agree
    return np.lexsort((-ordered.std(axis=0), -ordered.std(axis=0, where=is_new)))


def halves(samples: Samples, rng: np.random.Generator) -> tuple[Samples, Samples]:
    """They differ as two samples would, which folds of balanced mass do not."""
    held = _held_shares(samples, 2, rng, by_weight=False)[0]
    return _part(samples, 1 - held), _part(samples, held)


def _dealt(
    samples: Samples, count: int, held_rows: int, rng: np.random.Generator
) -> list[tuple[Samples, Samples, np.ndarray]]:
    """Each fold's training part, its held part and that one's rows, of `held_rows` in all."""
    size = len(samples)
    # They come sorted, so a stride stands for them better than a draw.
    is_held = np.isin(
        np.arange(size), ((np.arange(held_rows) + 0.5) * size / held_rows).astype(int)
    )
    # The other rows are always for training, unless their group is held out.
    is_dealt, shares = is_held | (samples.groups is not None), np.zeros((count, size))
    some = samples.reweighted(samples.weights * is_dealt)
    shares[:, is_dealt] = _held_shares(some, count, rng, by_weight=True)
    return [
        (_part(samples, 1 - own), _part(samples, held), np.flatnonzero(held))
        for own, held in zip(shares, shares * is_held, strict=True)
    ]


def _held_shares(
    samples: Samples, count: int, rng: np.random.Generator, *, by_weight: bool
) -> Array:
    """(count, n) the share of each point that each fold holds out."""
    size = len(samples)
    groups = np.arange(size) if samples.groups is None else samples.groups
    units = np.unique(groups, return_inverse=True)[1]
    masses = np.bincount(units, samples.weights)
    # Dealt out by weight, to balance the mass. Rounded, so that equal weights stay equal.
    rank = np.round(np.log(masses / masses.max()), 6) * by_weight
    observations, labels = np.broadcast_to(samples.observations, size), np.empty(len(masses), int)
    labels[np.lexsort((rng.random(len(masses)), rank))] = np.arange(len(masses)) % count
    is_own = labels[units] == np.arange(count)[:, None]
    if not samples.is_counted:
        return np.where(observations > 1, 1 / count, is_own)
    # Each copy goes to one fold. The first goes by its label, so that no fold is empty.
    others = rng.multinomial(observations.astype(int) - 1, np.full(count, 1 / count))
    return (is_own + others.T) / observations


def _part(samples: Samples, shares: Array) -> Samples:
    """Those (n,) shares of the points."""
    copies = np.round(samples.observations * shares)
    counted = samples.observed(copies, is_counted=True) if samples.is_counted else samples
    return counted.reweighted(samples.weights * shares)


def _fold_alignment(train: Sequence[Samples], data: Aligned) -> Alignment:
    """The training rows' own, or else the held-out rows would have had a part in their fit."""
    identity, axes = Alignment.identity(data.dimension), data.axes
    if data.rho < np.inf:  # another alignment would tilt the rows anew
        return replace(identity, unbalanced=Unbalanced(data.rho))
    if not data.alignment.is_quadratic:  # and would change this cost
        return identity
    means = np.array([side.weights @ side.points for side in train])
    means[:, data.moving :] = 0
    if not len(axes):
        return replace(identity, means=means)
    own = Alignment.between(*(side.moved(side.points @ axes.T) for side in train))
    # A fold that lacks the few rows which span an axis would blow those up.
    stretches, vectors = np.linalg.eigh(own.roots[0])
    stretches, vectors = stretches.clip(1 / _MOST_STRETCH, _MOST_STRETCH), axes.T @ vectors
    roots = identity.roots + [(vectors * (s - 1)) @ vectors.T for s in (stretches, 1 / stretches)]
    return replace(identity, means=means, roots=roots)


def _are_chance_ties(points: Array, copies: np.ndarray) -> bool:
    """Whether the repeats among (n, d) distinct points, each with (n,) copies, are observations.

    They are taken to be when every column lies on a grid and the repeated points have occupied
    neighbours on it: where the next cell is hit by chance, so is the same cell.
    """
    repeated = np.flatnonzero(copies > copies.min())
    if not len(repeated):
        return False
    steps = []
    for column in points.T:
        gaps = np.diff(np.unique(column))
        if len(gaps) and np.median(gaps) > 1.01 * gaps.min():
            return False
        steps.append(gaps.min() if len(gaps) else 1.0)
    cells = (points - points[0]) / steps
    some = cells[repeated[:: -(-len(repeated) // _TIES_CHECKED)]]
    nearest = KDTree(cells).query(some, 2, p=np.inf, distance_upper_bound=1.5)[0][:, 1]
    return bool(np.mean(nearest < 1.5) >= _TIES_WITH_NEIGHBOURS)

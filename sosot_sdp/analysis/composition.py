"""Batches with one composition, so that a balanced map keeps each kind as it is.

A kind that two batches hold gets one mass in both. A batch that lacks a kind borrows its rows from
another, moved as the kinds that they share show. The map then has a partner for every row.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist
from scipy.special import chdtrc

from sosot_sdp._support.validation import Array
from sosot_sdp.analysis.kinds import Labels, find_kinds, fit_gains
from sosot_sdp.analysis.pairs import Pair
from sosot_sdp.analysis.two_sample import permutation_test
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.tables.reader import Data, Input
from sosot_sdp.tables.rows import Rows, from_neighbours

_FEW_ROWS = 10  # of a kind, which show too little of it to map onto
_PLAIN_SHIFT = 0.4  # of the kinds in one column, in their spreads: it needs no test
_STRAYS = 5  # times fewer rows than the other batch has
_LEAST_RATIO = 1e-4  # so that no row is dropped
_TESTED_ROWS, _PERMUTATIONS, _LEVEL = 1000, 399, 0.02  # for whether a batch differs at all


class Batch(NamedTuple):
    """An input, and each row's kind as a number."""

    input: Input
    kinds: np.ndarray

    def masses(self, count: int) -> Array:
        return np.bincount(self.kinds, self.input.samples.weights, count).astype(float)

    def with_masses(self, masses: Array) -> Input:
        samples = self.input.samples
        ratios = masses[self.kinds] / self.masses(len(masses))[self.kinds]
        weights = samples.weights * np.maximum(ratios, _LEAST_RATIO)
        return replace(self.input, measure=samples.reweighted(weights))


def matched(first: Batch, second: Batch) -> Pair:
    """Both, with each kind's mass the geometric mean of its two masses."""
    count = 1 + max(first.kinds.max(), second.kinds.max())
    common = np.sqrt(first.masses(count) * second.masses(count))
    return first.with_masses(common), second.with_masses(common)


class Composition:
    """The kinds of all the batches, and where each kind lies in the pivot's coordinates.

    Attributes:
        batches: as they were given, with their kinds.
        notes: on the labels.
    """

    def __init__(self, data: Data, pivot: Hashable, seed: int, *, is_one_kind: bool) -> None:
        samples = {name: each.samples for name, each in data.inputs.items()}
        known, self.notes = _labelled(data.inputs, pivot)
        if is_one_kind:
            known = {n: Labels(np.zeros(len(s), int), s.weights > 0) for n, s in samples.items()}
        kinds = find_kinds(samples, known, pivot, seed)
        self.batches = {name: Batch(each, kinds[name]) for name, each in data.inputs.items()}
        self._schema, self._seed = data.schema, seed
        self._count = 1 + max(own.max() for own in kinds.values())
        self._moments = {name: _Moments.of(self.batches[name], self._count) for name in kinds}
        self._atlas = self._moments[pivot]
        for own in self._moments.values():
            self._atlas = self._atlas.extended(own)

    def unmatched(self, name: Hashable, other: Hashable) -> tuple[float, float]:
        """The share of each that has no partner in the other."""
        p, q = (self.batches[each].masses(self._count) for each in (name, other))
        common = np.sqrt(p * q) / max(float(np.sqrt(p * q).sum()), 1e-300)
        own, theirs = (min(1.0, float((each - common).clip(0).sum())) for each in (p, q))
        return own, theirs

    def are_alike(self, name: Hashable, other: Hashable) -> bool:
        """Whether a test finds no difference between them within their kinds."""
        batches = [self.batches[name], self.batches[other]]
        own, goal = self._moments[name], self._moments[other]
        is_shared = (sizes := own.shared(goal)) > 0
        is_plain = not (self._schema.given or any(np.ptp(b.input.samples.weights) for b in batches))
        if not (is_shared.any() and is_plain):
            return False
        spreads = np.sqrt(np.average(own.variances + goal.variances, 0, sizes) / 2)
        units = np.where(
            spreads > 0, spreads, np.ptp([own.means, goal.means], axis=(0, 1)) / 100 + 1e-100
        )
        # Rows that have moved far would meet at other centres, and look alike there.
        squares = ((own.means - goal.means) / units) ** 2 - 2 / sizes.clip(1)[:, None]
        if np.average(squares, 0, sizes).max() > _PLAIN_SHIFT**2:
            return False
        sides = [each.samples.points[is_shared[kinds]] / units for each, kinds in batches]
        centres = (own.means + goal.means)[is_shared] / 2 / units
        return _are_alike(sides, centres, np.random.default_rng(self._seed))

    def completed(self, name: Hashable, *others: Hashable) -> Batch:
        """With borrowed rows of the kinds that it lacks and one of the `others` has."""
        own, batch = self._moments[name], self.batches[name]
        wanted = np.max([self._moments[other].sizes for other in others], axis=0)
        lacking = np.flatnonzero((own.sizes < _FEW_ROWS) & (wanted > 2 * own.sizes))
        places = own.extended(self._atlas).means
        borrowed = [self._borrowed(name, kind, places[kind], others) for kind in lacking.tolist()]
        return _joined([batch, *borrowed]) if borrowed else batch

    def _borrowed(
        self, name: Hashable, kind: int, place: Array, others: tuple[Hashable, ...]
    ) -> Batch:
        """From the batch that has the most, so that all the batches take that kind to one place."""
        donor = max(self._moments, key=lambda each: self._moments[each].sizes[kind])
        (given, kinds), own = self.batches[donor], self.batches[name].input
        rows, count = np.flatnonzero(kinds == kind), max(200, len(own.samples))
        kept, weights = priority_sample(
            given.samples.weights[rows], count, np.random.default_rng(0)
        )
        rows = rows[kept]
        gain = self._moments[donor].gain(self._atlas) / self._moments[name].gain(self._atlas)
        start, points = given.samples.points[rows], given.points[rows]
        moves = place + gain * (start - self._moments[donor].means[kind]) - start
        coordinates = start + moves @ _span(np.vstack([own.samples.points, given.samples.points]))
        if not self._schema.components:  # or else the columns only show the support
            points = _on_support(coordinates * self._schema.units, points, given.points, own.points)
            coordinates = self._schema.encode(points)
        mass = max(self.batches[other].masses(self._count)[kind] for other in others)
        samples = Samples(coordinates, weights)
        samples = samples.grouped(
            None if given.samples.groups is None else given.samples.groups[rows]
        )
        covariates = None if given.given is None else given.given[rows]
        return Batch(
            Input(samples, points, replace(Rows.all(len(rows)), mass=mass), given=covariates),
            np.full(len(rows), kind),
        )


class _Moments(NamedTuple):
    """Of each kind in one batch: (k,) effective rows, and (k, d) means and variances."""

    sizes: Array
    means: Array
    variances: Array

    @classmethod
    def of(cls, batch: Batch, count: int) -> "_Moments":
        samples, masses = winsorize(batch.input.samples).samples, batch.masses(count)
        shares = samples.weights / masses[batch.kinds], (batch.kinds, np.arange(len(samples)))
        members = sparse.csr_array(shares, (count, len(samples)))
        means = members @ samples.points
        variances = members @ (samples.points - means[batch.kinds]) ** 2
        return cls(masses * samples.effective_size, means, variances)

    def shared(self, other: "_Moments") -> Array:
        """(k,) the rows that both have of each kind. A few beside many may be strays, and are 0."""
        fewer, more = np.sort([self.sizes, other.sizes], axis=0)
        return fewer * ((fewer >= _FEW_ROWS) | (_STRAYS * fewer >= more))

    def gain(self, other: "_Moments") -> Array:
        return self._affine(other)[0]

    def extended(self, other: "_Moments") -> "_Moments":
        """With the kinds that the other knows better, corrected as their neighbours are."""
        is_new = (self.sizes < _FEW_ROWS) & (other.sizes > self.sizes)
        (gain, offset), sizes = other._affine(self), self.shared(other)
        means, shared = gain * other.means + offset, np.flatnonzero(sizes)
        if len(shared):
            rests = (self.means - means) * (sizes / (sizes + 1))[:, None]
            nearness = sizes[shared] / (cdist(other.means, other.means[shared]) ** 4 + 1e-200)
            means += nearness / nearness.sum(axis=1, keepdims=True) @ rests[shared]
        return _Moments(
            np.where(is_new, other.sizes, self.sizes),
            np.where(is_new[:, None], means, self.means),
            np.where(is_new[:, None], gain**2 * other.variances, self.variances),
        )

    def _affine(self, other: "_Moments") -> tuple[Array, Array]:
        sizes = self.shared(other)
        if not sizes.any():
            return np.ones(self.means.shape[1]), np.zeros(self.means.shape[1])
        (gain,), (offset,) = fit_gains(
            np.diag(sizes / (sizes + 5 * _FEW_ROWS))[None], self[1:], other[1:]
        )
        return gain, offset


def _are_alike(sides: list[Array], centres: Array, rng: np.random.Generator) -> bool:
    """By each row's offset from the nearest centre, a rule that is the same for both sides."""
    sides = [rng.permutation(points[np.lexsort(points.T)]) for points in sides]
    cells = [vq(points, centres)[0] for points in sides]
    offsets = [points - centres[own] for points, own in zip(sides, cells, strict=True)]
    n, m = (np.bincount(own, None, len(centres)) for own in cells)
    if not (weights := n * m / np.maximum(n + m, 1)).any():
        return False
    # A shift is looked for first, since that is quick and takes all the rows.
    own_shares, other_shares = (weights / n.clip(1))[cells[0]], (weights / m.clip(1))[cells[1]]
    shift = own_shares @ offsets[0] - other_shares @ offsets[1]
    noise = weights.sum() * np.mean(np.vstack(offsets) ** 2, axis=0) + 1e-100
    if chdtrc(len(shift), np.sum(shift**2 / noise)) < _LEVEL:
        return False
    counts = np.minimum(n, m)
    counts = np.ceil(counts * min(1.0, _TESTED_ROWS / counts.sum())).astype(int)
    x, y = (
        Input(Samples(np.vstack([rows[own == k][:count] for k, count in enumerate(counts)])))
        for rows, own in zip(offsets, cells, strict=True)
    )
    return permutation_test(x, y, _PERMUTATIONS, rng, lambda step, done: None)[0].pvalue > _LEVEL


def _labelled(
    inputs: Mapping[Hashable, Input], pivot: Hashable
) -> tuple[dict[Hashable, Labels], list[str]]:
    """The user's labels as numbers, if the pivot has any, and notes on them."""
    labels = {n: _voted(i.samples, i.labels) for n, i in inputs.items() if i.labels is not None}
    if not labels:
        return {}, []
    if pivot not in labels:
        return {}, [f"The reference {pivot!r} has no labels, so the others' are not used."]
    holders = Counter(label for own in labels.values() for label in own.unique())
    notes = []
    if bare := [name for name in inputs if name not in labels]:
        notes.append(f"{bare} have no labels, so their kinds were found from the data.")
    if len(labels) > 1 and (lone := [label for label, count in holders.items() if count == 1]):
        notes.append(f"The label(s) {lone[:10]} are in one batch only, and so have no partner.")
    codes = {label: k for k, label in enumerate(holders)}
    given = {n: i.labels.notna().to_numpy() for n, i in inputs.items() if i.labels is not None}
    return {n: Labels(own.map(codes).to_numpy(int), given[n]) for n, own in labels.items()}, notes


def _voted(samples: Samples, labels: pd.Series) -> pd.Series:
    """Each missing label is the vote of the nearest rows that have one."""
    labels = labels.astype(object).reset_index(drop=True)
    if (missing := labels.isna().to_numpy()).any():
        # A vote among more rows than a small class has would erase it.
        neighbours = int(np.clip(labels.value_counts().min(), 1, 5))
        labels[missing] = from_neighbours(
            samples, labels, samples.points[missing], neighbours
        ).to_numpy()
    return labels


def _span(points: Array) -> Array:
    """(d, d) projects a move onto the directions in which the points vary, which keeps sums."""
    units = np.where((spreads := points.std(axis=0)) > 0, spreads, 1.0)
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)) / np.outer(units, units))
    flat = axes[:, values < 1e-10] if len(points) > 2 * len(units) else axes[:, :0]
    return np.eye(len(units)) - (flat / units[:, None]) @ (flat.T * units)


def _on_support(moved: Array, before: Array, donor: Array, own: Array) -> Array:
    """Borrowed rows keep the whole numbers and the ends that both batches have."""
    is_whole = ~(donor % 1).any(axis=0) & ~(own % 1).any(axis=0)
    moved = np.where(is_whole, moved.round(), moved)
    for end, within in ((np.min, np.maximum), (np.max, np.minimum)):
        limit = end(own, axis=0)
        is_hard = (end(donor, axis=0) == limit) & (np.sum(own == limit, axis=0) >= _FEW_ROWS)
        moved = np.where(is_hard, np.where(before == limit, limit, within(moved, limit)), moved)
    return moved


def _joined(parts: list[Batch]) -> Batch:
    """A batch, and rows that it has borrowed, each part with the mass that its `rows` give."""
    own, *_ = inputs = [part.input for part in parts]
    samples = [each.samples for each in inputs]
    assert own.rows is not None
    masses = [1.0, *(each.rows.mass for each in inputs[1:] if each.rows)]
    whole = Samples(
        np.vstack([each.points for each in samples]),
        np.concatenate([mass * each.weights for mass, each in zip(masses, samples, strict=True)]),
    )
    extra = len(whole) - len(own.samples)
    counts = np.r_[np.broadcast_to(own.samples.observations, len(own.samples)), np.ones(extra)]
    whole = whole.observed(counts, is_counted=own.samples.is_counted)
    if own.samples.groups is not None:
        groups = [np.arange(len(s)) if s.groups is None else s.groups for s in samples]
        starts = np.cumsum([0, *(codes.max() + 1 for codes in groups[:-1])])
        whole = whole.grouped(np.concatenate([g + k for g, k in zip(groups, starts, strict=True)]))
    points = [each.points for each in inputs]
    given = [each.given for each in inputs if each.given is not None]
    is_sparse = any(map(sparse.issparse, points))
    index = own.rows.index.append(pd.Index(["(of another batch)"] * extra))
    return Batch(
        Input(
            whole,
            sparse.vstack([*map(sparse.csr_array, points)], "csr")
            if is_sparse
            else np.vstack(points),
            Rows(np.r_[own.rows.kept, np.ones(extra, bool)], index),
            given=np.vstack(given) if given else None,
        ),
        np.concatenate([part.kinds for part in parts]),
    )

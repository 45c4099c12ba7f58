"""Which rows of different batches are of one kind, where no labels say so.

Each batch is a mixture of clusters. An atlas starts as the pivot's, and the batches join it in
turn, the best match first. A batch's modes are laid on the atlas's by the gain and offset that
match the most with the least move. Those that then have no partner become new kinds.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.mixtures import Mixture, find_mixture, prior_rows, scatters

_ROWS, _COLUMNS = 5000, 30  # in which clusters are looked for; more columns give their leading axes
# Lengths are in a cluster's own spreads.
_REACH = 3.0  # within which a cluster has a partner, as they would hardly be told apart
_OWN_EFFECT = 0.5  # in each column: how far one kind's batch effect may be from the others'
_GAIN_SPREAD = 0.2  # of a column's gain, before the kinds' places say more
_SURE_GAIN = 0.3  # the log ratio of spreads that kinds can differ by with no gain behind it
_SPREAD_WEIGHT = 12.0  # of a squared log ratio of two spreads, beside a squared distance
_MOVE_PRICE = 0.35  # of log(1 + move²), in kinds matched: a move of 4 must match one more
_APART, _LARGE = 6.0, 0.05  # from which a cluster is plainly another kind, and its least share
_LONE_MOVE = 0.75  # of the way to the next kind: a move that one match alone cannot justify
_DRIFT = 2.0  # by which a kind may follow a batch's rows, so that it cannot take over another
_FEW_ROWS = 10  # which cannot show a valley, and count as half a kind
_ROWS_A_PATTERN = 10  # of the two-valued columns: with more patterns, those are measurements
_STARTS, _ROUNDS = (8, 24), 5  # the largest clusters of the batch and of the atlas that are paired


class Labels(NamedTuple):
    """A batch's (n,) kinds, and which of them the user gave. The rest are neighbours' votes."""

    codes: np.ndarray
    is_given: np.ndarray


class Placement(NamedTuple):
    """A batch's clusters on the atlas: which of them are new, and which of the atlas's it has."""

    score: float
    gain: Array
    offset: Array
    is_new: np.ndarray
    is_present: np.ndarray


@one_thread()
def find_kinds(
    batches: Mapping[Hashable, Samples],
    known: Mapping[Hashable, Labels],
    pivot: Hashable,
    seed: int,
) -> dict[Hashable, np.ndarray]:
    """Each batch's (n,) kinds as numbers, the pivot first. Those that are `known` stay."""
    found = {name: known[name].codes for name in sorted(known, key=lambda name: name != pivot)}
    if len(found) == len(batches) and all(each.is_given.all() for each in known.values()):
        return found
    patterns, is_measured = _patterns(batches)
    measured = [each.moved(each.points[:, is_measured]) for each in batches.values()]
    rows = dict(zip(batches, _reduced([winsorize(each).samples for each in measured]), strict=True))

    def some(samples: Samples) -> Samples:
        order = np.lexsort(samples.points.T)  # so that the order of the rows changes nothing
        ordered = Samples(samples.points[order], samples.weights[order])
        return ordered.thinned(_ROWS, np.random.default_rng(seed))

    def mixture(samples: Samples) -> Mixture:
        return find_mixture(some(samples), np.random.default_rng(seed))

    def unused() -> int:
        return 1 + max(int(codes.max()) for codes in found.values())

    for name, (codes, is_given) in known.items():
        if not is_given.all():  # a mode with no label at all is a kind of its own
            modes = (own := mixture(rows[name])).modes[own.assign(rows[name].points)]
            found[name] = np.where(np.isin(modes, modes[is_given]), codes, unused() + modes)
    if len(found) == len(batches):
        return found
    if known:
        whole, labels = rows[pivot], np.unique(found[pivot])
        parts = [mixture(whole.reweighted(whole.weights * (found[pivot] == k))) for k in labels]
        atlas, kinds = sum(parts[1:], parts[0]), np.repeat(labels, [*map(len, parts)])
    else:
        # One mode alone is one kind, however skewed, but for clusters too small to show a valley.
        atlas = mixture(rows[pivot])
        kinds = (1 + np.arange(len(atlas))) * (atlas.modes.any() | (atlas.sizes < _FEW_ROWS))
        found[pivot] = kinds[atlas.assign(rows[pivot].points)]
    waiting = {name: mixture(rows[name]) for name in batches if name not in found}
    placements: dict[Hashable, Placement] = {}
    while waiting:
        placements = placements or {name: _placed(own, atlas) for name, own in waiting.items()}
        name = max(placements, key=lambda name: placements[name].score)
        (_, gain, offset, is_new, is_present), batch = placements.pop(name), rows[name]
        new = waiting.pop(name).scaled(gain, offset)[np.flatnonzero(is_new)]
        first = max(1 + kinds.max(), unused())
        atlas, kinds = atlas + new, np.r_[kinds, first + np.arange(len(new))]
        is_present = np.r_[is_present, np.ones(len(new), bool)]
        batch = batch.moved(gain * batch.points + offset)
        found[name] = kinds[_adapted(atlas, is_present, some(batch)).assign(batch.points)]
        if len(new):
            placements = {}
    if known:
        return found
    pairs = np.concatenate([np.column_stack([found[name], patterns[name]]) for name in found])
    codes = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    return dict(zip(found, np.split(codes, np.cumsum([*map(len, found.values())])), strict=False))


def fit_gains(
    pairs: Array, own: tuple[Array, Array], other: tuple[Array, Array]
) -> tuple[Array, Array]:
    """(h, d) gains and offsets that take k kinds onto l others, from (h, k, l) weights of pairs.

    `own` and `other` are the kinds' means and variances. The gain comes from the kinds' places.
    Their spreads set it only where they differ widely, so one pair alone usually gives a shift.
    """
    total, shares = pairs.sum(axis=(1, 2))[:, None], (pairs.sum(axis=2), pairs.sum(axis=1))
    (a, own_variance), (b, other_variance) = (
        [weights @ part / total for part in side]
        for weights, side in zip(shares, (own, other), strict=True)
    )
    is_spread = (own_variance > 0) & (other_variance > 0)
    ratio = (
        np.log(np.where(is_spread, other_variance, 1) / np.where(is_spread, own_variance, 1)) / 2
    )
    guess = np.exp(ratio * (1 - _SURE_GAIN**2 / np.maximum(ratio**2, _SURE_GAIN**2)))
    offsets = own[0] - a[:, None]
    cross = np.sum(offsets * (pairs @ (other[0] - b[:, None])), axis=1)
    ridge = np.where(is_spread, (_OWN_EFFECT / _GAIN_SPREAD) ** 2 * own_variance, np.inf)
    squares = np.sum(shares[0][:, :, None] * offsets**2, axis=1)
    gain = (guess + (cross - guess * squares) / (squares + ridge)).clip(guess / 2, 2 * guess)
    return gain, b - gain * a


def _patterns(batches: Mapping[Hashable, Samples]) -> tuple[dict[Hashable, np.ndarray], np.ndarray]:
    """Each row's pattern of two-valued columns, which is part of its kind; and the others."""
    points = np.vstack([each.points for each in batches.values()])
    sizes = [len(each) for each in batches.values()]
    is_high = points == points.max(axis=0)
    is_flag = np.all(is_high | (points == points.min(axis=0)), axis=0)
    flags = np.column_stack([np.zeros(len(points), bool), is_high[:, is_flag]])  # never empty
    codes = np.unique(flags, axis=0, return_inverse=True)[1].ravel()
    if codes.max() > max(1, np.median(sizes) / _ROWS_A_PATTERN):
        codes, is_flag = 0 * codes, is_flag & False
    patterns = dict(zip(batches, np.split(codes, np.cumsum(sizes)), strict=False))
    return patterns, ~is_flag | is_flag.all()


def _reduced(batches: list[Samples]) -> list[Samples]:
    if batches[0].dimension <= _COLUMNS:
        return batches
    axes = np.linalg.eigh(sum(batch.moments()[1] for batch in batches))[1][:, -_COLUMNS:]
    return [batch.moved(batch.points @ axes) for batch in batches]


def _placed(own: Mixture, atlas: Mixture) -> Placement:
    modes, goal = own.by_mode(), atlas.by_mode()
    score, gain, offset, move = _best_move(modes, goal)
    placed = modes.scaled(gain, offset)
    if _is_lone_guess(placed, goal, _partners(placed, goal), move):
        is_new, is_present = np.ones(len(own), bool), np.zeros(len(atlas), bool)
        return Placement(-np.inf, np.ones_like(gain), np.zeros_like(offset), is_new, is_present)
    partners = _partners(own.scaled(gain, offset), atlas)
    is_matched = np.any(partners, axis=1)
    # A flank with no partner stays with the rest of its mode. A few rows may be a rare kind.
    shares = np.bincount(own.modes, own.sizes * is_matched) / modes.sizes
    is_new = ~is_matched & ((shares < 0.5)[own.modes] | (own.sizes < _FEW_ROWS))
    return Placement(score, gain, offset, is_new, np.any(partners, axis=0))


def _reach(dimension: int) -> float:
    """The squared distance within which two clusters are partners."""
    return _REACH**2 + _OWN_EFFECT**2 * dimension


def _noise(own: Mixture, atlas: Mixture) -> Array:
    """(k, l) what sampling adds to the squared distance between two means."""
    return own.means.shape[1] * (1 / own.sizes[:, None] + 1 / atlas.sizes).clip(None, 0.2)


def _partners(own: Mixture, atlas: Mixture) -> np.ndarray:
    """(k, l) by the spreads of either, since either may be the wider."""
    squares = np.minimum(atlas.squared_distances(own.means), own.squared_distances(atlas.means).T)
    return np.asarray(squares - _noise(own, atlas) < _reach(own.means.shape[1]))


def _best_move(own: Mixture, atlas: Mixture) -> tuple[float, Array, Array, float]:
    """Its score, gain, offset and squared length. Each start is refined by its closest pairs."""
    (gain, offset), dimension = _starts(own, atlas), own.means.shape[1]
    reach, noise = _reach(dimension), _noise(own, atlas)
    shares = _kind_shares(own), _kind_shares(atlas)
    ratios = np.log(own.variances[:, None] / atlas.variances) / 2
    # Far pairs lead to a large gain, or astray, so each start is tried with them and without.
    limits = np.repeat([reach, np.inf], len(gain))[:, None, None]
    gain, offset = np.tile(gain, (2, 1)), np.tile(offset, (2, 1))
    precision, found = np.linalg.inv(np.average(atlas.covariances, 0, atlas.sizes)), []
    for _ in range(_ROUNDS):
        moved, logs = gain[:, None] * own.means + offset[:, None], np.log(gain)
        squares = atlas.squared_distances(moved.reshape(-1, dimension))
        squares = (squares.reshape(len(gain), len(own), -1) - noise).clip(0)
        unlike = np.sum(ratios**2, axis=2) + np.sum(logs**2, axis=1)[:, None, None]
        unlike += 2 * np.moveaxis(ratios @ logs.T, 2, 0)
        closeness = np.exp(-3 * (squares + _SPREAD_WEIGHT * unlike / dimension) / reach) + 1e-200
        matched = (closeness.max(axis=2) @ shares[0] + closeness.max(axis=1) @ shares[1]) / 2
        moves = moved - own.means
        lengths = np.sum(moves @ precision * moves, axis=2) @ shares[0] / shares[0].sum()
        scores = matched - _MOVE_PRICE * np.log1p(lengths + np.sum(logs**2, axis=1))
        best = int(scores.argmax())
        found.append((float(scores[best]), gain[best], offset[best], float(lengths[best])))
        # Every pair within reach pulls about alike, or the nearest would hold the rest off.
        nearest = np.maximum(closeness.max(1, keepdims=True), closeness.max(2, keepdims=True))
        pairs = (
            np.minimum.outer(*shares)
            * closeness ** (1 / 3)
            * (closeness / nearest)
            * (squares < limits)
        )
        gain, offset = fit_gains(
            pairs + 1e-200, (own.means, own.variances), (atlas.means, atlas.variances)
        )
    return max(found[1:], key=lambda each: each[0])  # a start itself may stop short, to move less


def _starts(own: Mixture, atlas: Mixture) -> tuple[Array, Array]:
    """No move, one cluster onto another, or the whole onto the whole; with and without a gain."""

    def largest(mixture: Mixture, count: int) -> tuple[Array, Array]:
        centre = np.average(mixture.means, 0, mixture.sizes)
        whole = np.average(mixture.variances + (mixture.means - centre) ** 2, 0, mixture.sizes)
        chosen = mixture[np.argsort(-mixture.sizes)[:count]]
        return np.vstack([chosen.means, centre]), np.vstack([chosen.variances, whole])

    (a, own_variances), (b, variances) = map(largest, (own, atlas), _STARTS)
    gains = np.sqrt(variances / own_variances[:, None])
    gains = np.stack([gains, np.ones_like(gains)])
    gains, offsets = (part.reshape(-1, a.shape[1]) for part in (gains, b - gains * a[:, None]))
    return np.vstack([gains[-1], gains]), np.vstack([0 * offsets[0], offsets])


def _kind_shares(mixture: Mixture) -> Array:
    """(k,) how much of a kind each cluster is: neighbours share one, and a few rows are less."""
    squares = mixture.squared_distances(mixture.means)
    near = np.exp(-np.minimum(squares, squares.T) / (2 * _REACH**2))
    return mixture.sizes / (near @ mixture.sizes + _FEW_ROWS)


def _is_lone_guess(own: Mixture, atlas: Mixture, partners: np.ndarray, move: float) -> bool:
    """Whether the one kind that matches has moved about as far as it lies from the next."""
    gaps = []
    for mixture, is_matched in ((own, partners.any(axis=1)), (atlas, partners.any(axis=0))):
        is_large = mixture.sizes > _LARGE * mixture.sizes.sum()
        if not is_matched.any():
            return True
        largest = np.argmax(mixture.sizes * is_matched)
        squares = mixture.squared_distances(mixture.means)[:, largest]
        is_other = is_large & (squares > _APART**2)
        if np.any(is_other & is_matched):
            return False
        gaps += squares[is_other].tolist()
    return move > _LONE_MOVE**2 * min(gaps, default=np.inf)


def _adapted(atlas: Mixture, is_present: np.ndarray, batch: Samples) -> Mixture:
    """The atlas with the batch's own sizes. The kinds that it has follow its rows a little (EM)."""
    counts, prior = batch.weights * batch.effective_size, prior_rows(batch.dimension)
    mixture = replace(atlas, sizes=np.where(is_present, atlas.sizes, 1e-3))
    for _ in range(_ROUNDS if len(atlas) > 1 else 0):
        shares = softmax(mixture.log_masses(batch.points), axis=1)
        sizes, means, squares = scatters(batch.points, counts[:, None] * shares)
        drifts = np.sqrt(np.diag(atlas.squared_distances(means)))
        followed = is_present * sizes / (sizes + 1) * _DRIFT / np.maximum(drifts, _DRIFT)
        own = (squares + prior * atlas.covariances) / (sizes + prior)[:, None, None]
        mixture = Mixture(
            sizes,
            atlas.means + followed[:, None] * (means - atlas.means),
            np.where(is_present[:, None, None], own, atlas.covariances),
            atlas.modes,
        )
    return mixture

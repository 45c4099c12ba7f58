"""Dependent rows: the noise of a mean over groups, and blocks from the rows' order."""

import numpy as np
from scipy import fft, sparse
from scipy.ndimage import median_filter
from scipy.special import ndtri

from sosot_sdp._support.validation import Array

_FEWEST_ROWS, _MOST_ROWS, _MOST_COLUMNS = 20, 20_000, 16
_RANK_ROWS = 200  # among which each value is ranked
_FEWEST_BLOCKS = 4  # a side: with fewer, no permutation test can reach 5%
_LOST_VARIANCE = 0.12  # the share of a mean's variance that may lie across the blocks' ends
# The chance that independent rows pass each: all columns together at one span, or any one column.
_POOLED_LEVEL, _SINGLE_LEVEL = 0.003, 0.001
_MANY_VALUES, _STRONG = 8, 0.2  # of a sort's key; the correlation of signs that it cannot explain
_FEW_COPIED = 0.1  # of the distinct rows: so few with copies are atoms that were listed together
_SPANS = 30  # that the rows must hold, for a statistic over one to be about normal


def group_sums(groups: np.ndarray, weights: Array, values: Array) -> Array:
    """(g, m) whose Gram matrix is the covariance of the weighted mean of (n, m) values.

    It holds for any dependence within the (n,) `groups`. The weights sum to 1.
    """
    codes = np.unique(groups, return_inverse=True)[1]
    members = sparse.csr_array((weights, (codes, np.arange(len(codes)))))
    # A group draws the mean toward itself by its own mass (Bell and McCaffrey).
    rest = np.maximum(1 - members.sum(axis=1), 1e-12)
    return members @ (values - weights @ values) / np.sqrt(rest)[:, None]


def find_blocks(
    points: Array, kinds: np.ndarray | None = None, *, in_spread: bool = True
) -> np.ndarray | None:
    """(n,) runs of rows that are nearly independent of each other, or None if the rows are.

    An order that only comes from sorting by columns, or by the (n,) `kinds`, is no dependence.
    Rows can be alike in their levels, or only `in_spread`.
    """
    keys = points if kinds is None else np.column_stack([points, kinds])
    if (blocks := _blocks(keys, points, in_spread)) is None:
        return None
    is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)]
    if is_new.all() or len(np.unique(points, axis=0)) < is_new.sum():
        return blocks
    # Each row is next to its copies, which may be all the dependence that there is.
    blocks, rows = _blocks(keys[is_new], points[is_new], in_spread), np.cumsum(is_new) - 1
    if blocks is not None:
        return np.asarray(blocks[rows])
    return rows if np.mean(np.bincount(rows) > 1) > _FEW_COPIED else None


def _blocks(keys: Array, points: Array, in_spread: bool) -> np.ndarray | None:
    (runs, turns), length = _tied_runs(keys), 0
    if runs[-1] + 1 <= len(points) - _FEWEST_ROWS:
        levels, step = _levels(points, runs), -(-len(points) // _MOST_ROWS)
        scores = np.stack([levels, in_spread * _centred(np.abs(levels), runs)])
        length = _block_length(scores[:, :_MOST_ROWS])
        if step > 1:  # the first rows show short dependence, and means of all show long
            means = np.add.reduceat(scores, np.arange(0, len(points), step), axis=1)
            length = max(length, step * _block_length(means))
    # One key with many values may be a time, or a person's age. A second key leaves no such order.
    if turns.max() == 1 and runs[-1] >= _MANY_VALUES and not turns[points.shape[1] :].any():
        length = max(length, _length_beside_trend(points[:, turns[: points.shape[1]] == 0]))
    count = max(_FEWEST_BLOCKS, len(points) // max(length, 1))
    return np.arange(len(points)) * count // len(points) if length else None


def _tied_runs(keys: Array) -> tuple[np.ndarray, np.ndarray]:
    """(n,) the runs of rows that are tied in every column by which the table is sorted.

    And (d,) each column's turn in that sort, from 1, or 0 if it has none.
    """
    rises, falls = keys[1:] > keys[:-1], keys[1:] < keys[:-1]
    is_tied, turns = np.ones(len(rises), bool), np.zeros(keys.shape[1], int)
    while (is_key := rises[is_tied].any(axis=0) != falls[is_tied].any(axis=0)).any():
        is_tied &= ~(rises | falls)[:, is_key].any(axis=1)
        turns[is_key] = turns.max() + 1
    return np.r_[0, np.cumsum(~is_tied)], turns


def _length_beside_trend(points: Array) -> int:
    """For the other columns of a sorted table, or 0. Sorting gives them trends and a few steps.

    A running median follows both, so what it leaves is dependence, if that is strong.
    """
    count, step = len(points), -(-len(points) // (3 * _RANK_ROWS))
    some = points[::step, :_MOST_COLUMNS]
    if count < 3 * _FEWEST_ROWS or not some.size:
        return 0
    trends = median_filter(some, (len(some) // 6 | 1, 1), mode="nearest")
    signs = np.sign(points[:, :_MOST_COLUMNS] - trends[np.arange(count) // step])
    signs -= signs.mean(axis=0)
    alike = np.sum(signs[1:] * signs[:-1], axis=0) / (np.sum(signs**2, axis=0) + 1e-12)
    strong = np.flatnonzero(alike > max(_STRONG, 3.5 / count**0.5))
    return max((2 * _length_for(signs[:, [k]]) for k in strong), default=0)  # the median took half


def _centred(values: Array, runs: np.ndarray) -> Array:
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    return values - (np.add.reduceat(values, starts) / np.bincount(runs)[:, None])[runs]


def _levels(points: Array, runs: np.ndarray) -> Array:
    """(n, k) the columns' ranks, made uncorrelated; of many columns, the leading axes."""
    some = np.sort(points[:: -(-len(points) // _RANK_ROWS)], axis=0)
    ranks = [
        np.searchsorted(known, column, "left") + np.searchsorted(known, column, "right")
        for known, column in zip(some.T, points.T, strict=True)
    ]
    z = _centred(np.array(ranks, float).T, runs)
    spreads = z.std(axis=0)
    z /= np.where(spreads > 1e-9, spreads, np.inf)
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    whitening = axes / np.sqrt(variances + 0.01)
    is_wide = z.shape[1] > _MOST_COLUMNS
    return z @ (whitening[:, -_MOST_COLUMNS:] if is_wide else whitening @ axes.T)


def _block_length(scores: Array) -> int:
    """From (2, n, k) centred levels and spreads. It is 0 if the rows may be independent."""
    count, width = scores.shape[1:]
    spans = 3 ** np.arange(max(1, int(np.log(3 * count / _SPANS) / np.log(3))))
    sums, rows = np.cumsum(scores, axis=1) - scores, np.arange(count)
    pooled, single = np.zeros(2), np.zeros((2, width))
    for span in spans:
        # Each row times the sum of those before it. Its own squares scale it, so tails do no harm.
        products = scores * (sums - sums[:, np.maximum(rows - span, 0)])
        totals, squares = products.sum(axis=1), np.sum(products**2, axis=1) + 1e-12
        pooled = np.maximum(pooled, totals.sum(axis=1) / np.sqrt(squares.sum(axis=1)))
        single = np.maximum(single, totals / np.sqrt(squares))
    least = -ndtri(_SINGLE_LEVEL / single.size / len(spans))
    series = [scores[k] for k in np.flatnonzero(pooled > [-ndtri(_POOLED_LEVEL), least])]
    series += [scores[k][:, [j]] for k, j in np.argwhere(single > least)]
    return max(map(_length_for, series), default=0)


def _length_for(series: Array) -> int:
    """Blocks of length L lose 2 Σ kρₖ / L of the 1 + 2 Σ ρₖ by which the variance has grown."""
    spectrum = np.sum(np.abs(fft.rfft(series, 2 * len(series), axis=0)) ** 2, axis=1)
    covariances = fft.irfft(spectrum)[: len(series) // 2]
    rho, lags = covariances[1:] / covariances[0], np.arange(1, len(covariances))
    # Far lags are noisy, so they are averaged in octaves, which may only fall (after Geyer).
    octaves = np.log2(lags).astype(int)
    rho = np.minimum.accumulate(np.bincount(octaves, rho) / np.bincount(octaves)).clip(0)[octaves]
    lost = 2 * lags @ rho / (1 + 2 * rho.sum())
    return max(2, int(np.ceil(lost / _LOST_VARIANCE)))

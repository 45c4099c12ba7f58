"""What gives each column the target's law at every value of a covariate, and not only over all.

A smooth map misses such things as the share of dry days in each month. So each window of the
covariate gets a rising function of a column that needs one, and a row takes their weighted mean.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import window_choices
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.conditional import Window

_KNOTS, _CELLS = 48, 20  # of all the functions; of a window's rows, whose means place its own
_CHANCE = 1 / 6  # the mean of Cramér and von Mises's statistic between samples of one law
_SPREAD = 0.18  # its standard deviation, in windows that overlap
_EVIDENCE, _ATOM_EVIDENCE = 4.0, 1.0  # in those; no smooth map gets an atom's share right
_PASSES = 4  # since windows overlap, and a mean of their functions falls short
_LEAST_SLOPE = 0.05


@dataclass(frozen=True, eq=False)
class Corrections:
    """Broken lines that c `columns` go through, in J `windows`. Past their ends they only shift.

    Attributes:
        knots: (c, l) rising images.
        values: (c, J, l) what each window takes them to.
    """

    windows: tuple[Window, ...]
    columns: tuple[int, ...]
    knots: Array
    values: Array

    @classmethod
    def fitted(
        cls,
        images: Samples,
        target: Samples,
        levels: Sequence[int],
        fixed: Collection[int],
        atoms: Collection[int],
    ) -> Self | None:
        """For samples whose last columns are covariates, or None if chance explains their gaps.

        They leave a column's law over all the rows as it is, and the `fixed` columns alone.
        `atoms` are the columns in which the target has one.
        """
        sides, count = (images, target), images.dimension - len(levels)
        ranks = [np.column_stack([_ranks(c, s.weights) for c in s.points.T[:count]]) for s in sides]
        is_free = np.ptp(images.points[:, :count], axis=0) > 0
        is_free[list(fixed)] = False
        has_atom, found = np.isin(range(count), list(atoms)), []
        for windows in chain.from_iterable(window_choices(sides, levels)):
            masses = [[s.weights * window(s.points) for s in sides] for window in windows]
            excess = is_free * (np.mean([_gaps(ranks, own) for own in masses], axis=0) - _CHANCE)
            scores = excess * len(windows) ** 0.5 / _SPREAD
            is_off = scores > np.where(has_atom, _ATOM_EVIDENCE, _EVIDENCE)
            # A smooth map that strains toward an atom bends the other columns too.
            chosen = is_free if has_atom.any() and scores.max() > _EVIDENCE else is_off
            found.append((len(windows) * excess[is_off].sum(), windows, masses, chosen))
        if not any(worth for worth, *_ in found):
            return None
        _, windows, masses, chosen = max(found, key=lambda each: each[0])
        columns = np.flatnonzero(chosen).tolist()
        table = np.column_stack([window(images.points) for window in windows])
        knots, values = [], []
        for k in columns:
            column, order = images.points[:, k], np.argsort(images.points[:, k])
            wanted = np.interp(ranks[1][:, k], np.sort(ranks[0][:, k]), column[order])
            grid = _cell_means(column, images.weights, min(_KNOTS, len(column) // 10))
            grid = grid + 1e-9 * np.ptp(column) * np.arange(len(grid))  # ties would give no line
            own = np.tile(grid, (len(windows), 1))
            for _ in range(_PASSES):
                now = _through(column, grid, table @ own)
                for j, (first, second) in enumerate(masses):
                    if min(map(np.count_nonzero, (first, second))) >= 2 * FEWEST_ROWS:
                        rows = min(w.sum() ** 2 / (w @ w) for w in (first, second))
                        cells = int(np.clip(rows / FEWEST_ROWS / 2, 1, _CELLS))
                        have, want = (
                            _cell_means(now, first, cells),
                            _cell_means(wanted, second, cells),
                        )
                        own[j] += np.interp(own[j], have, want - have)
            floor = _LEAST_SLOPE * grid
            knots.append(grid)
            values.append(np.maximum.accumulate(own - floor, axis=1) + floor)
        return cls(tuple(windows), tuple(columns), np.array(knots), np.array(values))

    def applied(self, images: Array, rows: Array, *, backward: bool = False) -> Array:
        """A copy of the (n, d) `images` of (n, d + k) `rows`, through the lines or back."""
        images, weights = images.copy(), np.column_stack([window(rows) for window in self.windows])
        for k, knots, values in zip(self.columns, self.knots, self.values, strict=True):
            own = np.einsum("nj,jl->nl", weights, values)
            images[:, k] = _through(images[:, k], *((own, knots) if backward else (knots, own)))
        return images


def _through(values: Array, xs: Array, ys: Array) -> Array:
    """Each of (n,) values through a broken line, whose knots are (l,) or its own of (n, l)."""
    (xs, ys), rows = np.broadcast_arrays(xs, ys), np.arange(len(values))
    held = values.clip(xs[:, 0], xs[:, -1])
    left = np.sum(xs[:, 1:-1] < held[:, None], axis=1)
    x0, x1, y0, y1 = (own[rows, left + step] for own in (xs, ys) for step in (0, 1))
    return y0 + (held - x0) / (x1 - x0) * (y1 - y0) + (values - held)


def _ranks(column: Array, weights: Array) -> Array:
    """(n,) from 0 to 1. Tied rows are spread at random over their share."""
    order = np.lexsort((np.random.default_rng(0).random(len(column)), column))
    return (np.cumsum(weights[order]) - weights[order] / 2)[np.argsort(order)]


def _gaps(ranks: Sequence[Array], masses: Sequence[Array]) -> Array:
    """(d,) Cramér and von Mises's statistic of each column, under the two sides' (n,) masses."""
    if not all(own.any() for own in masses):
        return np.zeros(ranks[0].shape[1])
    first, second = (own / own.sum() for own in masses)
    signs, pooled = np.r_[first, -second], np.vstack(ranks)
    is_in = signs != 0
    signs = signs[is_in][np.argsort(pooled[is_in], axis=0)]
    squares = np.sum(np.cumsum(signs, axis=0) ** 2 * np.abs(signs), axis=0) / 2
    return squares / (first @ first + second @ second)


def _cell_means(column: Array, masses: Array, count: int) -> Array:
    """Those of `count` cells of equal mass. Each has several rows, so that it may be saved."""
    order = np.argsort(column, kind="stable")
    shares = masses[order] / masses.sum()
    tops, sums = (np.r_[0, np.cumsum(own)] for own in (shares, shares * column[order]))
    means = np.diff(np.interp(np.linspace(0, 1, count + 1), tops, sums)) * count
    return np.maximum.accumulate(means)

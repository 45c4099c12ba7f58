"""Where the aligned map's shape follows a covariate: the windows that get features of their own."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.estimation.objective import Trial
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.splines import mean_quantiles
from sosot_sdp.potentials.conditional import Window

FEWEST_IN_WINDOW = 80  # effective rows a side, from which a window learns features
_MOST_LABELS, _KNOTS = 12, (2, 3, 5, 8, 12, 18, 27)  # with a window each
_LEVEL = 0.01  # of the test. A false alarm costs only time, since J judges the features
_WORTH = 3.0  # times the statistic's noise, less than which new features would only add as much
_MOST_COVARIATES = 2
_DIRECTIONS, _FREQUENCY = 16, 1.5  # of each kind; in spreads, where skew and tails show


def find_windows(fit: Trial, levels: Sequence[int]) -> list[list[Window]]:
    """For each covariate along which the fit leaves a difference, windows that sum to 1.

    Under a right fit, the target's minimisers have the source's law in every window.
    """
    data, folds = fit.objective.data, fit.folds
    points = np.vstack([p for f in folds for p in (f.held.sides[0].points, f.minimisers)])
    signs = np.concatenate(
        [sign * s.weights for f in folds for sign, s in zip((1, -1), f.held.sides, strict=True)]
    )
    waves, found = _waves(data, points, np.abs(signs) / np.abs(signs).sum()), []

    def worth(windows: list[Window]) -> float:
        """The χ² of the gaps in those windows, less what features there would add in noise."""
        table = np.column_stack([window(points) for window in windows[1:]])
        table = (table - np.average(table, 0, np.abs(signs))) * signs[:, None]
        gaps = table.T @ waves
        statistic = np.sum(gaps * (np.linalg.pinv(table.T @ table, hermitian=True) @ gaps))
        return float(statistic - max(_WORTH * gaps.size, chdtri(gaps.size, _LEVEL)))

    for choices in window_choices(data.sides, levels) if waves.size else ():
        scored = [(worth(windows), windows) for windows in choices]
        found += [each for each in sorted(scored, key=lambda each: each[0])[-1:] if each[0] > 0]
    found.sort(key=lambda each: -each[0])
    return [windows for _, windows in found[:_MOST_COVARIATES]]


def window_choices(sides: Sequence[Samples], levels: Sequence[int]) -> Iterator[list[list[Window]]]:
    """For each covariate, the sets of two windows or more that its rows allow."""
    for column, count in enumerate(levels, sides[0].dimension - len(levels)):
        choices = [_by_label(sides, column, count)] if count else _hats(sides, column)
        yield [windows for windows in choices if len(windows) > 1]


def rows_within(sides: Sequence[Samples], window: Window) -> float:
    """The effective rows of the side that has fewer."""
    masses = [(side.weights * window(side.points), side.observations) for side in sides]
    return min(float(w.sum() ** 2 / max(np.sum(w**2 / n), 1e-300)) for w, n in masses)


def _by_label(sides: Sequence[Samples], column: int, labels: int) -> list[Window]:
    """One for each common label, and one for the rest."""
    knots = np.arange(labels, dtype=float)
    sizes = np.array([rows_within(sides, Window(column, knots, own)) for own in np.eye(labels)])
    common = np.argsort(-sizes, kind="stable")[:_MOST_LABELS]
    heights = np.eye(labels)[np.sort(common[sizes[common] >= FEWEST_IN_WINDOW])]
    if len(heights) < labels:
        heights = np.vstack([heights, 1 - heights.sum(axis=0)])
    return [Window(column, knots, own) for own in heights]


def _hats(sides: Sequence[Samples], column: int) -> Iterator[list[Window]]:
    """Hats at a number's quantiles, at each resolution that the rows allow."""
    side, rows = sides[0], min(side.effective_size for side in sides)
    for count in (count for count in _KNOTS if rows >= count * FEWEST_IN_WINDOW):
        knots = mean_quantiles(side.points[:, column], (np.arange(count) + 0.25) / (count - 0.5))
        yield [Window(column, knots, own) for own in np.eye(len(knots))]


def _waves(data: Aligned, points: Array, weights: Array) -> Array:
    """(N, f) white functions of the points that are blind to what the alignment has matched."""
    axes = data.axes[:_DIRECTIONS]
    columns = np.eye(data.dimension)[: min(data.moving, _DIRECTIONS)] @ data.axes.T @ data.axes
    mixed = np.random.default_rng(data.seed).normal(size=(len(axes),) * 2) @ axes
    along = points @ np.vstack([columns, mixed]).T
    spreads = np.sqrt(weights @ along**2)
    along = along[:, spreads > 1e-6] / spreads[spreads > 1e-6]
    waves = np.hstack([np.sin(_FREQUENCY * along), np.cos(_FREQUENCY * along)])
    matched, root = (
        np.column_stack([np.ones(len(along)), along, along**2]),
        np.sqrt(weights)[:, None],
    )
    waves -= matched @ np.linalg.lstsq(root * matched, root * waves, 1e-6)[0]
    values, vectors = np.linalg.eigh((root * waves).T @ (root * waves))
    return waves @ (vectors[:, values > 0.01] / np.sqrt(values[values > 0.01]))

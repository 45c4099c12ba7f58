"""Where the aligned map's shape follows a covariate: the windows that get features of their own."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.estimation.objective import Trial
from sosot_sdp.potentials.conditional import Window

FEWEST_IN_WINDOW = 80  # effective rows a side, from which a window learns features
_MOST_LABELS, _MOST_KNOTS = 12, 8  # with a window each
_LEVEL = 0.01  # of the test. A false alarm costs only time, since J judges the features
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
    for column, count in enumerate(levels, data.moving):
        windows = _windows(data, column, count)
        if len(windows) < 2 or not waves.size:
            continue
        table = np.column_stack([window(points) for window in windows[1:]])
        table = (table - np.average(table, 0, np.abs(signs))) * signs[:, None]
        gaps = table.T @ waves
        statistic = np.sum(gaps * (np.linalg.pinv(table.T @ table, hermitian=True) @ gaps))
        if chdtrc(gaps.size, statistic) < _LEVEL:
            found.append(((statistic - gaps.size) / gaps.size**0.5, windows))
    found.sort(key=lambda each: -each[0])
    return [windows for _, windows in found[:_MOST_COVARIATES]]


def rows_within(data: Aligned, window: Window) -> float:
    """The effective rows of the side that has fewer."""
    masses = [(side.weights * window(side.points), side.observations) for side in data.sides]
    return min(float(w.sum() ** 2 / max(np.sum(w**2 / n), 1e-300)) for w, n in masses)


def _windows(data: Aligned, column: int, labels: int) -> list[Window]:
    """One for each common label and one for the rest, or else hats at a number's quantiles."""
    if labels:
        knots = np.arange(labels, dtype=float)
        sizes = np.array([rows_within(data, Window(column, knots, h)) for h in np.eye(labels)])
        common = np.argsort(-sizes, kind="stable")[:_MOST_LABELS]
        heights = np.eye(labels)[np.sort(common[sizes[common] >= FEWEST_IN_WINDOW])]
        if len(heights) < labels:
            heights = np.vstack([heights, 1 - heights.sum(axis=0)])
    else:
        side, rows = data.sides[0], min(side.effective_size for side in data.sides)
        count = min(round((rows / FEWEST_IN_WINDOW) ** (1 / 3)), _MOST_KNOTS)
        shares, z = np.linspace(0.1, 0.9, max(count, 1)), side.points[:, column]
        places = np.quantile(z, shares, weights=side.weights, method="inverted_cdf")
        knots = np.unique(places.round(2))  # they are saved, and may be no row's
        heights = np.eye(len(knots))
    return [Window(column, knots, own) for own in heights]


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

"""Clusters, as what valleys in the density part, and the mass that a map takes across them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples

_BINS = 20
_DEEP, _SHALLOW = 0.4, 0.75  # a valley's height ÷ the lower peak's: surely one; perhaps one
_GAP = 0.1  # of the mean bin: the most that a gap holds
_ROWS_A_COLUMN = 60  # with fewer, 2-means finds some direction that parts any cloud
_SURE = 4.5  # standard errors of a valley's depth, as many bins and directions are tried
_LEAST_MASS = 0.05  # of a cluster
_CROSSING, _CHANCE = 0.03, 4.0  # the least mass that counts as moved, and in standard errors
_STARTS, _STEPS = 3, 6  # principal axes from which 2-means starts, and its steps


@dataclass(frozen=True, eq=False)
class Split:
    """A hyperplane along a valley, with the splits on its low and its high side.

    A valley `is_gap` if it is nearly empty. Only then must a map jump across it.
    """

    normal: Array
    level: float
    is_gap: bool
    children: "tuple[Split | None, Split | None]"

    def is_above(self, points: Array) -> np.ndarray:
        return points @ self.normal > self.level


def find_clusters(samples: Samples) -> Split | None:
    """None if there is one cluster."""

    def split(points: Array, masses: Array) -> Split | None:
        if masses.sum() < 2 * _LEAST_MASS or len(points) < 2 * _BINS:
            return None
        found = [
            (*_valley(points @ normal, masses, samples.effective_size, _DEEP), normal)
            for normal in _directions(points, masses)
        ]
        if not (found := [each for each in found if each[0] > _SURE]):
            return None
        _, level, is_gap, normal = max(found, key=lambda each: (each[2], each[0]))
        above = points @ normal > level
        low, high = (split(points[side], masses[side]) for side in (~above, above))
        return Split(normal, level, is_gap, (low, high))

    return split(samples.points, samples.weights)


def count_clusters(split: Split | None) -> int:
    """Those that gaps separate."""
    return sum(map(count_clusters, split.children)) if split and split.is_gap else 1


def crossing_mass(source: Samples, images: Array, own: Split | None, other: Split | None) -> float:
    """The most that one of several source clusters loses across a valley of the target.

    It is 0 if chance explains that, or if the source may have a valley there too.
    """
    if own is None:
        return 0.0
    most, weights = 0.0, source.weights
    clusters = [rows for rows, split in parts(own, source.points) if split is None]
    for region, split in parts(other, images):
        if split is None:
            continue
        above = split.is_above(images)
        for rows in (cluster & region for cluster in clusters):
            lost = min(rows & above, rows & ~above, key=lambda part: weights[part].sum())
            joined = weights[region & ~rows & (above == above[lost.argmax()])].sum()
            if (mass := float(weights[lost].sum())) > max(most, _CROSSING) and joined > _CROSSING:
                points = source.points[rows]
                along = points @ _discriminant(points, weights[rows], above[rows])
                if _valley(along, weights[rows], source.effective_size, _SHALLOW)[0] < _SURE / 2:
                    most = mass
    return most


def chance_crossing(source: Samples, target: Samples) -> float:
    """The mass that two samples of one composition may have to move."""
    return _CHANCE * float(np.sqrt(1 / source.effective_size + 1 / target.effective_size)) / 2


def parts(
    split: Split | None, points: Array, rows: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, Split | None]]:
    """The rows that reach each node of the tree, with its split; a cluster has none."""
    rows = np.ones(len(points), bool) if rows is None else rows
    yield rows, split
    if split is not None:
        above = split.is_above(points)
        for child, side in zip(split.children, (~above, above), strict=True):
            yield from parts(child, points, rows & side)


def _directions(points: Array, masses: Array) -> Iterator[Array]:
    """The columns that are not discrete, and what 2-means finds from the principal axes."""
    is_continuous = np.array([len(np.unique(column)) > 2 * _BINS for column in points.T])
    yield from np.eye(points.shape[1])[is_continuous]
    if is_continuous.sum() < 2:
        return
    units = np.where(is_continuous, points.std(axis=0), np.inf)
    axes = np.linalg.svd((points - points.mean(axis=0)) / units, full_matrices=False)[2]
    steps = _STEPS if len(points) >= _ROWS_A_COLUMN * points.shape[1] else 0
    for normal in axes[: min(_STARTS, is_continuous.sum())] / units:
        level = np.average(points @ normal, weights=masses)
        for _ in range(steps):
            if (above := points @ normal > level).all() or not above.any():
                break
            normal = _discriminant(points * is_continuous, masses, above)
            level = np.mean(
                [np.average(points[s] @ normal, None, masses[s]) for s in (above, ~above)]
            )
        yield normal


def _discriminant(points: Array, masses: Array, above: np.ndarray) -> Array:
    """Fisher's direction, shrunk toward the means' difference so that it cannot fit noise."""
    centred = points - np.average(points, 0, masses)
    covariance = (centred.T * masses) @ centred
    variances = np.diag(covariance)
    ridge = 0.1 * np.where(variances > 0, variances, 1.0)
    return np.asarray(
        np.linalg.solve(covariance + np.diag(ridge), (masses * above) @ centred), float
    )


def _valley(values: Array, masses: Array, size: float, ratio: float) -> tuple[float, float, bool]:
    """The deepest valley below `ratio` of a peak: its depth in standard errors, place, `is_gap`."""
    low, high = np.quantile(values, [0.01, 0.99], weights=masses, method="inverted_cdf")
    if not high - low > 1e-9 * abs(high):
        return 0.0, 0.0, False
    heights, edges = np.histogram(values.clip(low, high), _BINS, (low, high), weights=masses)
    peaks = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    below = np.cumsum(heights) - heights / 2
    counts = (heights < ratio * peaks) & (np.minimum(below, masses.sum() - below) > _LEAST_MASS)
    # The root of a Poisson count has a variance of 1/4.
    depths = counts * (np.sqrt(peaks) - np.sqrt(heights)) * np.sqrt(2 * min(size, 10 * len(values)))
    deepest = np.flatnonzero(depths == depths.max())
    place = deepest[len(deepest) // 2]
    is_gap = bool(heights[max(0, place - 1) : place + 2].mean() < _GAP * heights.mean())
    return float(depths[place]), float(edges[place : place + 2].mean()), is_gap

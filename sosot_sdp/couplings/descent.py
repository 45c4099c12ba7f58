"""Where a function on the unit cube is least. It may have kinks, jumps and many local minima."""

from collections.abc import Callable

import numpy as np

from sosot_sdp._support.validation import Array

_GROWTH, _SHRINKAGE = 1.3, 0.6


def descend(
    function: Callable[[Array], Array],
    starts: Array,
    radius: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Random descent from each of the (n, D) `starts` at once: the places, and their (n,) values.

    Each start has a radius of its own, which shrinks while its moves fail.
    """
    places, values, radii = starts.copy(), function(starts), np.full((len(starts), 1), radius)
    rows = np.arange(len(starts))
    for _ in range(steps):
        moved = np.clip(places + radii * _moves(places, rng), 0, 1)
        found = function(moved.reshape(-1, places.shape[1])).reshape(len(moved), -1)
        best = found.argmin(axis=0)
        better = found[best, rows] < values
        places[better], values[better] = moved[best, rows][better], found[best, rows][better]
        radii *= np.where(better, _GROWTH, _SHRINKAGE)[:, None]
        radii[radii[:, 0] < 1e-7] = radius
    return places, values


def _moves(places: Array, rng: np.random.Generator) -> Array:
    """(6, n, D) three directions for each place, forward and back.

    One is at random, and one along an axis. The third leads to another of the places, so it
    follows the floor of a valley that both lie in.
    """
    count, dimension = places.shape
    anywhere = rng.standard_normal(places.shape) / np.sqrt(dimension)
    along = np.eye(dimension)[rng.integers(dimension, size=count)] * rng.standard_normal((count, 1))
    others = places[rng.integers(count, size=(4, count))] - places
    distances = np.linalg.norm(others, axis=2)
    distances[distances == 0] = np.inf
    nearest = distances.argmin(axis=0), np.arange(count)
    moves = np.array([anywhere, along, others[nearest] / distances[nearest][:, None]])
    return np.concatenate([moves, -moves])

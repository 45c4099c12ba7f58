"""Transport along lines, which is exact and needs only a sort."""

import numpy as np

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array, Points, whole_number
from sosot_sdp.geometry.measures import Samples, as_samples, match_columns


def sliced_w2(
    x: Points | Samples, y: Points | Samples, *, directions: int = 100, seed: int = 0
) -> float:
    """A quick distance between two samples, with which to check a map. No SDP is solved.

    Args:
        x, y: (n, d) and (m, d) points, or `Samples`. DataFrames are matched by column name.
        directions: the number of random lines on which both are projected.
        seed: fixes those lines.

    Returns:
        The root mean square of W₂ between the projections. At d = 1 it is W₂ itself.

    Raises:
        InputError: the points are not finite, or their columns differ.

    Example:
        >>> import sosot_sdp as sosot
        >>> round(sosot.sliced_w2([0, 1, 2], [3, 4, 5]), 6)
        3.0
    """
    mu = as_samples(x, "x")
    nu = match_columns(mu, as_samples(y, "y"), ("x", "y"))
    shape = (whole_number(directions, "directions"), mu.dimension)
    # A stream of its own: with the seed's, the directions could be the user's first rows.
    rng = np.random.default_rng(whole_number(seed, "seed", least=0)).spawn(1)[0]
    axes = rng.standard_normal(shape)[: 1 if mu.dimension == 1 else None]
    costs = line_costs(mu, nu, axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return float(np.sqrt(2 * costs.mean()))


def line_costs(mu: Samples, nu: Samples, axes: Array) -> Array:
    """(k,) W₂²/2 between the projections on each of the (k, d) `axes`."""
    # From one of the points, so that a far origin costs no digits.
    x, y = mu.points - mu.points[0], nu.points - mu.points[0]

    # Between equal weights every line pairs the same ranks, and a sort is quicker than an argsort.
    ranks = None
    if not (np.ptp(mu.weights) or np.ptp(nu.weights)):
        sources, targets = (np.arange(float(len(z)))[None] for z in (x, y))
        ranks = monotone_couplings(sources, targets, mu.weights, nu.weights)

    def costs(some: Array) -> Array:
        first, second = some @ x.T, some @ y.T
        if ranks:
            (i,), (j,), (masses,) = ranks
            return (np.sort(first)[:, i] - np.sort(second)[:, j]) ** 2 @ masses / 2
        i, j, masses = monotone_couplings(first, second, mu.weights, nu.weights)
        return np.sum(masses * (first.ravel()[i] - second.ravel()[j]) ** 2, axis=1) / 2

    return map_blocks(costs, axes, len(mu) + len(nu))


def monotone_couplings(
    x: Array, y: Array, a: Array, b: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The optimal coupling on each of k lines, of (k, n) x and (k, m) y with weights a and b.

    Returns (k, l) places in `x.ravel()` and in `y.ravel()`, from low to high, and their masses.
    """
    orders = np.argsort(x, axis=1), np.argsort(y, axis=1)
    # Between equal weights, every line pairs the same ranks.
    lines = slice(None if np.ptp(a) or np.ptp(b) else 1)
    totals = np.hstack(
        [np.cumsum(w[o[lines]], 1)[:, :-1] for w, o in zip((a, b), orders, strict=True)]
    )
    merged = np.argsort(totals, axis=1, kind="stable")
    masses = np.diff(np.take_along_axis(totals, merged, axis=1), prepend=0, append=1)
    ranks = np.zeros(masses.shape, int)
    np.cumsum(merged < len(a) - 1, axis=1, out=ranks[:, 1:])
    used = (masses > 0).any(axis=0)
    starts = np.arange(len(x))[:, None]
    i, j = (
        (order + order.shape[1] * starts).ravel()[rank[:, used] + order.shape[1] * starts]
        for order, rank in zip(orders, (ranks, np.arange(masses.shape[1]) - ranks), strict=True)
    )
    return i, j, np.broadcast_to(np.maximum(masses[:, used], 0), i.shape)

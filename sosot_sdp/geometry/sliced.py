"""Transport along lines, which is exact and needs only a sort."""

import numpy as np

from sosot_sdp._support.validation import Array, Points, whole_number
from sosot_sdp.geometry.measures import Samples, as_samples, match_columns


def sliced_w2(
    x: Points | Samples, y: Points | Samples, *, directions: int = 100, seed: int = 0
) -> float:
    """The root mean square of W₂ between the two samples' projections on random directions."""
    mu = as_samples(x, "x")
    nu = match_columns(mu, as_samples(y, "y"), ("x", "y"))
    shape = (whole_number(directions, "directions"), mu.dimension)
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    axes = rng.standard_normal(shape)[: 1 if mu.dimension == 1 else None]
    total = 0.0
    for axis in axes / np.linalg.norm(axes, axis=1, keepdims=True):
        total += line_cost(mu, nu, axis)
    return float(np.sqrt(2 * total / len(axes)))


def line_cost(mu: Samples, nu: Samples, axis: Array) -> float:
    """W₂²/2 between the projections on a (d,) `axis`."""
    i, j, masses = monotone_coupling(mu, nu, axis)
    centre = mu.points[0]  # so that a far origin costs no digits
    return (
        float(masses @ (((mu.points - centre) @ axis)[i] - ((nu.points - centre) @ axis)[j]) ** 2)
        / 2
    )


def monotone_coupling(
    mu: Samples, nu: Samples, axis: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The (k,) rows of μ, rows of ν and masses of the coupling that is optimal along `axis`."""
    orders = [np.argsort(measure.points @ axis) for measure in (mu, nu)]
    totals = [np.cumsum(m.weights[order])[:-1] for m, order in zip((mu, nu), orders, strict=True)]
    if np.array_equal(totals[0], totals[1]):
        return orders[0], orders[1], mu.weights[orders[0]]
    edges = np.r_[0.0, np.unique(np.concatenate(totals)), 1.0]
    i, j = (
        order[np.searchsorted(total, edges[:-1], side="right")]
        for order, total in zip(orders, totals, strict=True)
    )
    return i, j, np.maximum(np.diff(edges), 0.0)

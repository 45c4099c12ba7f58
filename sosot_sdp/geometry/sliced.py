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
        moves, masses = monotone_moves(mu, nu, axis)
        total += masses @ (moves @ axis) ** 2
    return float(np.sqrt(total / len(axes)))


def monotone_moves(mu: Samples, nu: Samples, axis: Array) -> tuple[Array, Array]:
    """The (k, d) differences x − y and (k,) masses of the coupling that is optimal along `axis`."""
    orders = [np.argsort(measure.points @ axis) for measure in (mu, nu)]
    totals = [np.cumsum(m.weights[order])[:-1] for m, order in zip((mu, nu), orders, strict=True)]
    edges = np.r_[0.0, np.unique(np.concatenate(totals)), 1.0]
    x, y = (
        measure.points[order[np.searchsorted(total, edges[:-1], side="right")]]
        for measure, order, total in zip((mu, nu), orders, totals, strict=True)
    )
    return x - y, np.maximum(np.diff(edges), 0.0)

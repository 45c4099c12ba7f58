"""The orthogonal axes along which two aligned samples differ most."""

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sliced import monotone_coupling


def sliced_frame(
    mu: Samples, nu: Samples, rng: np.random.Generator, first: Array | None = None
) -> tuple[Array, Array]:
    """(d, d) axes, one a row, and the (d,) 1-D transport costs along them, largest first.

    The sum of those costs is the semi-dual of the best potential that is additive in the axes, so
    maximising it over rotations is one more step of the same ascent. That starts from the columns,
    or from the `first` axes, and from random ones.
    """
    dimension = mu.dimension
    mu, nu = mu.subsample(constants.FRAME_ROWS, rng), nu.subsample(constants.FRAME_ROWS, rng)
    starts = [np.eye(dimension) if first is None else _nearest_rotation(first)]
    starts += [
        _nearest_rotation(rng.normal(size=(dimension,) * 2))
        for _ in range(
            (constants.FRAME_STARTS - 1) * (dimension <= constants.FULL_SEARCH_DIMENSION)
        )
    ]
    axes, costs = max(
        (_ascend(mu, nu, start) for start in starts), key=lambda found: found[1].sum()
    )
    order = np.argsort(-costs)
    return axes[order], costs[order]


def _ascend(mu: Samples, nu: Samples, axes: Array) -> tuple[Array, Array]:
    costs, gradient = _sliced_costs(mu, nu, axes)
    step = 0.5
    for _ in range(constants.FRAME_STEPS if len(axes) > 1 else 0):
        turn = gradient @ axes.T - axes @ gradient.T
        # Scaled by each plane's costs, so that faint axes settle as fast as strong ones.
        turn /= np.add.outer(costs, costs) + 1e-12
        trial = _nearest_rotation(axes + step * turn @ axes / max(np.abs(turn).max(), 1e-12))
        trial_costs, trial_gradient = _sliced_costs(mu, nu, trial)
        if trial_costs.sum() > costs.sum():
            axes, costs, gradient, step = trial, trial_costs, trial_gradient, min(0.5, 1.3 * step)
        elif (step := step / 2) < 5e-3:
            break
    return axes, costs


def _sliced_costs(mu: Samples, nu: Samples, axes: Array) -> tuple[Array, Array]:
    """The cost along each axis, and its gradient in that axis."""
    costs = np.empty(len(axes))
    x, y = axes @ mu.points.T, axes @ nu.points.T
    pulls, pushes = np.empty_like(x), np.empty_like(y)
    for k, axis in enumerate(axes):
        i, j, masses = monotone_coupling(mu, nu, axis)
        along = x[k, i] - y[k, j]
        costs[k] = masses @ along**2 / 2
        pulls[k] = np.bincount(i, masses * along, len(mu))
        pushes[k] = np.bincount(j, masses * along, len(nu))
    return costs, pulls @ mu.points - pushes @ nu.points


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right

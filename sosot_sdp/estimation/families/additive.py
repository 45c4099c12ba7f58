"""A sum of convex functions of one axis each, whose slopes follow the quantiles."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.estimation.folds import FLAT_VARIANCE
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sliced import monotone_couplings
from sosot_sdp.potentials.features import AxisQuadratic, SoftMaxima
from sosot_sdp.potentials.space import Span

_FRAME_ROWS, _FRAME_STEPS = 2000, 30  # of the ascent to the axes, which sorts at each step
_TURNING_ROWS = 8  # an axis, from which the axes may be other than the columns
_RESTART_DIMENSION = 16  # up to which a second start, against local maxima, is worth its time
_RIDGE = 0.05  # times 1/n, on the sigmoids' heights: more would flatten the tails
_NARROWEST_STEP = 0.01  # ÷ the axis's spread: tied values would otherwise give a true jump


class Additive(Family):
    """Along each axis, the 1-D map is a line plus rising sigmoids. It suits skewed columns."""

    name = "additive"
    is_learned = True

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        mu, nu, axes = training.mu, training.nu, sliced_frame(training)[0]
        x, y = axes @ mu.points.T, axes @ nu.points.T
        i, j, masses = monotone_couplings(x, y, mu.weights, nu.weights)
        knots = round(min(len(mu), len(nu)) ** (1 / 3) / 2)  # as for a histogram's bins
        lines = zip(x.ravel()[i], y.ravel()[j], masses, strict=True)
        window = min(0.25, FEWEST_ROWS / mu.effective_size)
        found = (_fit_line(*line, knots, window) for line in lines)
        slopes, shifts, steps = zip(*found, strict=True)
        line = AxisQuadratic(axes, np.r_[slopes, shifts])
        places, widths, heights = np.vstack(steps).T
        if not len(places):
            return [Span.convex(line)]
        # A sigmoid is the slope of log(1 + exp t), the soft maximum of 0 and t.
        directions = np.repeat(axes, [len(s) for s in steps], axis=0) / widths[:, None]
        pieces = np.stack([0 * directions, directions])[None], np.outer([0, -1], places / widths)
        return [Span.convex(line, SoftMaxima(*pieces, heights * widths))]


def sliced_frame(training: Training) -> tuple[Array, Array]:
    """(k, d) orthonormal axes along which the samples differ most, and the (k,) costs along them.

    The sum of those costs is the semi-dual of the best potential that is additive in the axes, so
    maximising it over rotations is one more step of the same ascent. It starts from the columns.
    """
    care = 1 if training.mu.effective_size < np.inf else 3  # nodes determine far finer angles
    mu, nu = (side.thinned(care * _FRAME_ROWS, training.rng) for side in (training.mu, training.nu))
    basis = training.axes
    columns = np.sort(np.argsort(-np.sum(basis**2, axis=0))[: len(basis)])
    mu, nu = (side.moved(side.points @ basis.T) for side in (mu, nu))
    # With few rows for each axis, a rotation would follow only their noise.
    may_turn = len(basis) > 1 and training.size >= _TURNING_ROWS * len(basis)
    starts = [basis.T[columns]]
    if may_turn and len(basis) <= _RESTART_DIMENSION:
        starts.append(training.rng.normal(size=starts[0].shape))
    found = (_ascend(mu, nu, _nearest_rotation(start), care * may_turn) for start in starts)
    axes, costs = max(found, key=lambda each: each[1].sum())
    return axes @ basis, costs


def _ascend(mu: Samples, nu: Samples, axes: Array, care: int) -> tuple[Array, Array]:
    (costs, gradient), step = _sliced_costs(mu, nu, axes), 0.5
    for _ in range(care * _FRAME_STEPS):
        turn = gradient @ axes.T - axes @ gradient.T
        # Scaled by each plane's costs, so that faint axes settle as fast as strong ones.
        turn /= np.add.outer(costs, costs) + 1e-12
        trial = _nearest_rotation(axes + step * turn @ axes / max(np.abs(turn).max(), 1e-12))
        trial_costs, trial_gradient = _sliced_costs(mu, nu, trial)
        if trial_costs.sum() > costs.sum():
            axes, costs, gradient, step = trial, trial_costs, trial_gradient, min(0.5, 1.3 * step)
        elif (step := step / 2) < 1e-2**care:
            break
    return axes, costs


def _sliced_costs(mu: Samples, nu: Samples, axes: Array) -> tuple[Array, Array]:
    """The cost along each axis, and its gradient in that axis."""
    x, y = axes @ mu.points.T, axes @ nu.points.T
    i, j, masses = monotone_couplings(x, y, mu.weights, nu.weights)
    moves = x.ravel()[i] - y.ravel()[j]
    pulls, pushes = (
        np.bincount(places.ravel(), (masses * moves).ravel(), side.size).reshape(side.shape)
        for places, side in ((i, x), (j, y))
    )
    return np.sum(masses * moves**2, axis=1) / 2, pulls @ mu.points - pushes @ nu.points


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _places(x: Array, masses: Array, count: int, window: float) -> Array:
    """Half way between quantiles and even spacing, so that neither a peak nor a tail is bare.

    The quantiles are means over a `window` of mass, since a place is saved and may be no row.
    """
    tops, sums = (np.r_[0, np.cumsum(each)] for each in (masses, masses * x))

    def means(starts: Array) -> Array:
        return (np.interp(starts + window, tops, sums) - np.interp(starts, tops, sums)) / window

    ranks = np.linspace(0, 1 - window, 10 * count)
    quantiles = means(ranks)
    quantiles[[0, -1]] += quantiles[[0, -1]] - means(np.array([window, 1 - 2 * window]))
    levels = (ranks + (quantiles - quantiles[0]) / np.ptp(quantiles)) / 2
    return np.interp(np.linspace(levels[0], levels[-1], count), levels, quantiles)


def _fit_line(
    x: Array, y: Array, masses: Array, knots: int, window: float
) -> tuple[float, float, Array]:
    """The line's slope and shift, and each sigmoid's place, width and height, for sorted pairs."""
    spread = float(np.sqrt(masses @ (x - masses @ x) ** 2))
    if spread**2 < FLAT_VARIANCE:
        return 1.0, 0.0, np.empty((0, 3))
    places = _places(x, masses, knots + 2, window)
    widths = np.maximum(np.gradient(places) / 2.5, _NARROWEST_STEP * spread)
    design = np.column_stack([x / spread, expit((x[:, None] - places) / widths)])
    centred = design - masses @ design
    gram = (centred.T * masses) @ centred
    gram += np.diag(np.r_[0.0, np.full(len(places), _RIDGE * masses @ masses)] + 1e-12)
    factor = np.linalg.cholesky(gram)
    heights = nnls(factor.T, np.linalg.solve(factor, (masses * y) @ centred), maxiter=1000)[0]
    steps = np.column_stack([places, widths, heights[1:]])[heights[1:] > 0]
    return heights[0] / spread, float(masses @ (y - design @ heights)), steps

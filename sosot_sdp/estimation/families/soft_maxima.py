"""A sum of soft maxima, learned by Adam on the semi-dual. It suits many dimensions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import systematic_sample
from sosot_sdp.potentials.features import Quadratic, SoftMaxima
from sosot_sdp.potentials.legendre import legendre
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span

_MOMENTUM, _AVERAGING = 0.7, 0.99  # Adam's two decay rates
_WARM_UP = 8  # steps, while Adam's estimate of the noise is poor
_BATCH = 192  # rows a side, up to 1,000 rows
_PIECES = 4  # in a group: many small groups learn faster than a few large ones
_LEAST_CURVATURE = 0.01  # which keeps every maximiser finite
_MOST_TILT = 3.0  # by which a row's log weight in a batch may pass the median
# L-BFGS for a maximiser: its steps, and its tolerance ÷ the total variance. With a fixed few steps
# the loss can run away, since φ may then rise where the stale maximisers lie.
_SEARCH_STEPS, _SEARCH_TOL = 8, 0.015
_SHARP_ROWS, _SMOOTH_ROWS = 20, 150  # a dimension: from the first, and below the second


class Schedule(NamedTuple):
    """The size of the sum, and Adam's settings for it. `rank` is that of each piece's quadratic."""

    groups: int
    rank: int
    steps: int
    batch: int
    rate: float
    decay: float


class SoftMaximaNetwork(Family):
    name = "soft maxima"
    is_learned = is_averaged = is_slow = True

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        axes, rng = training.axes, training.rng
        mu, nu = (side.moved(side.points @ axes.T) for side in (training.mu, training.nu))
        schedules = _schedules(training.size, len(axes), training.effort)
        return [_span(_learn(mu, nu, each, training.rho, rng), axes) for each in schedules]


def _schedules(rows: int, dimension: int, effort: float) -> Iterator[Schedule]:
    """A sharp sum where the rows can determine it, and a smooth one where they hardly can."""
    work = rows / 1000 * effort
    if rows >= _SHARP_ROWS * dimension:
        # Few rows are overfitted within a few dozen steps, and by many groups in many dimensions.
        steps = min(60 * work**1.23, 310 * work**0.62 * max(1.0, dimension / 8) ** 0.25)
        determined = max(1.4 * (rows / dimension) ** 0.45, min(25, rows / 400))
        groups = min(13 * max(1.0, work**0.38), determined)
        yield Schedule(
            round(groups), 1, max(30, round(steps)), round(_BATCH * max(1.0, work**0.26)), 0.2, 0.0
        )
    if rows < _SMOOTH_ROWS * dimension:
        yield Schedule(12, 0, max(30, round(60 * min(1.0, work) ** 0.4)), _BATCH, 0.2, 0.15)


def _span(convex: Potential, axes: Array) -> Span:
    """From a function of the coordinates along (k, d) `axes`."""
    polynomial, (term,) = convex.polynomial, convex.terms
    assert isinstance(term, SoftMaxima)
    return Span.convex(
        Quadratic(0.0, polynomial.linear @ axes, axes.T @ polynomial.quadratic @ axes),
        SoftMaxima(term.directions @ axes, term.offsets, term.coefficients),
    )


def _learn(
    mu: Samples, nu: Samples, schedule: Schedule, rho: float, rng: np.random.Generator
) -> Potential:
    """φ with ∇φ taking μ near ν. Both are aligned, and their columns about uncorrelated.

    The loss is E_μ φ + E_ν φ*, whose gradient is that of E_μ φ − E_ν φ(x(y)). Each y keeps its last
    maximiser x(y), from which a few steps find the next.
    """
    x, y = (np.asarray(side.points, np.float32) for side in (mu, nu))
    spreads = np.sqrt((mu.weights @ mu.points**2 + nu.weights @ nu.points**2) / 2)
    network = _Network(np.maximum(spreads, 1e-3), schedule, rng)
    # A maximiser far beyond the source would swamp its batch.
    maximisers, limit = y.copy(), 2 * np.abs(x).max(axis=0)[:, None]
    batch = min(schedule.batch, max(len(x), len(y)))
    signs: np.ndarray = np.repeat(np.array([1, -1], np.float32) / batch, batch)
    tol = _SEARCH_TOL * float(spreads @ spreads)
    mean, square = np.zeros((2, len(network.parameters)), np.float32)
    batches = zip(_batches(mu, batch, rng), _batches(nu, batch, rng), strict=True)
    for step, (i, j) in zip(range(1, schedule.steps + 1), batches, strict=False):
        convex, sources, targets = network.convex(np.float32), x[i].T.copy(), y[j].T.copy()
        conjugates, found = legendre(
            convex.evaluate, targets, maximisers[j].T.copy(), tol, _SEARCH_STEPS
        )
        maximisers[j] = (found := found.clip(-limit, limit)).T
        if rho < np.inf:
            values = convex.evaluate(sources)[0]
            signs = np.r_[_tilts(x[i], values, rho), -_tilts(y[j], conjugates, rho)]
        gradient = network.gradient(convex, np.hstack([sources, found]), signs)
        rate = schedule.rate * min(1.0, step / _WARM_UP) * (1 - step / (schedule.steps + 1))
        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += (1 - _AVERAGING) * (gradient * gradient - square)
        noise = np.sqrt(square / (1 - _AVERAGING**step)) + 1e-12
        network.parameters -= rate / (1 - _MOMENTUM**step) * network.paces * mean / noise
        network.parts[0] *= 1 - rate * schedule.decay
    return network.convex(np.float64)


def _tilts(points: Array, convex: Array, rho: float) -> np.ndarray:
    """A batch's weights under the potential ½‖x‖² − `convex`. No few rows may take it over."""
    exponents = (convex - np.sum(points**2, axis=1) / 2) / rho
    weights = np.exp((exponents - np.median(exponents)).clip(None, _MOST_TILT))
    return np.asarray(weights / weights.sum(), np.float32)


class _Network:
    """φ = ½‖Rx‖² + aᵀx + Σ exp(wₘ) ψₘ, with a floor under its curvature.

    A group works at one of the columns' scales s: it reads the columns above s at their own scale,
    and moves those below s by no more than theirs. Each parameter has a pace to match.
    """

    def __init__(self, spreads: Array, schedule: Schedule, rng: np.random.Generator) -> None:
        dimension, shape = len(spreads), (1 + schedule.rank, _PIECES, schedule.groups)
        scales = spreads[systematic_sample(spreads / spreads.sum(), schedule.groups, rng)]
        overlaps = np.minimum(spreads / scales[:, None], 1) ** 2
        units = overlaps / spreads / np.sqrt(np.sum(overlaps**2, axis=1, keepdims=True))
        # It starts near the Gaussian map, so the quadratic part is nearly right and moves slowly.
        directions = rng.standard_normal((*shape, dimension)) * units
        directions[0] = 2 * (directions[0] - directions[0].mean(axis=0))
        directions[1:] *= 0.3
        logs = np.log(0.1 * scales * spreads.sum() / schedule.groups)
        starts = directions, np.zeros(shape[1:]), logs, 0.8 * np.eye(dimension), np.zeros(dimension)
        ratios = np.minimum.outer(spreads, spreads) / np.maximum.outer(spreads, spreads)
        paces: Sequence[Array | float]
        paces = 2 * units, 1.0, 1.0, 0.3 * ratios / dimension**0.5, 0.3 * spreads
        self.parameters = _flat(starts)
        self.paces = _flat(
            [np.broadcast_to(p, s.shape) for p, s in zip(paces, starts, strict=True)]
        )
        views = np.split(self.parameters, np.cumsum([start.size for start in starts])[:-1])
        self.parts = [view.reshape(start.shape) for view, start in zip(views, starts, strict=True)]

    def convex(self, precision: type) -> Potential:
        parts: list[Array] = [np.asarray(part, precision) for part in self.parts]
        directions, offsets, logs, root, linear = parts
        matrix = root.T @ root + _LEAST_CURVATURE * np.eye(len(root), dtype=precision)
        term = SoftMaxima(directions, offsets, np.exp(logs))
        return Potential(Quadratic(0.0, linear, matrix / 2), (term,))

    def gradient(self, convex: Potential, columns: Array, weights: Array) -> np.ndarray:
        """Of Σ weightsᵢ φ(xᵢ) in the parameters, at (d, n) points."""
        (term,), weighted = convex.terms, columns * weights
        assert isinstance(term, SoftMaxima)
        values, slopes = term.pieces(columns)
        return _flat(
            [
                slopes.reshape(term.width, -1) @ weighted.T,
                slopes[0] @ weights,
                term.coefficients * (values @ weights),
                self.parts[3] @ (columns @ weighted.T),
                weighted.sum(axis=1),
            ]
        )


def _flat(arrays: Sequence[Array]) -> np.ndarray:
    return np.concatenate(arrays, axis=None, dtype=np.float32)


def _batches(samples: Samples, size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Rows without end. Each pass holds every row about as often as its weight asks."""
    count = -(-len(samples) // size)
    while True:
        rows = rng.permutation(systematic_sample(samples.weights, count * size, rng))
        yield from rows.reshape(count, size)

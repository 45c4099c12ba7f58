"""Learn a sum of soft maxima by Adam on the semi-dual."""

import math
from collections.abc import Iterator

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import systematic_sample
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.features import SoftMaxima

_MOMENTUM, _AVERAGING = 0.9, 0.99  # Adam's two decay rates


def learn_soft_maxima(
    mu: Samples,
    nu: Samples,
    size: constants.Training,
    rng: np.random.Generator,
    rho: float = np.inf,
) -> Convex:
    """φ with ∇φ taking μ near ν. Both are aligned, and their columns about uncorrelated.

    The loss is E_μ φ + E_ν φ*, whose gradient is that of E_μ φ − E_ν φ(x(y)). Each y keeps its last
    maximiser x(y), from which a few steps find the next.
    """
    x, y = (np.asarray(side.points, np.float32) for side in (mu, nu))
    spreads = np.sqrt((mu.weights @ mu.points**2 + nu.weights @ nu.points**2) / 2)
    model = _Model(np.maximum(spreads, 1e-3), size, rng)
    maximisers, limit = y.copy(), constants.MAXIMISER_REACH * np.abs(x).max(axis=0)[:, None]
    batch = min(size.batch, max(len(x), len(y)))
    signs: np.ndarray = np.repeat(np.array([1, -1], np.float32) / batch, batch)
    tol = constants.TRAINING_TOL * float(spreads @ spreads)
    means, squares = ([np.zeros_like(p) for p in model.parameters] for _ in range(2))
    batches = zip(_batches(mu, batch, rng), _batches(nu, batch, rng), strict=True)
    for step, (i, j) in zip(range(1, size.steps + 1), batches, strict=False):
        convex = model.convex()
        start = maximisers[j].T.copy()
        conjugates, found = convex.legendre(y[j].T.copy(), start, tol, constants.TRAINING_SEARCH)
        if rho < np.inf:
            values = convex.evaluate(x[i].T)[0]
            signs = np.r_[_tilts(x[i], values, rho), -_tilts(y[j], conjugates, rho)]
        maximisers[j] = (found := found.clip(-limit, limit)).T
        gradients = model.gradients(convex, np.hstack([x[i].T, found]), signs)
        cosine = (1 + math.cos(math.pi * step / (size.steps + 1))) / 2
        rate = size.rate * min(1.0, step / constants.WARM_UP) * cosine
        for parameter, pace, gradient, mean, square in zip(
            model.parameters, model.paces, gradients, means, squares, strict=True
        ):
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _AVERAGING) * (gradient * gradient - square)
            noise = np.sqrt(square / (1 - _AVERAGING**step)) + 1e-12
            parameter -= rate / (1 - _MOMENTUM**step) * pace * mean / noise
        model.parameters[0] *= 1 - rate * size.decay
    return model.convex(np.float64)


def _tilts(points: Array, convex: Array, rho: float) -> np.ndarray:
    """A batch's weights under the potential ½‖x‖² − `convex`. No few rows may take it over."""
    exponents = (convex - np.sum(points**2, axis=1) / 2) / rho
    weights = np.exp((exponents - np.median(exponents)).clip(None, constants.BATCH_TILT))
    return np.asarray(weights / weights.sum(), np.float32)


class _Model:
    """φ = ½‖Rx‖² + aᵀx + Σ exp(wₘ) ψₘ, with a floor under its curvature.

    A group works at one of the columns' scales s: it reads the columns above s at their own scale,
    and moves those below s by no more than theirs. Each parameter has a pace to match.
    """

    def __init__(self, spreads: Array, size: constants.Training, rng: np.random.Generator) -> None:
        dimension, shape = len(spreads), (1 + size.rank, constants.PIECES, size.groups)
        scales = spreads[systematic_sample(spreads / spreads.sum(), size.groups, rng)]
        overlaps = np.minimum(spreads / scales[:, None], 1) ** 2
        units = overlaps / spreads / np.sqrt(np.sum(overlaps**2, axis=1, keepdims=True))
        directions = rng.standard_normal((*shape, dimension)) * units
        directions[0] -= directions[0].mean(axis=0)
        directions[0] *= constants.FIRST_SLOPE
        directions[1:] *= constants.FIRST_BEND
        weights = constants.FIRST_WEIGHT * scales * spreads.sum() / size.groups
        root = constants.FIRST_ROOT * np.eye(dimension)
        ratios = np.minimum.outer(spreads, spreads) / np.maximum.outer(spreads, spreads)
        starts = directions, np.zeros(shape[1:]), np.log(weights), root, np.zeros(dimension)
        slow = constants.QUADRATIC_PACE
        paces = 2 * units, 1.0, 1.0, slow * ratios / dimension**0.5, slow * spreads
        self.parameters = [np.asarray(start, np.float32) for start in starts]
        self.paces = [np.asarray(pace, np.float32) for pace in paces]

    def convex(self, kind: type = np.float32) -> Convex:
        parameters: list[Array] = [np.asarray(p, kind) for p in self.parameters]
        directions, offsets, logs, root, linear = parameters
        matrix = root.T @ root + constants.TRAINING_FLOOR * np.eye(len(root), dtype=kind)
        return Convex(matrix, linear, (SoftMaxima(directions, offsets, np.exp(logs)),))

    def gradients(self, convex: Convex, columns: Array, weights: Array) -> list[Array]:
        """Of Σ weightsᵢ φ(xᵢ) in each parameter, at (d, n) points."""
        (term,), weighted = convex.terms, columns * weights
        assert isinstance(term, SoftMaxima)
        values, slopes = term.pieces(columns)
        return [
            (slopes.reshape(term.width, -1) @ weighted.T).reshape(term.directions.shape),
            slopes[0] @ weights,
            term.coefficients * (values @ weights),
            self.parameters[3] @ (columns @ weighted.T),
            weighted.sum(axis=1),
        ]


def _batches(samples: Samples, size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Rows without end. Each pass holds every row about as often as its weight asks."""
    count = -(-len(samples) // size)
    while True:
        rows = rng.permutation(systematic_sample(samples.weights, count * size, rng))
        yield from rows.reshape(count, size)

"""Pairs of distributions whose transport cost is known by an independent route."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

import sosot_sdp as sosot

Array = np.ndarray
CUT_GAUSSIAN = stats.truncnorm(-0.7 / 0.4, 0.3 / 0.4, 0.7, 0.4)


class Known(NamedTuple):
    mu: sosot.Measure
    nu: sosot.Measure
    cost: float


def line_cost(source: Callable, target: Callable) -> float:
    """From two quantile functions."""
    return integrate.quad(lambda t: (source(t) - target(t)) ** 2 / 2, 0, 1, limit=500)[0]


class _Bent(sosot.Measure):
    """The unit cube under (eˣ − 1)/(e − 1) on each axis, integrated to rounding."""

    def __init__(self, dimension: int) -> None:
        self._cube = sosot.Uniform(np.zeros(dimension), 1)
        self._fine = self.quadrature(24**dimension, np.random.default_rng(0))

    def bounds(self) -> tuple[Array, Array]:
        return self._cube.bounds()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return _bend(self._cube.draw(count, rng))

    def quadrature(self, count: int, rng: np.random.Generator) -> sosot.Samples:
        rule = self._cube.quadrature(count, rng)
        return sosot.Samples(_bend(rule.points), rule.weights)

    def embedding(self, kernel: sosot.Kernel, points: Array) -> Array:
        return self._fine.embedding(kernel, points)

    def embedding_gradient(self, kernel: sosot.Kernel, points: Array) -> Array:
        return self._fine.embedding_gradient(kernel, points)

    def embedding_norm_squared(self, kernel: sosot.Kernel) -> float:
        return self._fine.embedding_norm_squared(kernel)


def _bend(x: Array) -> Array:
    return np.expm1(x) / np.expm1(1)


def bent(dimension: int) -> Known:
    cost = dimension * line_cost(stats.uniform.ppf, _bend)
    return Known(sosot.Uniform(np.zeros(dimension), 1), _Bent(dimension), cost)


def cut_gaussian(dimension: int) -> Known:
    """The unit cube onto N(0.7, 0.4²), cut to [0, 1], on each axis."""
    lower, cost = np.zeros(dimension), dimension * line_cost(stats.uniform.ppf, CUT_GAUSSIAN.ppf)
    return Known(sosot.Uniform(lower, 1), sosot.TruncatedGaussian(0.7, 0.4, lower, 1), cost)


def whole_gaussian(dimension: int) -> Known:
    """The unit cube onto N(0, I). The map is unbounded."""
    mean, cost = np.zeros(dimension), dimension * (4 / 3 - np.pi**-0.5) / 2
    return Known(
        sosot.Uniform(mean, 1), sosot.GaussianMixture([1], [mean], [np.eye(dimension)]), cost
    )


def two_modes(dimension: int) -> Known:
    """N(0, I) onto a mixture whose two modes lie along the diagonal."""
    weights, means, sds = np.array([0.35, 0.65]), np.array([-1.2, 1.0]), np.array([0.5, 0.7])

    def quantile(level: float) -> float:
        return optimize.brentq(lambda y: weights @ special.ndtr((y - means) / sds) - level, -9, 9)

    axis, identity = np.full(dimension, dimension**-0.5), np.eye(dimension)
    covariances = [identity + (sd**2 - 1) * np.outer(axis, axis) for sd in sds]
    return Known(
        sosot.GaussianMixture([1], [0 * axis], [identity]),
        sosot.GaussianMixture(weights, np.outer(means, axis), covariances),
        line_cost(special.ndtri, quantile),
    )


def coupled(dimension: int) -> Known:
    """A `Density` that x − ∇u sends to the unit cube, for u ∝ Πᵢ cos(πxᵢ): additive on no axes."""
    height = 0.6 / np.pi**2  # ∇²u stays below 0.6, and ∇u is tangent to the faces

    def density(x: Array) -> Array:
        cos, sin = np.cos(np.pi * x), np.sin(np.pi * x)
        bends = np.empty((len(x), dimension, dimension))
        for i, j in product(range(dimension), repeat=2):
            others = np.delete(cos, [i, j], axis=1).prod(axis=1)
            bends[:, i, j] = others * (-cos[:, i] if i == j else sin[:, i] * sin[:, j])
        return np.linalg.det(np.eye(dimension) - height * np.pi**2 * bends)

    nodes, weights = np.polynomial.legendre.leggauss(16)
    x = (np.array(list(product(nodes, repeat=dimension))) + 1) / 2
    mass = np.prod(list(product(weights / 2, repeat=dimension)), axis=1) * density(x)
    slopes = np.pi * height * np.tan(np.pi * x) * np.cos(np.pi * x).prod(axis=1, keepdims=True)
    lower = np.zeros(dimension)
    source = sosot.Density(density, lower, 1, 4 ** (dimension + 2) // max(1, dimension - 2))
    return Known(source, sosot.Uniform(lower, 1), mass @ np.sum(slopes**2, axis=1) / 2)


def step(dimension: int) -> Known:
    """The unit cube onto a `Density` that jumps from 1 to 3 along one axis. The map has a kink."""
    lower = np.zeros(dimension)
    target = sosot.Density(lambda x: 1 + 2.0 * (x[:, 0] > 0.5), lower, 1)
    cost = line_cost(stats.uniform.ppf, lambda t: np.interp(t, [0, 0.25, 1], [0, 0.5, 1]))
    return Known(sosot.Uniform(lower, 1), target, cost)

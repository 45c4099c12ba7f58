"""A pair of distributions on the unit cube whose optimal map is known in any dimension.

μ is uniform, and ν is its image under T(x) = (e²ˣ − 1)/(e² − 1) in each coordinate. T increases,
so it is the gradient of a convex function, and optimal by Brenier's theorem.
"""

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.comparison.cases import Truth
from sosot_sdp.geometry.measures import Samples

_TEST_POINTS = 500


def true_map(points: Array) -> Array:
    return np.expm1(2 * points) / np.expm1(2)


def draw(dimension: int, count: int, seed: int) -> tuple[Samples, Samples]:
    """Independent samples of μ and ν."""
    x, preimages = np.random.default_rng(seed).random((2, count, dimension))
    return Samples(x), Samples(true_map(preimages))


def truth(dimension: int) -> Truth:
    nodes, weights = np.polynomial.legendre.leggauss(20)  # exact to rounding for this integrand
    x = (nodes + 1) / 2
    cost = dimension * float(weights @ (x - true_map(x)) ** 2) / 4
    points = np.random.default_rng([dimension, _TEST_POINTS]).random((_TEST_POINTS, dimension))
    return Truth(cost, points, true_map(points))

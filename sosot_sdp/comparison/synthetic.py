"""Samples whose optimal map is known: a benchmark family's, or those of the pair on the cube.

There μ is uniform on [0, 1]ᵈ, and ν is its image under T(x) = (e²ˣ − 1)/(e² − 1) in each
coordinate. T increases, so it is a convex function's gradient, and optimal by Brenier's theorem.
"""

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.comparison import families
from sosot_sdp.comparison.cases import Truth
from sosot_sdp.geometry.measures import Samples

CUBE = "cube"
NAMES = (CUBE, *families.MAIN, *families.UNSEEN, *families.ROUGH)
_TEST_POINTS = 500


def draw(dimension: int, count: int, seed: int, name: str = CUBE) -> tuple[Samples, Samples]:
    """Independent samples of μ and ν."""
    rng = np.random.default_rng(seed)
    if name != CUBE:
        x, y = families.family(name, dimension).samples(rng, count)
        return Samples(x), Samples(y)
    x, preimages = rng.random((2, count, dimension))
    return Samples(x), Samples(_cube_map(preimages))


def truth(dimension: int, name: str = CUBE) -> Truth:
    rng = np.random.default_rng([dimension, _TEST_POINTS])
    if name != CUBE:
        family = families.family(name, dimension)
        points = family.draw(rng, _TEST_POINTS)
        return Truth(families.truth(name, dimension)[0], points, family.map(points))
    nodes, weights = np.polynomial.legendre.leggauss(20)  # exact to rounding for this integrand
    x = (nodes + 1) / 2
    cost = dimension * float(weights @ (x - _cube_map(x)) ** 2) / 4
    points = rng.random((_TEST_POINTS, dimension))
    return Truth(cost, points, _cube_map(points))


def _cube_map(points: Array) -> Array:
    return np.expm1(2 * points) / np.expm1(2)

"""Rules that turn an integral into a weighted sum."""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import eigh

from sosot_sdp._support.validation import Array

# With fewer nodes an axis than this, Sobol points do better than a product of Gauss rules.
_FEWEST_PER_AXIS = 12
# A grid for N(0, I) reaches this far, and is no coarser than this: each leaves an error near 1e-8.
NORMAL_REACH, _COARSEST_GRID = 6.0, 1.0
_PROBIT_REACH = 6.36


class Rule(NamedTuple):
    """Points, (n, d) or (n,) on a line, and (n,) weights, which may be negative."""

    points: Array
    weights: Array

    def moments(self) -> tuple[Array, Array]:
        """The (d,) mean and the (d, d) covariance of (n, d) points whose weights sum to one."""
        offsets = self.points - (mean := self.weights @ self.points)
        return mean, (offsets.T * self.weights) @ offsets


def sobol(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """(count, dimension) scrambled Sobol points of the unit cube."""
    from scipy.stats import qmc  # importing scipy.stats takes longer than a small solve

    return qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]


def nodes_per_axis(count: int, dimension: int) -> int | None:
    """The side of a product rule of at most `count` nodes, or None if it would be too coarse."""
    side = int(count ** (1 / dimension) + 1e-9)
    return side if side >= _FEWEST_PER_AXIS else None


_legendre = cache(special.roots_legendre)


def legendre(lower: float, upper: float, count: int) -> Rule:
    """The Gauss rule for length on an interval."""
    nodes, weights = _legendre(count)
    half = (upper - lower) / 2
    return Rule(lower + half * (1 + nodes), half * weights)


def probit_rule(count: int) -> Rule:
    """Levels in (0, 1) for a quantile function. They are even on the normal scale, out to 1e-10."""
    scores = np.linspace(-_PROBIT_REACH, _PROBIT_REACH, count)
    weights = np.exp(-(scores**2) / 2)
    return Rule(special.ndtr(scores), weights / weights.sum())


def gauss_rule(fine: Rule, count: int) -> Rule:
    """The `count` nodes on a line that integrate polynomials as a much finer rule does."""
    centre, width = fine.points.mean(), np.ptp(fine.points)
    scaled = (fine.points - centre) / width
    # Lanczos, with the orthogonalisation done twice, gives the orthogonal polynomials.
    basis = np.sqrt(fine.weights / fine.weights.sum())[None]
    for _ in range(count - 1):
        row = scaled * basis[-1]
        for _ in range(2):
            row -= (basis @ row) @ basis
        basis = np.vstack([basis, row / np.linalg.norm(row)])
    nodes, vectors = eigh((basis * scaled) @ basis.T)
    return Rule(centre + width * nodes, vectors[0] ** 2 * fine.weights.sum())


def normal_rule(count: int, dimension: int, rng: np.random.Generator) -> Rule:
    """At most `count` nodes for N(0, I), with its exact mean and covariance if there are enough."""
    return normal_grid(count, dimension) or normal_points(count, dimension, rng)


def normal_grid(count: int, dimension: int) -> Rule | None:
    """An even grid on a ball for N(0, I), or None if `count` nodes would leave it too coarse.

    Gauss–Hermite nodes would lie mostly where there is no mass. A grid converges as fast on a
    Gaussian, and is finer near the centre.
    """
    if dimension > 3:
        return None
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    spacing = NORMAL_REACH * (ball / count) ** (1 / dimension)
    if spacing > _COARSEST_GRID:
        return None
    half = math.ceil(NORMAL_REACH / spacing)
    axis = spacing * (np.arange(-half, half) + 0.5)
    points, weights = product_rule([Rule(axis, np.exp(-(axis**2) / 2))] * dimension)
    kept = np.argsort(-weights, kind="stable")[:count]
    return standardized(Rule(points[kept], weights[kept] / weights[kept].sum()))


def normal_points(count: int, dimension: int, rng: np.random.Generator) -> Rule:
    """`count` quasi-random points of N(0, I), of equal weight."""
    points = special.ndtri(np.maximum(sobol(count, dimension, rng), 1e-16))
    rule = Rule(points, np.full(count, 1 / count))
    return standardized(rule) if count > 4 * dimension else rule


def standardized(rule: Rule) -> Rule:
    """(n, d) nodes, moved as little as it takes to have mean 0 and covariance I."""
    mean, covariance = rule.moments()
    variances, axes = eigh(covariance)
    return Rule((rule.points - mean) @ (axes / np.sqrt(variances)) @ axes.T, rule.weights)


def product_rule(axes: Sequence[Rule]) -> Rule:
    grids = np.meshgrid(*(axis.points for axis in axes), indexing="ij")
    weights = reduce(np.multiply.outer, (axis.weights for axis in axes))
    return Rule(np.column_stack([grid.ravel() for grid in grids]), weights.ravel())

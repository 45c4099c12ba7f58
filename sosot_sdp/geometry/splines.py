"""Functions of the covariates: splines of one or two of them, at several resolutions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.cells import FEWEST_ROWS

_PIECES = (1, 3, 8, 20)  # of the cubic splines, from coarse to fine
_ROWS_A_PIECE = 150  # below which a finer spline would see only noise
_MOST_VALUES = 31  # a number that takes no more may be a code, so each value gets a function too
_MARGIN = 0.25  # of a number's range, over which a straight trend goes on past the data
_MOST_PRODUCTS, _MOST_FUNCTIONS = 150, 400  # in one product of two splines; in all, with those


@dataclass(frozen=True, eq=False)
class Spline:
    """B-splines of one `column`, constant past their `knots`. They sum to 1.

    With a knot at each value of a discrete column, those of degree 1 are its indicators.
    """

    column: int
    degree: int
    knots: Array

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree - 1

    @property
    def is_discrete(self) -> bool:
        return self.degree == 1

    def __call__(self, given: Array) -> Array:
        """(n, size) values at (n, k) covariates."""
        z = np.asarray(given[:, self.column], float).clip(self.knots[0], self.knots[-1])
        knots = np.pad(self.knots, self.degree, mode="edge")
        return BSpline.design_matrix(z, knots, self.degree, extrapolate=True).toarray()


@dataclass(frozen=True, eq=False)
class Basis:
    """The constant 1, and then each of the `blocks`: one spline, or the products of two."""

    blocks: tuple[tuple[Spline, ...], ...]

    @classmethod
    def of(cls, given: Array, levels: Sequence[int]) -> Self:
        """For (n, k) covariates. Column j has codes of `levels[j]` labels, or numbers if 0."""
        splines = [_splines(k, given[:, k], count) for k, count in enumerate(levels)]
        blocks: list[tuple[Spline, ...]] = [(each,) for own in splines for each in own]
        products = dict.fromkeys(
            (first[min(k, len(first) - 1)], second[min(k, len(second) - 1)])
            for k in range(3)
            for first, second in combinations(filter(None, splines), 2)
        )
        size = cls(tuple(blocks)).size
        for pair in products:
            count = pair[0].size * pair[1].size
            if count <= min(_MOST_PRODUCTS, _MOST_FUNCTIONS - size, len(given) / 20):
                blocks.append(pair)
                size += count
        return cls(tuple(blocks))

    @property
    def owners(self) -> np.ndarray:
        """(p,) each function's block, counted from 1. The constant's is 0."""
        sizes = [math.prod(each.size for each in block) for block in self.blocks]
        return np.repeat(np.arange(len(sizes) + 1), [1, *sizes])

    @property
    def size(self) -> int:
        return len(self.owners)

    def __call__(self, given: Array) -> Array:
        """(n, p) values at (n, k) covariates."""
        values = {each: each(given) for each in {s for block in self.blocks for s in block}}
        columns = [np.ones((len(given), 1))]
        for first, *others in self.blocks:
            table = values[first]
            for other in others:
                table = (table[:, :, None] * values[other][:, None, :]).reshape(len(given), -1)
            columns.append(table)
        return np.hstack(columns)


@dataclass(frozen=True, eq=False)
class Trend:
    """m functions of the covariates, with (p, m) `coefficients` in a `basis`."""

    basis: Basis
    coefficients: Array

    @classmethod
    def of(cls, basis: Basis, coefficients: Array) -> Self:
        """Without the blocks that it does not use."""
        owners = basis.owners
        used = np.union1d(0, owners[coefficients.any(axis=1)])
        blocks = tuple(basis.blocks[k - 1] for k in used[1:])
        return cls(Basis(blocks), coefficients[np.isin(owners, used)])

    def __call__(self, given: Array) -> Array:
        """(n, m) values at (n, k) covariates."""
        if not len(given):
            return np.empty((0, self.coefficients.shape[1]))
        matrix = np.ascontiguousarray(self.coefficients.T)
        return map_blocks(lambda z: apply_rows(matrix, self.basis(z)), given, max(matrix.shape))

    def plus(self, constant: Array | float) -> Self:
        coefficients = self.coefficients.copy()
        coefficients[0] += constant
        return type(self)(self.basis, coefficients)


def mean_quantiles(values: Array, shares: Array) -> Array:
    """The distinct ones at those shares. Each is a mean of several rows, so it may be saved."""
    ordered, count = np.sort(values), min(2 * FEWEST_ROWS, len(values))
    starts = np.round(shares * (len(values) - count)).astype(int)
    rows = ordered[starts[:, None] + np.arange(count)]
    return np.unique(rows[:, 0] + np.mean(rows - rows[:, :1], axis=1))


def _splines(column: int, z: Array, levels: int) -> list[Spline]:
    """The simplest first."""
    values, counts = np.unique(z, return_counts=True)
    if len(values) < 2:
        return []
    if levels:
        return [Spline(column, 1, np.arange(levels, dtype=float))]
    low, high = mean_quantiles(z, np.array([0.0, 1.0]))[[0, -1]]
    found = []
    if low < high:
        margin = _MARGIN * (high - low)
        found.append(Spline(column, 1, np.array([low - margin, high + margin])))
        for pieces in _PIECES:
            if pieces + 2 < len(values) and pieces <= max(3, len(z) / _ROWS_A_PIECE):
                knots = mean_quantiles(z, np.linspace(0, 1, pieces + 1))
                found.append(Spline(column, 3, knots))
    common = values[counts >= FEWEST_ROWS]
    if len(values) <= _MOST_VALUES and len(common) > (2 if found else 1):
        found.append(Spline(column, 1, common))
    return found

"""Features of which only a few are non-zero at any point, and which sum to one everywhere."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline
from scipy.spatial import KDTree

from sosot_sdp._support.validation import Array


class Table(NamedTuple):
    """`size` features at n points: the (n, w) `places` of those that are non-zero, and `values`."""

    size: int
    places: np.ndarray
    values: Array

    def combined(self, coefficients: Array) -> Array:
        """(n,) the function with these (size,) coefficients."""
        return np.einsum("nw,nw->n", coefficients[self.places], self.values)

    def means(self, weights: Array) -> Array:
        """(size,) under these (n,) weights."""
        return weights @ self.matrix()

    def matrix(self) -> sparse.csr_array:
        """(n, size)."""
        count, width = self.places.shape
        arrays = self.values.ravel(), self.places.ravel(), width * np.arange(count + 1)
        return sparse.csr_array(arrays, (count, self.size))


def products(tables: Iterable[Table]) -> Table:
    """Every product of one feature from each."""

    def of_two(a: Table, b: Table) -> Table:
        places = (a.places * b.size)[:, :, None] + b.places[:, None]
        values = a.values[:, :, None] * b.values[:, None]
        return Table(a.size * b.size, *(m.reshape(len(m), -1) for m in (places, values)))

    return reduce(of_two, tables)


class Basis(ABC):
    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def table(self, points: Array) -> Table:
        """At (n, d) points."""

    def cells(self, points: Array) -> np.ndarray:
        """(n,) numbers, equal for points at which the same features are non-zero."""
        return self.table(points).places[:, 0]

    def function(self, coefficients: Array, points: Array) -> Array:
        """(n,) the combination with these (size,) coefficients."""
        return self.table(points).combined(coefficients)


@dataclass(frozen=True, eq=False)
class Splines(Basis):
    """Products of B-splines, with the rising `breaks` of each axis. Past them they are constant.

    An axis with one break is constant, and has one feature.
    """

    breaks: tuple[Array, ...]
    degree: int = 3

    @property
    def size(self) -> int:
        return int(np.prod([len(b) + self.degree - 1 if len(b) > 1 else 1 for b in self.breaks]))

    def table(self, points: Array) -> Table:
        return products(map(self._along, self.breaks, points.T))

    def function(self, coefficients: Array, points: Array) -> Array:
        """SciPy's own loops are several times as fast as a table."""
        if not (moving := [k for k, breaks in enumerate(self.breaks) if len(breaks) > 1]):
            return np.full(len(points), coefficients[0])
        knots = tuple(self._knots(self.breaks[k]) for k in moving)
        x = np.clip(points[:, moving], [t[0] for t in knots], [t[-1] for t in knots])
        if len(knots) == 1:
            return BSpline.construct_fast(knots[0], coefficients, self.degree)(x[:, 0])
        shape = [len(t) - self.degree - 1 for t in knots]
        return NdBSpline(knots, coefficients.reshape(shape), self.degree)(x)

    def cells(self, points: Array) -> np.ndarray:
        along = [np.searchsorted(b[1:-1], x) for b, x in zip(self.breaks, points.T, strict=True)]
        return np.ravel_multi_index(along, [len(breaks) for breaks in self.breaks])

    def _along(self, breaks: Array, x: Array) -> Table:
        if len(breaks) == 1:
            return Table(1, np.zeros((len(x), 1), int), np.ones((len(x), 1)))
        x = np.clip(x, breaks[0], breaks[-1])
        matrix = BSpline.design_matrix(x, self._knots(breaks), self.degree, extrapolate=True)
        shape = len(x), self.degree + 1
        return Table(matrix.shape[1], matrix.indices.reshape(shape), matrix.data.reshape(shape))

    def _knots(self, breaks: Array) -> Array:
        return np.concatenate([[breaks[0]] * self.degree, breaks, [breaks[-1]] * self.degree])


@dataclass(frozen=True, eq=False)
class Atoms(Basis):
    """One feature for each of the (m, d) `atoms`. Any other point counts as the nearest."""

    atoms: Array

    @property
    def size(self) -> int:
        return len(self.atoms)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.atoms)

    def table(self, points: Array) -> Table:
        return Table(self.size, self._tree.query(points)[1][:, None], np.ones((len(points), 1)))

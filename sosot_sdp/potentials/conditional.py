"""Features of points whose last columns are covariates.

Their derivatives are taken in the moved columns alone, and are 0 along the covariates. So a map
leaves those as they are, and a c-transform is taken at each point's own covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features import Features, Quadratic
from sosot_sdp.potentials.features.base import Derivatives, Saved
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span


@dataclass(frozen=True, eq=False)
class Window:
    """A weight from 0 to 1: the broken line through `knots` and `heights`, in one covariate."""

    column: int
    knots: Array
    heights: Array

    def __call__(self, points: Array) -> Array:
        """(n,) at (n, d + k) points."""
        return np.interp(points[:, self.column], self.knots, self.heights)


@dataclass(frozen=True, eq=False)
class Conditional(Features):
    """The features in `parts`, of the first `dimension` columns, times any `windows`."""

    parts: tuple[Features, ...]
    dimension: int
    covariates: int
    windows: tuple[Window, ...] = ()

    @property
    def coefficients(self) -> Array:  # type: ignore[override]
        return np.concatenate([part.coefficients for part in self.parts])

    @property
    def width(self) -> int:
        return self.sum.width

    @cached_property
    def sum(self) -> Potential:
        """As a function of the moved columns, with no window."""
        return Potential.of(self.dimension, self.parts)

    def weighted(self, coefficients: Array) -> Self:
        pieces = np.split(coefficients, np.cumsum([part.size for part in self.parts])[:-1])
        parts = (part.weighted(own) for part, own in zip(self.parts, pieces, strict=True))
        return replace(self, parts=tuple(parts))

    def values(self, points: Array) -> Array:
        return self.table(points, 0)

    def gradients(self, points: Array) -> Array:
        return self.table(points, 1)

    def hessians(self, points: Array) -> Array:
        return self.table(points, 2)

    def table(self, points: Array, order: int) -> Array:
        rows, x, weights = self._inside(points)
        table = np.concatenate([part.table(x, order) for part in self.parts], axis=-1)
        return self._whole(table, order, points, rows, weights)

    def __call__(self, points: Array) -> Array:
        rows, x, weights = self._inside(points)
        return self._whole(self.sum(x), 0, points, rows, weights)

    def gradient(self, points: Array) -> Array:
        rows, x, weights = self._inside(points)
        return self._whole(self.sum.gradient(x), 1, points, rows, weights)

    def derivatives(self, points: Array) -> Derivatives:
        rows, x, weights = self._inside(points)
        parts = enumerate(self.sum.derivatives(x))
        value, gradient, hessian = (self._whole(p, k, points, rows, weights) for k, p in parts)
        return value, gradient, hessian

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        rows, weights = self._weights(columns.T)
        value, gradient = self.sum.evaluate(np.ascontiguousarray(columns[: self.dimension, rows]))
        values, gradients = np.zeros_like(columns[0]), np.zeros_like(columns)
        values[rows], gradients[: self.dimension, rows] = weights * value, weights * gradient
        return values, gradients

    def expanded(self) -> Features:
        if self.windows or self.sum.terms:
            return self
        own, extra = self.sum.polynomial, (0, self.covariates)
        return Quadratic(own.constant, np.pad(own.linear, extra), np.pad(own.quadratic, extra))

    def saved(self) -> Saved:
        own = {"covariates": self.covariates, "windows": [*map(vars, self.windows)]}
        return {"features": "Conditional", "sum": self.sum.saved(), **own}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        own, windows = Potential.from_saved(saved["sum"]), (Window(**w) for w in saved["windows"])
        parts, dimension = (own.polynomial, *own.terms), len(own.polynomial.linear)
        return cls(parts, dimension, saved["covariates"], tuple(windows))

    def _weights(self, points: Array) -> tuple[np.ndarray | slice, Array]:
        """The rows within the windows, of which there is always one, and their weights."""
        if not self.windows:
            return slice(None), np.ones(1, points.dtype)
        weights = np.prod([window(points) for window in self.windows], axis=0, dtype=points.dtype)
        rows = np.flatnonzero(weights) if weights.any() else slice(1)
        return rows, weights[rows]

    def _inside(self, points: Array) -> tuple[np.ndarray | slice, Array, Array]:
        rows, weights = self._weights(points)
        return rows, np.ascontiguousarray(points[rows, : self.dimension]), weights

    def _whole(
        self, part: Array, order: int, points: Array, rows: np.ndarray | slice, weights: Array
    ) -> Array:
        """A derivative of that `order` at some rows, among zeros."""
        whole = np.zeros((len(points), *points.shape[1:] * order, *part.shape[1 + order :]))
        whole[rows, *[slice(self.dimension)] * order] = (part.T * weights).T
        return whole


def conditional(span: Span, dimension: int, covariates: int, *windows: Window) -> Span:
    """A span of the moved columns, as one of points with that many covariates after them."""
    if not covariates:
        return span
    return replace(span, features=(Conditional(span.features, dimension, covariates, windows),))


def windowed(span: Span, window: Window, levels: Array) -> Span:
    """A `conditional` span within a window, less its (m,) mean `levels` there.

    Uncentred, its slope in J would also measure the chance difference in the window's mass.
    """
    own = [each for each in span.features if isinstance(each, Conditional)]
    dimension, covariates = own[0].dimension, own[0].covariates
    parts = (*(part for each in own for part in each.parts), Quadratic.zero(dimension, 0))
    features = Conditional(parts, dimension, covariates, (window,))
    return Span((features,), np.vstack([span.mixing, -levels]), span.floors)


def widened(potential: Potential, covariates: int) -> Potential:
    """The same function, of points with that many covariates after them."""
    if not covariates:
        return potential
    parts, dimension = (potential.polynomial, *potential.terms), len(potential.polynomial.linear)
    return Potential.of(dimension + covariates, [Conditional(parts, dimension, covariates)])


def shared_part(potential: Potential, covariates: int) -> Potential:
    """Its terms that are the same at all values of any covariates, in the moved columns."""
    if not covariates:
        return potential
    own = (t for t in potential.terms if isinstance(t, Conditional) and not t.windows)
    dimension = len(potential.polynomial.linear) - covariates
    return Potential.of(dimension, [part for term in own for part in term.parts])

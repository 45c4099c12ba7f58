"""The evaluation estimator: a distribution that is known by its density at some points."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, by_label, column_names, column_order, is_a
from sosot_sdp._support.validation import (
    Array,
    Points,
    as_floats,
    as_points,
    as_weights,
    read_only,
    whole_number,
)
from sosot_sdp.geometry.distributions.base import Distribution, per_axis
from sosot_sdp.geometry.distributions.least_squares import KernelFit, bare_share, choose_kernel
from sosot_sdp.geometry.distributions.products import Uniform
from sosot_sdp.geometry.kernels import Kernel, as_kernel
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.quadrature import Rule, sobol

_DOUBTFUL_FIT, _PROBES = 0.05, 512


class Density(Distribution):
    """The kernel least-squares fit of a density on a box, normalised to mass 1.

    Args:
        function: takes (n, d) points to (n,) values, on any scale. It is called once, and not kept.
        lower, upper: the box's corners, each a number or a (d,) vector.
        evaluations: n, the number of Sobol points at which to call it.
        kernel: the fit's kernel. By default `build_problem` uses the potential's, as the paper
            does, and everything else picks one by its leave-one-out error.
        nodes: about how many quadrature nodes integrate the fit.
        seed: scrambles the points.

    Raises:
        InputError: the box is empty, or `function` fails, has the wrong shape, is negative or not
            finite somewhere, or is 0 everywhere.

    Example:
        >>> import sosot_sdp as sosot
        >>> ramp = sosot.Density(lambda points: points[:, 0], 0, 1, evaluations=64)
        >>> ramp.moments()[0].round(3)
        array([0.667])
    """

    _last_refit: "Density | None" = None

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        lower: ArrayLike,
        upper: ArrayLike,
        evaluations: int = 256,
        *,
        kernel: Kernel | None = None,
        nodes: int | None = None,
        seed: int = 0,
    ) -> None:
        if not callable(function):
            raise InputError("function must be callable; for values on hand, use from_values.")
        low, high = per_axis(lower=lower, upper=upper)
        rng = np.random.default_rng(whole_number(seed, "seed", least=0))
        unit = sobol(whole_number(evaluations, "evaluations", least=2), len(low), rng)
        points = low + unit * (high - low)
        try:
            values = function(points.copy())
        except IndexError as error:
            raise InputError(
                f"function failed on points of shape {points.shape} ({error}). The corners set "
                "the dimension: give lower or upper a number for each axis."
            ) from error
        self._set_up(points, values, (low, high), kernel, nodes)

    @classmethod
    def from_values(
        cls,
        points: Points,
        values: ArrayLike | str,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        kernel: Kernel | None = None,
        nodes: int | None = None,
    ) -> Self:
        """The same from (n,) `values` at (n, d) `points`, which should cover the box.

        A DataFrame's columns name the axes, and `values` may be the name of one more.
        """
        points, heights = by_label(points, values, "values")
        rows = as_points(points, "points")
        columns = column_names(points)
        lower, upper = _in_order(lower, columns, "lower"), _in_order(upper, columns, "upper")
        low, high = per_axis(rows.shape[1], lower=lower, upper=upper)
        if len(low) != rows.shape[1] or len(rows) < 2:
            raise InputError(f"points has shape {rows.shape}; give (n, {len(low)}), with n ≥ 2.")
        slack = 1e-9 * (high - low)
        if (outside := ((rows < low - slack) | (rows > high + slack)).any(axis=1)).any():
            raise InputError(f"The point {rows[outside][0]} is outside the box; widen the box.")
        density = cls.__new__(cls)
        density._set_up(rows, heights, (low, high), kernel, nodes)
        density.columns = columns
        return density

    def _set_up(
        self,
        points: Array,
        values: ArrayLike,
        box: tuple[Array, Array],
        kernel: Kernel | None,
        nodes: int | None,
    ) -> None:
        super().__init__(points.shape[1], nodes)
        if nodes is None:  # the nodes have to resolve whatever the values can
            self.nodes = max(self.nodes, 2 * len(points))
        # Copies of a point would predict each other, and hide the fit's error.
        distinct, labels, copies = np.unique(
            points, axis=0, return_inverse=True, return_counts=True
        )
        self.points = read_only(distinct)
        self._values = np.bincount(labels.ravel(), _checked_values(values, points)) / copies
        self.kernel = None if kernel is None else as_kernel(kernel, points.shape[1], "kernel")
        self._box = Uniform(*box)

    def __repr__(self) -> str:
        return f"Density(evaluations={len(self.points)}, d={self.dimension})"

    @property
    def fit_error(self) -> float:
        """The fit's error as a share of the values: at one left out, or in the gaps if larger."""
        return max(self._fit.error, self._gap_error)

    def bounds(self) -> tuple[Array, Array]:
        return self._box.bounds()

    def moments(self) -> tuple[Array, Array]:
        return self._own_rule.moments()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._by_rejection(count, lambda *shape: rng.random(shape))

    def subsample(self, count: int, rng: np.random.Generator) -> Samples:
        return Samples(
            self._by_rejection(count, lambda n, d: sobol(n, d, rng)), columns=self.columns
        )

    def for_kernel(self, kernel: Kernel) -> "Density":
        if self.kernel:
            return self
        refit = self._last_refit
        if refit is None or refit.kernel != kernel:
            refit = self._last_refit = self._refitted(kernel, np.arange(len(self.points)))
        return refit

    def reordered(self, order: list[int]) -> Self:
        other = self._refitted(self.kernel, np.arange(len(self.points)))
        other.points = read_only(self.points[:, order])
        other._box = Uniform(*(corner[order] for corner in self.bounds()))
        other.columns = self.columns and tuple(self.columns[k] for k in order)
        return other

    def coarsened(self) -> "Density":
        order = np.random.default_rng(0).permutation(len(self.points))
        rows = np.union1d(order[: 3 * len(order) // 4], [self._values.argmax()])
        return self._refitted(self.kernel, rows)

    def embedding(self, kernel: Kernel, points: Array) -> Array:
        return Distribution.embedding(self.for_kernel(kernel), kernel, points)

    def embedding_gradient(self, kernel: Kernel, points: Array) -> Array:
        return Distribution.embedding_gradient(self.for_kernel(kernel), kernel, points)

    def embedding_norm_squared(self, kernel: Kernel) -> float:
        return Distribution.embedding_norm_squared(self.for_kernel(kernel), kernel)

    def quadrature_error(self, kernel: Kernel) -> float:
        return Distribution.quadrature_error(self.for_kernel(kernel), kernel)

    def accuracy_warnings(self, kernel: Kernel | None = None) -> list[str]:
        messages = super().accuracy_warnings(kernel)
        if self._fit.error > _DOUBTFUL_FIT:
            messages.append(
                f"the fit of the density with {self._fit.kernel} misses a value that is left out "
                f"by {self._fit.error:.0%}. Use more evaluations, a tighter box, or another kernel."
            )
        elif self._gap_error > _DOUBTFUL_FIT:
            messages.append(
                "the values leave part of the box uncovered, so the density is uncertain by about "
                f"{self._gap_error:.0%}. Give values there, zeros too, or a tighter box."
            )
        return messages

    @cached_property
    def _fit(self) -> KernelFit:
        inputs = self._inputs(self.points)
        kernel = self.kernel or choose_kernel(inputs, self._values)
        return KernelFit.of(kernel, inputs, self._values, self._inputs(self._probes))

    @cached_property
    def _gap_error(self) -> float:
        points, probes = self._to_cube(self.points), self._to_cube(self._probes)
        return max(self._fit.gap_error, bare_share(points, self._values, probes))

    @cached_property
    def _probes(self) -> Array:
        return self._box.subsample(_PROBES, np.random.default_rng(1)).points

    def _inputs(self, points: Array) -> Array:
        """A kernel of our choosing acts on the unit cube, so that the axes' units do not matter."""
        return points if self.kernel else self._to_cube(points)

    def _to_cube(self, points: Array) -> Array:
        lower, upper = self.bounds()
        return (points - lower) / (upper - lower)

    def _heights(self, points: Array) -> Array:
        return self._fit(self._inputs(points))

    def _rule(self, count: int, rng: np.random.Generator) -> Rule:
        box = self._box.quadrature(count, rng)
        weights = box.weights * self._heights(box.points)
        if not weights.sum() > 0:
            raise InputError(
                f"The fit of the density with {self._fit.kernel} has no positive mass. "
                "Use more evaluations, a tighter box, or another kernel."
            )
        return Rule(box.points, weights / weights.sum())

    def _by_rejection(self, count: int, uniform: Callable[[int, int], Array]) -> Array:
        """`count` points under the fit's positive part, from (n, d + 1) `uniform` numbers."""
        heights = self._heights(np.vstack([self._own_rule.points, self.points]))
        ceiling, drawn = 1.2 * heights.max(), np.empty((0, self.dimension))
        lower, upper = self.bounds()
        while len(drawn) < whole_number(count, "count"):
            unit = uniform(2 ** math.ceil(math.log2(max(4096, count))), self.dimension + 1)
            trial = lower + unit[:, :-1] * (upper - lower)
            drawn = np.vstack([drawn, trial[ceiling * unit[:, -1] < self._heights(trial)]])
        return drawn[:count]

    def _refitted(self, kernel: Kernel | None, rows: np.ndarray) -> Self:
        other = copy.copy(self)
        other._last_refit = None
        for cached in ("_fit", "_gap_error", "_probes", "_own_rule"):
            vars(other).pop(cached, None)
        other.kernel, other.points, other._values = kernel, self.points[rows], self._values[rows]
        return other


def _in_order(corner: Any, columns: Columns, name: str) -> ArrayLike:
    """A corner such as `table.min()` is matched by label."""
    if not is_a(corner, "pandas", "Series"):
        return corner
    order = column_order(column_names(corner.to_frame().T), columns, name, "points")
    return corner.to_numpy()[order]


def _checked_values(values: ArrayLike, points: Array) -> Array:
    heights = as_floats(values, "The density")
    if heights.shape not in ((len(points),), (len(points), 1)):
        raise InputError(
            f"The density has shape {heights.shape} at points of shape {points.shape}; "
            f"give one value a row, of shape ({len(points)},)."
        )
    flat = heights.ravel()
    if (unusable := ~(np.isfinite(flat) & (flat >= 0))).any():
        raise InputError(
            f"The density is {flat[unusable][0]} at {points[unusable][0]}; "
            "it must be finite and at least 0 on the whole box."
        )
    if not flat.any():
        raise InputError(
            f"The density is zero at all {len(points)} points. "
            "Put the box around its mass, or use more evaluations."
        )
    return as_weights(flat, len(points), "The density")

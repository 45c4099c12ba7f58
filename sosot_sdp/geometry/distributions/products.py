"""Distributions on a box whose axes are independent, as the Gaussian kernel's are."""

import math
from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.distributions.axes import GaussianAxis, UniformAxis
from sosot_sdp.geometry.distributions.base import ClosedForm, per_axis
from sosot_sdp.geometry.quadrature import Rule, nodes_per_axis, product_rule


class _Product(ClosedForm):
    def __init__(self, axes: Sequence[UniformAxis | GaussianAxis], nodes: int | None) -> None:
        super().__init__(len(axes), nodes)
        self._axes = axes

    def __repr__(self) -> str:
        columns = zip(
            fields(self._axes[0]), np.transpose([astuple(a) for a in self._axes]), strict=True
        )
        arguments = ", ".join(f"{field.name}={values.tolist()}" for field, values in columns)
        return f"{type(self).__name__}({arguments})"

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.transpose([axis.box() for axis in self._axes])
        return lower, upper

    def moments(self) -> tuple[Array, Array]:
        rules = [axis.rule(2) for axis in self._axes]  # exact up to degree 3
        variances = [weights.prod() * np.ptp(points) ** 2 for points, weights in rules]
        return np.array([weights @ points for points, weights in rules]), np.diag(variances)

    def _gaussian_embedding(self, sigma: float, points: Array) -> tuple[Array, Array]:
        parts = [
            axis.embedding(sigma, along) for axis, along in zip(self._axes, points.T, strict=True)
        ]
        values, slopes = np.transpose(parts, (1, 2, 0))
        others = [np.delete(values, k, axis=1).prod(axis=1) for k in range(len(parts))]
        return values.prod(axis=1), slopes * np.column_stack(others)

    def _gaussian_norm_squared(self, sigma: float) -> float:
        return math.prod(axis.norm_squared(sigma) for axis in self._axes)

    def _from_cube(self, unit: Array) -> Array:
        return np.column_stack([axis.quantile(unit[:, k]) for k, axis in enumerate(self._axes)])

    def _rule(self, count: int, rng: np.random.Generator) -> Rule:
        if side := nodes_per_axis(count, self.dimension):
            return product_rule([axis.rule(side) for axis in self._axes])
        spread = self.subsample(count, rng)
        return Rule(spread.points, spread.weights)


class Uniform(_Product):
    """The uniform distribution on a box, whose integrals of the Gaussian kernel are exact.

    Args:
        lower, upper: the box's corners, each a number or a (d,) vector.
        nodes: about how many quadrature nodes integrate other kernels.

    Raises:
        InputError: a corner is not finite, or `lower` is not below `upper` on every axis.

    Example:
        >>> import sosot_sdp as sosot
        >>> sosot.Uniform(0, [1, 2]).moments()[0]
        array([0.5, 1. ])
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, nodes: int | None = None) -> None:
        self.lower, self.upper = corners = per_axis(lower=lower, upper=upper)
        super().__init__([UniformAxis(*axis) for axis in np.transpose(corners)], nodes)


class TruncatedGaussian(_Product):
    """An axis-aligned Gaussian, conditioned on a box. Integrals of the Gaussian kernel are exact.

    Args:
        mean, sd: those before truncation, each a number or a (d,) vector.
        lower, upper: the box's corners, likewise. An end may be infinite, and `bounds` reaches
            five standard deviations at most.
        nodes: about how many quadrature nodes integrate other kernels.

    Raises:
        InputError: `sd` is not above 0, or `lower` is not below `upper`, on every axis.
    """

    def __init__(
        self,
        mean: ArrayLike,
        sd: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        nodes: int | None = None,
    ) -> None:
        vectors = per_axis(open_ends=True, mean=mean, sd=sd, lower=lower, upper=upper)
        self.mean, self.sd, self.lower, self.upper = vectors
        if not (self.sd > 0).all():
            raise InputError(f"sd must be above 0 on every axis, not {sd!r}.")
        super().__init__([GaussianAxis(*axis) for axis in np.transpose(vectors)], nodes)

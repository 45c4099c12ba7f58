"""Polynomials up to degree 2."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features.base import Derivatives, Features, Saved


@dataclass(frozen=True, eq=False)
class Quadratic(Features):
    """constant + linear·x + xᵀ quadratic x, with a (d,) vector and a symmetric (d, d) matrix.

    Its features are 1, the xᵢ and the weighted xᵢxⱼ, up to `degree`; there are none for None.
    """

    constant: float
    linear: Array
    quadratic: Array
    degree: int | None = 2

    @classmethod
    def zero(cls, dimension: int, degree: int | None = 2) -> Self:
        return cls(0.0, np.zeros(dimension), np.zeros((dimension, dimension)), degree)

    @property
    def size(self) -> int:
        return monomial_count(len(self.linear), self.degree)

    @property
    def coefficients(self) -> Array:  # type: ignore[override]
        i, j, weights = _upper_triangle(len(self.linear))
        return np.r_[self.constant, self.linear, weights * self.quadratic[i, j]][: self.size]

    def weighted(self, coefficients: Array) -> Self:
        dimension = len(self.linear)
        padded = np.pad(coefficients, (0, monomial_count(dimension, 2) - len(coefficients)))
        i, j, weights = _upper_triangle(dimension)
        matrix = np.zeros((dimension, dimension))
        matrix[i, j] = matrix[j, i] = padded[1 + dimension :] / weights
        return type(self)(float(padded[0]), padded[1 : 1 + dimension], matrix, self.degree)

    def values(self, points: Array) -> Array:
        columns = [np.ones((len(points), 1)), points]
        if self.degree == 2:
            i, j, weights = _upper_triangle(points.shape[1])
            columns.append(weights * points[:, i] * points[:, j])
        return np.hstack(columns)[:, : self.size]

    def gradients(self, points: Array) -> Array:
        count, dimension = points.shape
        gradients = np.zeros((count, dimension, self.size))
        if self.degree:
            gradients[:, :, 1 : 1 + dimension] = np.eye(dimension)
        if self.degree == 2:
            i, j, weights = _upper_triangle(dimension)
            places = 1 + dimension + np.arange(len(i))
            gradients[:, i, places] += weights * points[:, j]
            gradients[:, j, places] += weights * points[:, i]
        return gradients

    def hessians(self, points: Array) -> Array:
        count, dimension = points.shape
        hessian = np.zeros((dimension, dimension, self.size))
        if self.degree == 2:
            i, j, weights = _upper_triangle(dimension)
            places = 1 + dimension + np.arange(len(i))
            hessian[i, j, places] += weights
            hessian[j, i, places] += weights
        return np.broadcast_to(hessian, (count, *hessian.shape))

    def means(self, mean: Array, covariance: Array) -> Array:
        """The (m,) means of the features under a measure with these moments."""
        means = self.values(mean[None])[0]
        if self.degree == 2:
            i, j, weights = _upper_triangle(len(mean))
            means[1 + len(mean) :] += weights * covariance[i, j]
        return means

    def __call__(self, points: Array) -> Array:
        slopes = self.linear + apply_rows(self.quadratic, points)
        return self.constant + np.einsum("ij,ij->i", points, slopes)

    def gradient(self, points: Array) -> Array:
        return self.linear + 2 * apply_rows(self.quadratic, points)

    def derivatives(self, points: Array) -> Derivatives:
        return self(points), self.gradient(points), np.tile(2 * self.quadratic, (len(points), 1, 1))

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        linear = self.linear.astype(columns.dtype)[:, None]
        gradients = (2 * self.quadratic).astype(columns.dtype) @ columns + linear
        return np.einsum("ij,ij->j", columns, gradients + linear) / 2 + self.constant, gradients

    def __add__(self, other: "Quadratic") -> "Quadratic":
        linear, quadratic = self.linear + other.linear, self.quadratic + other.quadratic
        return Quadratic(self.constant + other.constant, linear, quadratic)

    def saved(self) -> Saved:
        return {"constant": self.constant, "linear": self.linear, "quadratic": self.quadratic}


@dataclass(frozen=True, eq=False)
class AxisQuadratic(Features):
    """The 2k features zᵢ²/2 and zᵢ, for z = axes·x with (k, d) axes."""

    axes: Array
    coefficients: Array

    def values(self, points: Array) -> Array:
        z = points @ self.axes.T
        return np.hstack([z * z / 2, z])

    def gradients(self, points: Array) -> Array:
        z = points @ self.axes.T
        return np.tile(self.axes.T, 2) * np.hstack([z, np.ones_like(z)])[:, None, :]

    def hessians(self, points: Array) -> Array:
        squares = self.axes.T[:, None, :] * self.axes.T
        hessian = np.concatenate([squares, np.zeros_like(squares)], axis=2)
        return np.broadcast_to(hessian, (len(points), *hessian.shape))

    def expanded(self) -> Quadratic:
        bends, slopes = np.split(self.coefficients, 2)
        return Quadratic(0.0, slopes @ self.axes, (self.axes.T * bends) @ self.axes / 2)


def monomial_count(dimension: int, degree: int | None) -> int:
    return 0 if degree is None else math.comb(dimension + degree, degree)


@cache
def _upper_triangle(dimension: int) -> tuple[np.ndarray, np.ndarray, Array]:
    """Indices i ≤ j, and the weights of xᵢxⱼ under which a rotation keeps the norm."""
    rows, columns = np.triu_indices(dimension)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))

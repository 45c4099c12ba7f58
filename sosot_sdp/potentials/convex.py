"""A convex function φ = ½‖x‖² − u, whose gradient is the map, and its Legendre transform."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features import Quadratic
from sosot_sdp.potentials.features.base import Derivatives
from sosot_sdp.potentials.features.convex import ConvexFeatures
from sosot_sdp.potentials.potential import Potential

_MEMORY = 5  # of L-BFGS; more saves fewer evaluations than it costs


@dataclass(frozen=True, eq=False)
class Convex:
    """φ(x) = ½ xᵀ matrix x + linearᵀx + Σ terms, with a (d, d) matrix ⪰ 0 and coefficients ≥ 0."""

    matrix: Array
    linear: Array
    terms: tuple[ConvexFeatures, ...] = ()

    @classmethod
    def of_terms(cls, dimension: int, *terms: ConvexFeatures) -> Self:
        return cls(np.zeros((dimension, dimension)), np.zeros(dimension), terms)

    @classmethod
    def sum(cls, functions: Sequence["Convex"], weights: Sequence[float] | Array) -> Self:
        """Terms of weight 0 are left out, and so cost nothing to evaluate."""
        pairs = list(zip(functions, map(float, weights), strict=True))
        return cls(
            np.sum([w * f.matrix for f, w in pairs], axis=0),
            np.sum([w * f.linear for f, w in pairs], axis=0),
            tuple(t.weighted(w * t.coefficients) for f, w in pairs if w for t in f.terms),
        )

    @classmethod
    def from_potential(cls, potential: Potential) -> Self:
        """Up to u's constant."""
        u = potential.polynomial
        terms = tuple(cast(ConvexFeatures, t.weighted(-t.coefficients)) for t in potential.terms)
        return cls(np.eye(len(u.linear)) - 2 * u.quadratic, -u.linear, terms)

    def potential(self) -> Potential:
        polynomial = Quadratic(0.0, -self.linear, (np.eye(len(self.linear)) - self.matrix) / 2)
        return Potential(polynomial, tuple(t.weighted(-t.coefficients) for t in self.terms))

    def composed(self, matrix: Array, shift: Array | None = None) -> Self:
        """x ↦ φ(matrix x + shift), up to a constant."""
        shift = np.zeros(len(matrix)) if shift is None else shift
        terms = tuple(term.composed(matrix, shift) for term in self.terms)
        linear = (self.linear + self.matrix @ shift) @ matrix
        return type(self)(matrix.T @ self.matrix @ matrix, linear, terms)

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        """φ (n,) and ∇φ (d, n) at (d, n) points, in their own precision."""
        linear = self.linear.astype(columns.dtype)[:, None]
        gradients = self.matrix.astype(columns.dtype) @ columns + linear
        values = _dots(columns, gradients + linear) / 2
        for term in self.terms:
            value, gradient = term.evaluate(columns)
            values += value
            gradients += gradient
        return values, gradients

    def derivatives(self, points: Array) -> Derivatives:
        """φ (n,), ∇φ (n, d) and ∇²φ (n, d, d) at (n, d) points."""
        gradients = points @ self.matrix + self.linear
        values = np.einsum("ij,ij->i", points, gradients + self.linear) / 2
        totals = values, gradients, np.tile(self.matrix, (len(points), 1, 1))
        for term in self.terms:
            for total, addend in zip(totals, term.derivatives(points), strict=True):
                total += addend
        return totals

    def legendre(self, y: Array, start: Array, tol: float, steps: int) -> tuple[Array, Array]:
        """φ*(y) = max over x of xᵀy − φ(x), (n,), and the (d, n) x, for (d, n) points y.

        L-BFGS runs on all the points at once, and needs no Hessians. A point stops after two steps
        that promise less than `tol`, and all do when their mean promise is below a tenth of it.
        """

        def objective(x: Array) -> tuple[Array, Array]:
            value, gradient = self.evaluate(x)
            return value - _dots(x, y), gradient - y

        x, places = start, np.arange(start.shape[1])
        value, gradient = objective(x)
        values, points = value.copy(), x.copy()
        history: list[tuple[Array, Array, Array]] = []
        scale, length, last = (
            np.full_like(value, 0.5),
            np.ones_like(value),
            np.full_like(value, np.inf),
        )
        for _ in range(steps):
            step = _two_loops(gradient, history, scale) * -length
            promise = -_dots(step, gradient)
            promise, last = np.maximum(promise, last), promise
            if promise.sum() <= tol / 10 * len(values):
                break
            trial_value, trial_gradient = objective(x + step)
            change = trial_gradient - gradient
            curvature, size = _dots(step, change), _dots(change, change)
            is_known = (curvature > 1e-6 * size) & (size > 1e-30)
            inverse = is_known / np.where(is_known, curvature, 1)
            scale = np.where(is_known, curvature / np.where(is_known, size, 1), scale)
            history = [*history[1 - _MEMORY :], (step, change, inverse)]
            better = trial_value <= value
            x = np.where(better, x + step, x)
            value = np.where(better, trial_value, value)
            gradient = np.where(better, trial_gradient, gradient)
            length = np.where(better, np.minimum(1, 4 * length), length / 3)
            values[places], points[:, places] = value, x
            if not (active := promise > tol).any():
                break
            if active.mean() < 0.7:
                state = (x, y, value, gradient, scale, length, last)
                x, y, value, gradient, scale, length, last = (_kept(a, active) for a in state)
                history = [(_kept(s, active), _kept(c, active), r[active]) for s, c, r in history]
                places = places[active]
        return -values, points


def _two_loops(gradient: Array, history: list[tuple[Array, Array, Array]], scale: Array) -> Array:
    """The inverse Hessian's estimate times the gradient, for each column."""
    result, factors = gradient.copy(), []
    for step, change, inverse in reversed(history):
        factors.append(inverse * _dots(step, result))
        result -= factors[-1] * change
    result *= scale
    for (step, change, inverse), factor in zip(history, reversed(factors), strict=True):
        result += (factor - inverse * _dots(change, result)) * step
    return result


def _kept(array: Array, columns: np.ndarray) -> Array:
    return array.compress(columns, axis=-1)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)

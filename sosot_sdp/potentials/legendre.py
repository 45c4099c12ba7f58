"""The Legendre transform at many points at once, by L-BFGS. It needs no Hessians."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sosot_sdp._support.validation import Array

# From (d, n) points to a function's (n,) values and (d, n) gradients.
Evaluate: TypeAlias = Callable[[Array], tuple[Array, Array]]

_MEMORY = 5  # more saves fewer evaluations than it costs


def legendre(
    evaluate: Evaluate, y: Array, start: Array, tol: float, steps: int, reach: float = np.inf
) -> tuple[Array, Array]:
    """φ*(y) = max over x of xᵀy − φ(x), (n,), and the (d, n) x, for (d, n) points y.

    A point stops after two steps that promise less than `tol`, and all do when their mean promise
    is below a tenth of it. No coordinate of x goes beyond `reach`.
    """

    def objective(x: Array) -> tuple[Array, Array]:
        value, gradient = evaluate(x)
        return value - _dots(x, y), gradient - y

    x, places = start, np.arange(start.shape[1])
    value, gradient = objective(x)
    values, points = value.copy(), x.copy()
    history: list[tuple[Array, Array, Array]] = []
    scale, length, last = (np.full_like(value, each) for each in (0.5, 1.0, np.inf))
    for _ in range(steps):
        step = _two_loops(gradient, history, scale) * -length
        if reach < np.inf:
            step = (x + step).clip(-reach, reach) - x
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
        history = [*history[1 - min(_MEMORY, len(x) + 1) :], (step, change, inverse)]
        better = trial_value <= value
        x = np.where(better, x + step, x)
        value = np.where(better, trial_value, value)
        gradient = np.where(better, trial_gradient, gradient)
        length = np.where(better, np.minimum(1, 4 * length), length / 3)
        if not (count := np.count_nonzero(active := promise > tol)):
            break
        if count < 0.7 * len(active):
            values[places], points[:, places] = value, x
            state = (x, y, value, gradient, scale, length, last)
            x, y, value, gradient, scale, length, last = (_kept(a, active) for a in state)
            history = [(_kept(s, active), _kept(c, active), r[active]) for s, c, r in history]
            places = places[active]
    values[places], points[:, places] = value, x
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

"""The c-transform uᶜ(y) = min over x of ½‖x − y‖² − u(x), and the x that attains it.

Where u is not concave enough the objective has several minima, and one that is only local would
inflate the semi-dual and reward the wrong u. So the search starts from the best of many anchors,
which stand for μ's support, and only ever descends from there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.features import Quadratic
from sosot_sdp.potentials.features.base import Saved
from sosot_sdp.potentials.potential import Potential

_MAX_STEPS = 40
_REACH, _TOL, _SINGLE_ROUNDING = 10.0, 1e-20, 1e-6
# The objective's Hessian is raised to this, since the map's Jacobian may be 0 or negative.
_LEAST_CURVATURE = 0.02
# For a convex potential L-BFGS comes this near, after which Newton's method needs few steps.
_NEWTON_RANGE, _QUASI_NEWTON_STEPS, _QUASI_NEWTON_ROWS = 1e-7, 80, 4000


class Minima(NamedTuple):
    """For (n, d) points y: uᶜ(y) (n,), the minimisers (n, d), and the Hessians there (n, d, d)."""

    values: Array
    points: Array
    hessians: Array


@dataclass(frozen=True, eq=False)
class Conjugate:
    """uᶜ, searched from (a, d) `anchors`.

    By default each point is found to rounding. With `mean_tol`, only their mean value is wanted,
    and to that accuracy.
    """

    potential: Potential
    anchors: Array
    mean_tol: float = 0.0
    _least_curvature: ClassVar[float] = _LEAST_CURVATURE

    @property
    def kernel(self) -> Kernel | None:
        return self.potential.kernel

    def saved(self) -> Saved:
        return {"kind": "conjugate", "of": self.potential.saved(), "anchors": self.anchors}

    @staticmethod
    def from_saved(saved: Saved) -> "Conjugate":
        return conjugate_of(Potential.from_saved(saved["of"]), saved["anchors"])

    @cached_property
    def _anchor_offsets(self) -> Array:
        return np.sum(self.anchors**2, axis=1) / 2 - self.potential(self.anchors)

    @cached_property
    def _anchor_table(self) -> np.ndarray:
        """Times (−y, 1), the objective at each anchor. Single precision ranks them for a mean."""
        table = np.vstack([self.anchors.T, self._anchor_offsets])
        return table.astype(np.float32) if self.mean_tol > _SINGLE_ROUNDING else table

    def __call__(self, points: Array) -> Array:
        return np.concatenate([self._minimise(points[r]).values for r in self._blocks(points)])

    def gradient(self, points: Array) -> Array:
        """∇uᶜ(y) = y − x, by the envelope theorem."""
        found = [self._minimise(points[rows]).points for rows in self._blocks(points)]
        return points - np.concatenate(found)

    def minimise(self, y: Array, guesses: Array | None = None) -> Minima:
        """A guess is the start where it is better than every anchor."""
        found = [
            self._minimise(y[rows], None if guesses is None else guesses[rows])
            for rows in self._blocks(y)
        ]
        return Minima(*map(np.concatenate, zip(*found, strict=True)))

    def _blocks(self, points: Array) -> list[slice]:
        return list(row_blocks(len(points), max(self.potential.width, points.shape[1] ** 2) // 4))

    def _minimise(self, y: Array, guesses: Array | None = None) -> Minima:
        extended = np.column_stack([-y, np.ones(len(y))]).astype(self._anchor_table.dtype)
        nearest = np.concatenate(
            [
                (extended[rows] @ self._anchor_table).argmin(axis=1)
                for rows in row_blocks(len(y), len(self.anchors) // 2)
            ]
        )
        x = self.anchors[nearest]
        if guesses is None:
            return self._descend(x, y, *self._objective(x, y))
        state = self._objective(guesses, y)
        at_anchor = self._anchor_offsets[nearest] + np.einsum("ij,ij->i", y, y / 2 - x)
        worse = state[0] > at_anchor
        if worse.any():
            for whole, part in zip(state, self._objective(x[worse], y[worse]), strict=True):
                whole[worse] = part
        return self._descend(np.where(worse[:, None], x, guesses), y, *state)

    def _reach(self, y: Array) -> Array:
        """If u outgrows c there is no minimum. Out here the value is low enough to condemn it."""
        return _lengths(self.anchors).max() + _REACH * _lengths(y)

    def _objective(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self.potential.derivatives(x)
        return (
            SQUARED_EUCLIDEAN(x, y) - value,
            x - y - gradient,
            np.eye(x.shape[1]) - hessian,
        )

    def _descend(self, x: Array, y: Array, value: Array, gradient: Array, hessian: Array) -> Minima:
        """Newton's method with a trust radius for each point."""
        radius = 1 + _lengths(y) / 2
        reach, active = self._reach(y), np.arange(len(x))
        for _ in range(_MAX_STEPS):
            step = -_solve_factored(
                positive_factors(hessian[active], self._least_curvature), gradient[active]
            )
            length = np.maximum(_lengths(step), 1e-300)
            step *= np.minimum(1.0, radius[active] / length)[:, None]
            gain = -np.einsum("ij,ij->i", step, gradient[active])
            keep = (gain > max(_TOL, self.mean_tol) * (1 + np.abs(value[active]))) & (
                _lengths(x[active]) < reach[active] + 1
            )
            active, step, length = active[keep], step[keep], length[keep]
            if gain[keep].sum() <= self.mean_tol * len(x):
                break
            trial = self._objective(x[active] + step, y[active])
            better = trial[0] <= value[active] + 1e-12 * (1 + np.abs(value[active]))
            moved = active[better]
            x[moved] += step[better]
            for whole, part in zip((value, gradient, hessian), trial, strict=True):
                whole[moved] = part[better]
            radius[active[~better]] = np.minimum(radius[active], length)[~better] / 4
        return Minima(value, x, hessian)


class ConvexConjugate(Conjugate):
    """uᶜ where ½‖x‖² − u is convex by construction. Its one minimum needs no anchors."""

    _least_curvature = 1e-6

    def __call__(self, points: Array) -> Array:
        if not self.mean_tol:
            return super().__call__(points)
        convex, constant = self._convex, self.potential.polynomial.constant

        def values(rows: Array) -> Array:
            y: np.ndarray = np.asarray(rows.T, np.float32, order="C")
            return convex.legendre(y, y, 10 * self.mean_tol, _QUASI_NEWTON_STEPS)[0]

        parts = np.array_split(points, 2 + len(points) // _QUASI_NEWTON_ROWS)
        conjugates = np.concatenate(in_parallel(values, [part for part in parts if len(part)]))
        return np.sum(points**2, axis=1) / 2 - conjugates - constant

    @cached_property
    def _convex(self) -> Convex:
        return Convex.from_potential(self.potential)

    def _minimise(self, y: Array, guesses: Array | None = None) -> Minima:
        start = np.ascontiguousarray((y if guesses is None else guesses).T)
        x = self._convex.legendre(y.T, start, _NEWTON_RANGE, _QUASI_NEWTON_STEPS)[1].T.copy()
        return self._descend(x, y, *self._objective(x, y))

    def _reach(self, y: Array) -> Array:
        return np.full(len(y), np.inf)


def conjugate_of(potential: Potential, anchors: Array) -> Conjugate:
    """A potential that comes with no anchors is convex by construction."""
    return (Conjugate if len(anchors) else ConvexConjugate)(potential, anchors)


def c_transform(potential: Potential, anchors: Array) -> Potential | Conjugate:
    """uᶜ, in closed form where u is a quadratic with a monotone map."""
    u = potential.polynomial
    identity = np.eye(len(u.linear))
    jacobian = identity - 2 * u.quadratic
    if potential.terms or not np.isfinite(jacobian).all() or np.linalg.eigvalsh(jacobian)[0] <= 0:
        return conjugate_of(potential, anchors)
    inverse = np.linalg.inv(jacobian)
    linear = -inverse @ u.linear
    constant = float(u.linear @ linear) / 2 - u.constant
    return Potential(Quadratic(constant, linear, (identity - inverse) / 2))


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def positive_factors(matrices: Array, least: float = _LEAST_CURVATURE) -> Array:
    """Lower Cholesky factors of (n, d, d) matrices, with small or negative pivots raised."""
    rest = matrices.transpose(1, 2, 0).copy()  # the points last, so that every slice is contiguous
    factors = np.zeros_like(rest)
    scale = np.maximum(np.abs(rest.diagonal()).max(axis=1), 1.0)
    for j in range(len(rest)):
        column = rest[j:, j]
        # As in Gill and Murray's factorisation, the pivot also bounds the entries below it.
        bound = np.square(column).max(axis=0) / scale
        column[0] = np.maximum(np.maximum(np.abs(column[0]), bound), least)
        factors[j:, j] = column / np.sqrt(column[0])
        rest[j + 1 :, j + 1 :] -= factors[j + 1 :, None, j] * factors[None, j + 1 :, j]
    return factors.transpose(2, 0, 1)


def _solve_factored(factors: Array, vectors: Array) -> Array:
    """(LLᵀ)⁻¹v for each point. NumPy has no triangular solve over a stack of matrices."""
    lower, result = factors.transpose(1, 2, 0), vectors.T.copy()
    for j in range(len(lower)):
        result[j] /= lower[j, j]
        result[j + 1 :] -= lower[j + 1 :, j] * result[j]
    for j in reversed(range(len(lower))):
        result[j] /= lower[j, j]
        result[:j] -= lower[j, :j] * result[j]
    return result.T

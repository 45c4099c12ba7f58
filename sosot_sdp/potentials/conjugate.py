"""The c-transform uᶜ(y) = min over x of c(x, y) − u(x), and the x that attains it.

Where u is not concave enough the objective has several minima, and one that is only local would
inflate the semi-dual and reward the wrong u. So the search starts from the best of many anchors,
which stand for μ's support, and only ever descends from there.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.aligned_cost import AlignedCost
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.potentials.features import Quadratic
from sosot_sdp.potentials.features.base import Saved
from sosot_sdp.potentials.legendre import legendre
from sosot_sdp.potentials.potential import Potential

_NEWTON_STEPS, _QUASI_NEWTON_STEPS = 40, 150
_NEWTON_DIMENSION = 24  # above which one Hessian costs more than all of L-BFGS's steps
_REACH, _TOL = 10.0, 1e-20
# A mean that is wanted no closer than this is found in single precision, with no Hessians.
_SINGLE_ROUNDING = 1e-7
# The objective's Hessian is raised to this: a little if it is convex, and more if it may be not.
_LEAST_CURVATURES = 1e-6, 0.02
_ANCHORS = 250  # at most under another cost, whose table is no matrix product
_PART_ROWS = 4000  # that one thread takes at a time


class Minima(NamedTuple):
    """For (n, d) points y: uᶜ(y) (n,), and the minimisers (n, d)."""

    values: Array
    points: Array


@dataclass(frozen=True, eq=False)
class Conjugate:
    """uᶜ, searched from (a, d) `anchors`. It has none if ½‖x‖² − u is convex by construction.

    By default each point is found to rounding. With `mean_tol`, only their mean value is wanted,
    and to that accuracy. `cost` is as u's own side sees it, and by default ½‖x − y‖².
    """

    potential: Potential
    anchors: Array
    mean_tol: float = 0.0
    cost: AlignedCost | None = None

    @property
    def kernel(self) -> Kernel | None:
        return self.potential.kernel

    def saved(self) -> Saved:
        return {"kind": "conjugate", "of": self.potential.saved(), "anchors": self.anchors}

    @classmethod
    def from_saved(cls, saved: Saved) -> "Conjugate":
        return cls(Potential.from_saved(saved["of"]), saved["anchors"])

    def __call__(self, points: Array) -> Array:
        return self.minimise(points).values

    def gradient(self, points: Array) -> Array:
        """y − x, which for a quadratic cost is ∇uᶜ(y) by the envelope theorem."""
        return points - self.minimise(points).points

    def minimise(self, y: Array, guesses: Array | None = None) -> Minima:
        """A guess is the start where it is better than every anchor."""
        starts = self._starts(y, guesses)
        if self.cost and (count := self.cost.alignment.covariates):
            starts = np.hstack([starts[:, :-count], y[:, -count:]])  # where they then stay
        is_rough = self.mean_tol > _SINGLE_ROUNDING and not self._other_cost
        if is_rough or (y.shape[1] > _NEWTON_DIMENSION and not len(self.anchors)):
            parts = [slice(start, start + _PART_ROWS) for start in range(0, len(y), _PART_ROWS)]
            tol, precision = (10 * self.mean_tol, np.float32) if is_rough else (1e-14, np.float64)
            search = partial(self._quasi_newton, tol=tol, precision=precision)
            found = in_parallel(lambda rows: search(starts[rows], y[rows]), parts)
        else:
            width = max(self.potential.width, y.shape[1] ** 2) // 4
            found = [self._newton(starts[rows], y[rows]) for rows in row_blocks(len(y), width)]
        return Minima(*map(np.concatenate, zip(*found, strict=True)))

    @property
    def _other_cost(self) -> AlignedCost | None:
        """The cost, if it is not quadratic."""
        return None if self.cost is None or self.cost.is_quadratic else self.cost

    @cached_property
    def _convex(self) -> Potential:
        """φ = ½‖x‖² − u, whose Legendre transform gives uᶜ = ½‖y‖² − φ*."""
        u = self.potential.polynomial
        polynomial = Quadratic(-u.constant, -u.linear, np.eye(len(u.linear)) / 2 - u.quadratic)
        return Potential(
            polynomial, tuple(t.weighted(-t.coefficients) for t in self.potential.terms)
        )

    @cached_property
    def _anchor_table(self) -> Array:
        """Times (−y, 1), φ(x) − xᵀy at each anchor x."""
        return np.vstack([self.anchors.T, self._convex.evaluate(self.anchors.T)[0]])

    def _starts(self, y: Array, guesses: Array | None) -> Array:
        if not len(self.anchors):
            return y if guesses is None else guesses
        if cost := self._other_cost:
            return self._cheapest(cost, y, guesses)
        extended = np.column_stack([-y, np.ones(len(y))])
        blocks = row_blocks(len(y), len(self.anchors) // 2)
        best = np.concatenate([(extended[r] @ self._anchor_table).argmin(axis=1) for r in blocks])
        if guesses is None:
            return self.anchors[best]
        at_guesses = self._convex.evaluate(guesses.T)[0] - _dots(guesses, y)
        is_worse = at_guesses > _dots(extended, self._anchor_table.T[best])
        return np.where(is_worse[:, None], self.anchors[best], guesses)

    def _cheapest(self, cost: AlignedCost, y: Array, guesses: Array | None) -> Array:
        anchors = self.anchors[:: -(-len(self.anchors) // _ANCHORS)]
        values, starts = (
            self.potential(anchors)[:, None],
            np.array(y if guesses is None else guesses),
        )
        for rows in row_blocks(len(y), len(anchors)):
            table = cost.matrix(anchors, y[rows]) - values
            own = cost(starts[rows], y[rows]) - self.potential(starts[rows])
            is_worse = ~(own <= table.min(axis=0))
            starts[rows][is_worse] = anchors[table.argmin(axis=0)[is_worse]]
        return starts

    def _reach(self, y: Array) -> Array:
        """If u outgrows c there is no minimum. Out here the value is low enough to condemn it."""
        extent = _lengths(self.anchors).max() if len(self.anchors) else np.inf
        return extent + _REACH * _lengths(y)

    def _quasi_newton(self, x: Array, y: Array, tol: float, precision: type) -> Minima:
        start: Array = np.asarray(x.T, precision, order="C")
        columns: Array = np.asarray(y.T, precision, order="C")
        reach = float(self._reach(y).max())
        values, points = legendre(
            self._convex.evaluate, columns, start, tol, _QUASI_NEWTON_STEPS, reach
        )
        return Minima(_dots(y, y) / 2 - values, np.array(points.T, np.float64, order="C"))

    def _objective(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self.potential.derivatives(x)
        if cost := self._other_cost:
            with np.errstate(over="ignore", invalid="ignore"):  # such a step is refused
                slopes, bends = cost.derivatives(x, y)
                return cost(x, y) - value, slopes - gradient, bends - hessian
        return SQUARED_EUCLIDEAN(x, y) - value, x - y - gradient, np.eye(x.shape[1]) - hessian

    def _newton(self, x: Array, y: Array) -> Minima:
        """Newton's method with a trust radius for each point."""
        is_convex = not len(self.anchors)
        if is_convex:  # L-BFGS cannot go astray then, and its steps are cheaper
            x = self._quasi_newton(x, y, _SINGLE_ROUNDING, np.float64).points
        x, least = x.copy(), _LEAST_CURVATURES[not is_convex]
        value, gradient, hessian = self._objective(x, y)
        radius, reach, active = 1 + _lengths(y) / 2, self._reach(y), np.arange(len(x))
        for _ in range(_NEWTON_STEPS):
            step = -_solve_factored(positive_factors(hessian[active], least), gradient[active])
            length = np.maximum(_lengths(step), 1e-300)
            step *= (np.minimum(radius[active], length) / length)[:, None]
            gain = -_dots(step, gradient[active])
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
        return Minima(value, x)


def c_transform(
    potential: Potential, anchors: Array, cost: AlignedCost | None = None
) -> Potential | Conjugate:
    """uᶜ, in closed form where u and the cost are quadratic, and the map is monotone."""
    u = potential.polynomial
    identity = np.eye(len(u.linear))
    jacobian = identity - 2 * u.quadratic
    is_quadratic = not potential.terms and (cost is None or cost.is_quadratic)
    if not (is_quadratic and np.isfinite(jacobian).all() and np.linalg.eigvalsh(jacobian)[0] > 0):
        return Conjugate(potential, anchors, cost=cost)
    inverse = np.linalg.inv(jacobian)
    linear = -inverse @ u.linear
    constant = float(u.linear @ linear) / 2 - u.constant
    return Potential(Quadratic(constant, linear, (identity - inverse) / 2))


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


def _lengths(rows: Array) -> Array:
    return np.sqrt(_dots(rows, rows))


def positive_factors(matrices: Array, least: float) -> Array:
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

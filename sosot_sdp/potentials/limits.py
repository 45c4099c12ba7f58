"""Holding a map in a box, and one column below another, so that it stays monotone and continuous.

Clipping each column would not. With T = ∇φ, the held map is the gradient of (φ* + the box's
indicator)*: the y in the box that maximises xᵀy − φ*(y). It equals T wherever T is in the box.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.conjugate import positive_factors
from sosot_sdp.potentials.features.base import Derivatives

Function: TypeAlias = Callable[[Array], Derivatives]
# From (rows, their points) to the objective there, Newton's next points, and the images.
Newton: TypeAlias = Callable[[np.ndarray, Array], tuple[Array, Array, Array]]

_STEPS, _TOL, _LEAST_PIVOT = 100, 1e-9, 1e-6
_SECANT_STEPS = 40  # which cost about as much as Newton's method does
_BLOCK_PIVOTS = 6  # after which one bound changes at a time, which cannot cycle


@dataclass(frozen=True, eq=False)
class Limits:
    """Where the two sides lie. Each array is (2 sides, low and high, d).

    Attributes:
        boxes: what holds the images on each side. A side with no limit has infinities.
        reach: beyond this, a point is far from that side's data.
        is_convex: whether the potentials are. If not, images are only clipped.
        orders: none, or for each side (k, d) normals n with n·y ≥ 0. Each holds one column below
            another, and no column is lowered after one below it.
    """

    boxes: Array
    reach: Array
    is_convex: bool = True
    orders: tuple[Array, ...] = ()

    def divided(self, units: Array) -> "Limits":
        """For columns that are divided by (d,) `units`."""
        orders = tuple(normals * units for normals in self.orders)
        return Limits(self.boxes / units, self.reach / units, self.is_convex, orders)

    def widened(self, count: int) -> "Limits":
        """For points with that many more columns, which have no limits."""
        if not count:
            return self
        extra = np.tile([[-np.inf], [np.inf]], (2, 1, count))
        boxes, reach = (np.concatenate([own, extra], axis=2) for own in (self.boxes, self.reach))
        orders = tuple(np.pad(normals, ((0, 0), (0, count))) for normals in self.orders)
        return Limits(boxes, reach, self.is_convex, orders)

    def faces(self, side: int) -> tuple[Array, Array, Array]:
        """(k, d) normals, and the (k,) low and high between which that side lies along them."""
        low, high = self.boxes[side]
        # A column that is pinned to one value is only clipped: the map barely moves it.
        held = (low < high) & (np.isfinite(low) | np.isfinite(high))
        orders = self.orders[side] if self.orders else np.empty((0, len(low)))
        zeros = np.zeros(len(orders))
        normals = np.vstack([np.eye(len(low))[held], orders])
        return normals, np.r_[low[held], zeros], np.r_[high[held], zeros + np.inf]

    def clipped(self, side: int, points: Array) -> Array:
        """(n, d) points, moved inside one column at a time."""
        points = points.clip(*self.boxes[side])
        for normal in self.orders[side] if self.orders else ():
            a, b = normal.argmin(), normal.argmax()
            points[:, a] = np.minimum(points[:, a], points[:, b] * (normal[b] / -normal[a]))
        return points


@dataclass(frozen=True)
class Slab:
    """The y with low ≤ normals y ≤ high, for (k, d) unit normals."""

    normals: Array
    low: Array
    high: Array

    def hold_gradient(
        self, convex: Function, gradient: Callable[[Array], Array], x: Array
    ) -> Array:
        """The held ∇φ at (n, d) points: ∇φ(x − n), for the n that minimises φ(x − n) + σ(n).

        σ is the slab's support function. `gradient` is ∇φ alone, which settles most points.
        """
        start, images, hard = self._by_secants(gradient, x)

        def newton(rows: np.ndarray, pushes: Array) -> tuple[Array, Array, Array]:
            shifts = pushes @ self.normals
            value, image, jacobian = convex(x[hard[rows]] - shifts)
            jacobian = _positive(jacobian)
            aim = self._pushes(jacobian, image + _times(jacobian, shifts))
            support = pushes * np.where(pushes > 0, self.high, np.where(pushes < 0, self.low, 0))
            return value + support.sum(axis=1), aim, image

        if len(hard):
            images[hard] = _descend(newton, start[hard])
        return images

    def hold_conjugate(self, convex: Function, x: Array, start: Array) -> Array:
        """The y in the slab that minimises φ(y) − xᵀy, from (n, d) points `start` inside it."""

        def newton(rows: np.ndarray, y: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = convex(y)
            jacobian = np.asarray(np.linalg.inv(_positive(hessian)), np.float64)
            free = y + _times(jacobian, x[rows] - gradient)
            aim = free - _times(jacobian, self._pushes(jacobian, free) @ self.normals)
            return value - np.einsum("ij,ij->i", x[rows], y), aim, y

        return _descend(newton, start)

    def _by_secants(
        self, gradient: Callable[[Array], Array], x: Array
    ) -> tuple[Array, Array, np.ndarray]:
        """The best pushes by Barzilai and Borwein's method, the images, and the unsettled rows."""
        pushes, rows, images = np.zeros((len(x), len(self.low))), np.arange(len(x)), gradient(x)
        best, least = pushes.copy(), np.full(len(x), np.inf)
        along, steps = apply_rows(self.normals, images), np.ones((len(x), 1))
        for turn in range(_SECANT_STEPS + 1):
            misses = np.abs(along - (along + pushes).clip(self.low, self.high)).max(axis=1)
            best[rows[misses < least[rows]]] = pushes[misses < least[rows]]
            least[rows] = np.minimum(misses, least[rows])
            rows, pushes, along, steps = (a[misses > _TOL] for a in (rows, pushes, along, steps))
            if turn == _SECANT_STEPS or not len(rows):
                break
            free = along + pushes / steps
            moves = steps * (free - free.clip(self.low, self.high)) - pushes
            pushes = pushes + moves
            images[rows] = gradient(x[rows] - apply_rows(self.normals.T, pushes))
            before, along = along, apply_rows(self.normals, images[rows])
            squares, bends = (np.sum(moves * a, 1, keepdims=True) for a in (moves, before - along))
            steps = np.clip(squares / np.maximum(bends, 1e-300), 1e-3, 10 * steps)
        return best, images, rows

    def _pushes(self, jacobians: Array, free: Array) -> Array:
        """(n, k) multipliers p that bring free − J normalsᵀp into the slab, by pivoting."""
        matrices, free = self.normals @ jacobians @ self.normals.T, free @ self.normals.T
        faces = (free > self.high).astype(int) - (free < self.low)
        pushes, rows, identity = np.zeros(free.shape), np.arange(len(free)), np.eye(len(self.low))
        for turn in range(_STEPS):
            face, matrix = faces[rows], matrices[rows]
            excess = free[rows] - np.where(
                face > 0, self.high, np.where(face < 0, self.low, free[rows])
            )
            system = np.where((face[:, :, None] * face[:, None, :]) != 0, matrix, 0)
            system += (
                identity * np.where(face == 0, 1, 1e-12 * np.einsum("nii->ni", matrix))[:, None]
            )
            push: np.ndarray = np.linalg.solve(system, excess[:, :, None])[:, :, 0]
            pushes[rows] = push
            held = free[rows] - _times(matrix, push)
            crossed = (held > self.high).astype(int) - (held < self.low)
            wanted = np.where(face == 0, crossed, face * (face * push >= 0))
            differs = wanted != face
            if turn >= _BLOCK_PIVOTS:
                differs &= np.cumsum(differs, axis=1) == 1
            faces[rows] = np.where(differs, wanted, face)
            if not len(rows := rows[differs.any(axis=1)]):
                break
        return np.where(faces * pushes > 0, pushes, 0)


def _descend(newton: Newton, start: Array) -> Array:
    """Newton's method with a step length for each point. Returns the last images."""
    points, rows = start.copy(), np.arange(len(start))
    values, aims, images = (part.copy() for part in newton(rows, points))
    lengths = np.ones(len(start))
    for _ in range(_STEPS):
        steps = lengths[rows, None] * (aims[rows] - points[rows])
        moving = np.abs(steps).max(axis=1) > _TOL * (1 + np.abs(points[rows]).max(axis=1))
        if not len(rows := rows[moving]):
            break
        trial = points[rows] + steps[moving]
        found = newton(rows, trial)
        better = found[0] <= values[rows] + 1e-13 * (1 + np.abs(values[rows]))
        for whole, part in zip((points, values, aims, images), (trial, *found), strict=True):
            whole[rows[better]] = part[better]
        lengths[rows] = np.where(better, np.minimum(1, 4 * lengths[rows]), lengths[rows] / 3)
    # The digits past the tolerance would depend on the other rows.
    return np.round(images, 10)


def _positive(matrices: Array) -> Array:
    factors = positive_factors(matrices, _LEAST_PIVOT)
    return factors @ factors.mT


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nab,nb->na", matrices, vectors)

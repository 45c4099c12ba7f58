"""The ground cost between aligned points: c, less the Gaussian potentials, over s²."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.alignment import Alignment


@dataclass(frozen=True, eq=False)
class AlignedCost:
    """c′(x, y), for x on `side` and y on the other. For a quadratic cost it is ½‖x − y‖²."""

    alignment: Alignment
    side: int

    @property
    def is_quadratic(self) -> bool:
        return self.alignment.is_quadratic

    def __call__(self, x: Array, y: Array) -> Array:
        """At (n, d) pairs, of shape (n,)."""
        if self.is_quadratic:
            return np.sum((x - y) ** 2, axis=1) / 2
        (x, u), (y, v) = self._restored(x, y)
        return (self.alignment.cost.value(self._sign * (x - y)) - u - v) / self.alignment.scale**2

    def matrix(self, x: Array, y: Array) -> Array:
        """The (n, m) matrix c′(xᵢ, yⱼ)."""
        if self.is_quadratic:
            return cdist(x, y, "sqeuclidean") / 2
        ((x, u), (y, v)), cost = self._restored(x, y), self.alignment.cost
        table = map_blocks(lambda rows: cost.matrix(rows, self._sign * y), self._sign * x, y.size)
        return (table - u[:, None] - v) / self.alignment.scale**2

    def derivatives(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Its (n, d) gradient and its Hessian in x, which is (n, d, d) or (d, d)."""
        identity, alignment, side = np.eye(x.shape[1]), self.alignment, self.side
        if self.is_quadratic or alignment.metric is None:
            return x - y, identity
        x, back = alignment.restore(side, x), alignment.inverse_root(side)
        moves = self._sign * (x - alignment.restore(1 - side, y))
        slopes = self._sign * alignment.cost.slopes(moves) - alignment.gaussian_gradient(side, x)
        bends = back.T @ (alignment.cost.hessians(moves) - alignment.metric) @ back
        return apply_rows(back.T, slopes) / alignment.scale, identity + bends

    def image(self, x: Array, gradient: Array) -> Array:
        """The y at which its gradient in x is the potential's (n, d) `gradient`.

        Where h is nearly flat, a small error in that would throw y far out, or leave none. So y is
        held within its side's extent, times any factor by which x lies outside its own.
        """
        alignment, side = self.alignment, self.side
        if self.is_quadratic or alignment.extents is None:
            return x - gradient
        x, own = alignment.restore(side, x), apply_rows(alignment.roots[side].T, gradient)
        whole = alignment.gaussian_gradient(side, x) + alignment.scale * own
        with np.errstate(over="ignore", invalid="ignore"):
            y = alignment.cost.move(side, x, whole)
        centre, offsets = alignment.means[1 - side], x - alignment.means[side]
        factors = np.max(offsets[:, None] / alignment.extents[side], axis=(1, 2), initial=1.0)
        low, high = centre + alignment.extents[1 - side][:, None] * factors[:, None]
        steepest = np.abs(whole).max(axis=1, keepdims=True) + 1e-300
        y = np.where(
            np.isfinite(y), y, x - 2 * (high - low + np.abs(x - centre)) * whole / steepest
        )
        return alignment.align(1 - side, y.clip(low, high))

    @property
    def _sign(self) -> int:
        return 1 - 2 * self.side

    def _restored(self, x: Array, y: Array) -> list[tuple[Array, Array]]:
        """Each in the user's units, with its Gaussian potential."""
        points = [
            (k, self.alignment.restore(k, p)) for k, p in ((self.side, x), (1 - self.side, y))
        ]
        return [(p, self.alignment.gaussian_potential(k, p)) for k, p in points]

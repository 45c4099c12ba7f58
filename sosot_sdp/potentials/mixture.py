"""Non-negative sums of convex functions, as a space of potentials."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.potential import Potential


@dataclass(frozen=True, eq=False)
class ConvexSums:
    """φ = Σ wₖφₖ(z) + ½ Σ aᵢzᵢ² + bᵀz in z = basis·x, and ½‖x‖² across the basis.

    The weights are (w, a, b) = origin + θ/units, and φ is convex while they are above `floors`.

    Attributes:
        basis: (k, d) orthonormal rows.
        origin: weights that are strictly above the floors.
        units: each weight's root mean square effect on the map.
    """

    functions: tuple[Convex, ...]
    basis: Array
    origin: Array
    units: Array
    floors: Array

    @property
    def dimension(self) -> int:
        return self.basis.shape[1]

    @property
    def size(self) -> int:
        return len(self.origin)

    def potential(self, theta: Array) -> Potential:
        """u = ½‖x‖² − φ. A solver's rounding below a floor is undone, so φ is always convex."""
        weights = np.maximum(self.origin + theta / self.units, self.floors)
        inside = mixed(self.functions, weights).composed(self.basis)
        across = np.eye(self.dimension) - self.basis.T @ self.basis
        return Convex(inside.matrix + across, inside.linear, inside.terms).potential()

    def table(self, points: Array, order: int) -> Array:
        """The derivative in θ of u (n, size), ∇u (n, d, size) or ∇²u (n, d, d, size)."""
        table = weight_tables(self.functions, points @ self.basis.T)[order] / -self.units
        for axis in range(1, order + 1):
            table = np.moveaxis(np.tensordot(self.basis, table, (0, axis)), 0, axis)
        return table


def mixed(functions: tuple[Convex, ...], weights: Array) -> Convex:
    """Σ wₖφₖ + ½ Σ aᵢzᵢ² + bᵀz, for the weights (w, a, b)."""
    axes, linear = np.split(weights[len(functions) :], 2)
    return Convex.sum([*functions, Convex(np.diag(axes), linear)], [*weights[: len(functions)], 1])


def weight_tables(
    functions: tuple[Convex, ...], z: Array, frames: Array | None = None
) -> tuple[Array, Array, Array]:
    """What each of the m weights multiplies in `mixed`, with its gradient and Hessian.

    The shapes are (n, m), (n, r, m) and (n, r, r, m). The derivatives are along the columns of the
    (n, k, r) `frames`, or along the axes.
    """
    count, dimension = z.shape
    frames = np.tile(np.eye(dimension), (count, 1, 1)) if frames is None else frames
    own, across = [f.derivatives(z) for f in functions], frames.mT
    values = np.column_stack([*(value for value, _, _ in own), z**2 / 2, z])
    slopes = [across @ gradient[:, :, None] for _, gradient, _ in own]
    bends = [(across @ hessian @ frames)[..., None] for _, _, hessian in own]
    squares = across[:, :, None, :] * across[:, None, :, :]
    return (
        values,
        np.concatenate([*slopes, across * z[:, None, :], across], axis=2),
        np.concatenate([*bends, squares, np.zeros_like(squares)], axis=3),
    )

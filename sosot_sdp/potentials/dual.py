"""A pair of potentials, as functions in the user's units."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.potentials.conjugate import Conjugate, c_transform
from sosot_sdp.potentials.potential import Potential

AlignedPotential: TypeAlias = Potential | Conjugate


@dataclass(frozen=True, eq=False)
class DualPotentials(Versioned):
    """Potentials for the source (side 0) and the target (side 1), in the units of `alignment`.

    Points are divided by the (d,) `scales` first, if there are any.
    """

    alignment: Alignment
    aligned: tuple[AlignedPotential, ...]
    scales: Array | None = None
    ground_cost: Cost = SQUARED_EUCLIDEAN

    @classmethod
    def from_one_side(
        cls,
        alignment: Alignment,
        potential: Potential,
        side: int,
        anchors: Array,
        scales: Array | None = None,
    ) -> "DualPotentials":
        """That side's potential, with its c-transform for the other."""
        pair = (potential, c_transform(potential, anchors))
        return cls(alignment, pair[::-1] if side else pair, scales)

    def scaled(self, points: Array) -> Array:
        return points if self.scales is None else points / self.scales

    def cost(self, x: Array, y: Array) -> Array:
        """c at (n, d) pairs."""
        return self.ground_cost.value(self.scaled(x - y))

    def potential(self, side: int, points: Array) -> Array:
        """u or v at (n, d) points, of shape (n,)."""
        alignment, points = self.alignment, self.scaled(points)
        aligned = self.aligned[side](alignment.align(side, points))
        return alignment.gaussian_potential(side, points) + alignment.scale**2 * aligned

    def jacobian(self, side: int, points: Array) -> Array:
        """The (n, d, d) derivative of `move`, by central differences."""
        root = self.alignment.roots[side] / self.alignment.scale
        steps = 1e-5 / np.linalg.norm(self.scaled(root), axis=0)
        changes = [
            self.move(side, points + h) - self.move(side, points - h) for h in np.diag(steps)
        ]
        return np.stack(changes, axis=2) / (2 * steps)

    def move(self, side: int, points: Array) -> Array:
        """T or its inverse at (n, d) points."""
        aligned = self.alignment.align(side, self.scaled(points))
        gradient, span = self.aligned[side].gradient(aligned), self.alignment.spans[side]
        if span.shape[1] < len(span):
            # Across a flat cloud the data say nothing of the gradient, and `restore` magnifies it.
            gradient = apply_rows(span @ span.T, gradient)
        moved = self.alignment.restore(1 - side, self.ground_cost.move(side, aligned, gradient))
        return moved if self.scales is None else moved * self.scales

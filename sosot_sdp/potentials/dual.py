"""The potentials that a fit answers with, in the user's units."""

from dataclasses import dataclass
from typing import TypeAlias

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.data.alignment import Alignment
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.potential import Potential

AlignedPotential: TypeAlias = Potential | Conjugate


@dataclass(frozen=True, eq=False)
class DualPotentials(Versioned):
    """Aligned potentials for the source (side 0) and the target (side 1), with their alignment."""

    alignment: Alignment
    aligned: tuple[AlignedPotential, ...]

    @classmethod
    def from_one_side(
        cls, alignment: Alignment, potential: Potential, side: int, anchors: Array
    ) -> "DualPotentials":
        """That side's potential, with its c-transform for the other."""
        pair = (potential, Conjugate(potential, anchors))
        return cls(alignment, pair[::-1] if side else pair)

    def potential(self, side: int, points: Array) -> Array:
        """u or v at (n, d) points, of shape (n,)."""
        alignment = self.alignment
        aligned = self.aligned[side](alignment.align(side, points))
        return alignment.gaussian_potential(side, points) + alignment.scale**2 * aligned

    def move(self, side: int, points: Array) -> Array:
        """T or its inverse at (n, d) points."""
        aligned = self.alignment.align(side, points)
        gradient, span = self.aligned[side].gradient(aligned), self.alignment.spans[side]
        if span.shape[1] < len(span):
            # Across a flat cloud the data say nothing of the gradient, and `restore` magnifies it.
            gradient = apply_rows(span @ span.T, gradient)
        return self.alignment.restore(1 - side, aligned - gradient)

"""The potentials that a fit answers with, in the user's units."""

from dataclasses import dataclass
from typing import TypeAlias

from ..potentials import Potential, apply_rows
from ..validation import Array
from .alignment import Alignment
from .conjugate import Conjugate
from .expansion import Expansion

AlignedPotential: TypeAlias = Potential | Expansion | Conjugate


@dataclass(frozen=True, eq=False)
class Answer:
    """Aligned potentials for the source (side 0) and the target (side 1), with their alignment."""

    alignment: Alignment
    aligned: tuple[AlignedPotential, ...]

    @classmethod
    def from_one_side(
        cls, alignment: Alignment, potential: Expansion, side: int, anchors: Array
    ) -> "Answer":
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

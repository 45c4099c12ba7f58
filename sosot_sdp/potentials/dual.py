"""A pair of potentials, as functions of the points that were fitted."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.potentials.conjugate import Conjugate, c_transform
from sosot_sdp.potentials.features.base import Derivatives
from sosot_sdp.potentials.limits import Limits, Slab
from sosot_sdp.potentials.potential import Potential

AlignedPotential: TypeAlias = Potential | Conjugate


@dataclass(frozen=True, eq=False)
class DualPotentials:
    """Potentials for the source (side 0) and the target (side 1), in the units of `alignment`.

    `shift` is added to u and taken from v.
    """

    alignment: Alignment
    aligned: tuple[AlignedPotential, ...]
    ground_cost: Cost = SQUARED_EUCLIDEAN
    shift: float = 0.0

    @classmethod
    def from_one_side(
        cls,
        alignment: Alignment,
        potential: Potential,
        side: int,
        anchors: Array,
    ) -> "DualPotentials":
        """That side's potential, with its c-transform for the other."""
        pair = (potential, c_transform(potential, anchors))
        return cls(alignment, pair[::-1] if side else pair)

    def for_means(self, tol: float) -> "DualPotentials":
        """The same for means alone: a value of uᶜ converges long before its minimiser."""
        tol = max(tol, 2e-7)
        rough = (replace(p, mean_tol=tol) if isinstance(p, Conjugate) else p for p in self.aligned)
        return replace(self, aligned=tuple(rough))

    def cost(self, x: Array, y: Array) -> Array:
        """c at (n, d) pairs."""
        return self.ground_cost.value(x - y)

    def potential(self, side: int, points: Array) -> Array:
        """u or v at (n, d) points, of shape (n,)."""
        alignment = self.alignment
        aligned = self.aligned[side](alignment.align(side, points))
        whole = alignment.gaussian_potential(side, points) + alignment.scale**2 * aligned
        return whole + (1 - 2 * side) * self.shift

    def jacobian(self, side: int, points: Array) -> Array:
        """The (n, d, d) derivative of `move` with no limits, for the quadratic cost."""
        own, root = self.aligned[side], self.alignment.roots[side]
        aligned, span = self.alignment.align(side, points), self.alignment.spans[side]
        identity, onto = np.eye(len(root)), span @ span.T
        if isinstance(own, Conjugate):
            hessians = own.potential.derivatives(own.minimise(aligned).points)[2]
            hessians = identity - np.linalg.pinv(identity - hessians, hermitian=True)
        else:
            hessians = own.derivatives(aligned)[2]
        return root @ (identity - onto @ hessians) @ root

    def move(self, side: int, points: Array, limits: Limits | None = None) -> Array:
        """T or its inverse at (n, d) points, with the images held within any `limits`."""
        aligned = self.alignment.align(side, points)
        moved = self._image(side, aligned, self.aligned[side].gradient(aligned))
        if limits is None:
            return moved
        normals, low, high = faces = limits.faces(1 - side)
        along = apply_rows(normals, moved)
        outside = np.flatnonzero(((along < low) | (along > high)).any(axis=1))
        if limits.is_convex:
            for rows in row_blocks(len(outside), max(32, moved.shape[1] ** 2 // 4)):
                held = outside[rows]
                start = limits.clipped(1 - side, moved[held])
                moved[held] = self._held(side, aligned[held], start, *faces)
        return limits.clipped(1 - side, moved)

    def _image(self, side: int, aligned: Array, gradient: Array) -> Array:
        span = self.alignment.spans[side]
        if span.shape[1] < len(span):
            # Across a flat cloud the data say nothing of the gradient, and `restore` magnifies it.
            gradient = apply_rows(span @ span.T, gradient)
        return self.alignment.restore(1 - side, self.ground_cost.move(side, aligned, gradient))

    def _held(
        self, side: int, aligned: Array, clipped: Array, faces: Array, low: Array, high: Array
    ) -> Array:
        """The images of aligned points that the map takes past some `faces`."""
        alignment, own = self.alignment, self.aligned[side]
        normals = alignment.scale * faces @ alignment.roots[side]
        lengths = np.linalg.norm(normals, axis=1)
        ends = (np.array([low, high]) - faces @ alignment.means[1 - side]) / lengths
        slab, identity = Slab(normals / lengths[:, None], *ends), np.eye(aligned.shape[1])
        potential = own.potential if isinstance(own, Conjugate) else own
        span = alignment.spans[1 - side if isinstance(own, Conjugate) else side]
        onto = span @ span.T if span.shape[1] < len(span) else identity

        def convex(points: Array) -> Derivatives:
            parts = (
                potential.derivatives(points[rows] @ onto)
                for rows in row_blocks(len(points), potential.width // 2)
            )
            value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
            squares = np.einsum("ij,ij->i", points, points)
            return squares / 2 - value, points - gradient @ onto, identity - onto @ hessian @ onto

        def gradient(points: Array) -> Array:
            return points - apply_rows(onto, potential.gradient(apply_rows(onto, points)))

        if isinstance(own, Conjugate):
            start = alignment.align(1 - side, clipped)
            images = slab.hold_conjugate(convex, aligned, start)
        else:
            images = slab.hold_gradient(convex, gradient, aligned)
        return alignment.restore(1 - side, images)

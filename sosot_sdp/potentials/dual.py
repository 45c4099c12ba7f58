"""A pair of potentials, as functions of the points that were fitted."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.errors import AccuracyWarning, warn
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.aligned_cost import AlignedCost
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

    `ground_cost` is that of a dense SDP, whose points are not aligned. Any other is the
    alignment's. `shift` is added to u and taken from v.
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
        pair = (potential, c_transform(potential, anchors, AlignedCost(alignment, side)))
        return cls(alignment, pair[::-1] if side else pair)

    def for_means(self, tol: float) -> "DualPotentials":
        """The same for means alone: a value of uᶜ converges long before its minimiser."""
        tol = max(tol, 2e-7)
        rough = (replace(p, mean_tol=tol) if isinstance(p, Conjugate) else p for p in self.aligned)
        return replace(self, aligned=tuple(rough))

    @property
    def user_cost(self) -> Cost:
        """The ground cost, between points as they are given."""
        return self.ground_cost if self.alignment.metric is None else self.alignment.cost

    def cost(self, x: Array, y: Array) -> Array:
        """c at (n, d) pairs."""
        return self.user_cost.value((x - y)[:, : len(self.alignment.roots[0])])

    def potential(self, side: int, points: Array) -> Array:
        """u or v at (n, d) points, of shape (n,)."""
        alignment = self.alignment
        aligned = self.aligned[side](alignment.align(side, points)) * alignment.radii(points) ** 2
        whole = alignment.gaussian_potential(side, points) + alignment.scale**2 * aligned
        return whole + (1 - 2 * side) * self.shift

    def jacobian(self, side: int, points: Array) -> Array:
        """The (n, d, d) derivative of `move` with no limits, for a quadratic cost."""
        own, root, metric = (
            self.aligned[side],
            self.alignment.root(side, points),
            self.alignment.metric,
        )
        aligned, span = self.alignment.align(side, points), self.alignment.spans[side]
        identity, onto, moved = np.eye(len(span)), span @ span.T, slice(len(span))
        if isinstance(own, Conjugate):
            hessians = own.potential.derivatives(own.minimise(aligned).points)[2][:, moved, moved]
            hessians = identity - np.linalg.pinv(identity - hessians, hermitian=True)
        else:
            hessians = own.derivatives(aligned)[2][:, moved, moved]
        jacobians = root.mT @ (identity - onto @ hessians) @ root
        return jacobians if metric is None else np.linalg.inv(metric) @ jacobians

    def aligned_images(self, side: int, aligned: Array) -> Array:
        """Those of (n, d) aligned points, in the other side's aligned units."""
        own = self.aligned[side]
        if isinstance(own, Conjugate):
            return own.minimise(aligned).points
        return AlignedCost(self.alignment, side).image(aligned, own.gradient(aligned))

    def move(self, side: int, points: Array, limits: Limits | None = None) -> Array:
        """T or its inverse at (n, d) points, with the images held within any `limits`."""
        aligned = self.alignment.align(side, points)
        moved = self.alignment.restore(1 - side, self._image(side, aligned))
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

    def _image(self, side: int, aligned: Array) -> Array:
        if not self.alignment.is_quadratic:
            return self.aligned_images(side, aligned)
        span, gradient = self.alignment.spans[side], self.aligned[side].gradient(aligned)
        if span.shape[1] < len(span):
            # Across a flat cloud the data say nothing of the gradient, and `restore` magnifies it.
            gradient[:, : len(span)] = apply_rows(span @ span.T, gradient[:, : len(span)])
        images = self.ground_cost.move(side, aligned, gradient)
        if lost := int(np.sum(np.isnan(images).any(axis=1) & np.isfinite(gradient).all(axis=1))):
            warn(
                f"{lost} point(s) have no image, and are NaN: the potential is steeper there "
                "than the cost ever is. Use more pairs or a larger lambda2.",
                AccuracyWarning,
            )
        return images

    def _held(
        self, side: int, aligned: Array, clipped: Array, faces: Array, low: Array, high: Array
    ) -> Array:
        """The images of aligned points that the map takes past some `faces`."""
        alignment, own = self.alignment, self.aligned[side]
        normals = alignment.scale * faces @ alignment.inverse_root(1 - side)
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

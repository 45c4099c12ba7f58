"""Convex functions that are 0 on one side of a plane, and quadratic well beyond it."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features.base import Derivatives
from sosot_sdp.potentials.features.convex import ConvexFeatures, outer_sums


@dataclass(frozen=True, eq=False)
class Ramps(ConvexFeatures):
    """ψₘ(x) = F(bₘᵀx + cₘ), with F = 0 below 0 and F″(t) = min(t, 1) above.

    Attributes:
        directions, offsets: (m, d) the b, and (m,) the c.
    """

    directions: Array
    offsets: Array
    coefficients: Array

    @property
    def width(self) -> int:
        return self.size

    def evaluate_block(self, columns: Array) -> tuple[Array, Array]:
        directions, weights = (
            a.astype(columns.dtype) for a in (self.directions, self.coefficients)
        )
        t = (directions @ columns + self.offsets.astype(columns.dtype)[:, None]).clip(0)
        bend = np.minimum(t, 1)
        slopes = bend * (t - bend / 2)
        values = bend * ((t - bend) * t / 2 + bend * bend / 6)
        return weights @ values, (directions.T * weights) @ slopes

    def derivatives(self, points: Array) -> Derivatives:
        values, gradients = self.evaluate_block(points.T)
        bends = (points @ self.directions.T + self.offsets).clip(0, 1) * self.coefficients
        return values, gradients.T, outer_sums(bends.T, self.directions)

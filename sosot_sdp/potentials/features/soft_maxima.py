"""Soft maxima of a few convex pieces each."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.entropic import LEAST_EXPONENT
from sosot_sdp.potentials.features.base import Derivatives
from sosot_sdp.potentials.features.convex import ConvexFeatures, outer_sums


@dataclass(frozen=True, eq=False)
class SoftMaxima(ConvexFeatures):
    """ψₘ(x) = log Σₖ exp(cₖₘ + bₖₘᵀx + ½ Σᵣ (lᵣₖₘᵀx)²), for m groups of k pieces.

    Attributes:
        directions: (1 + r, k, m, d) the b, and then the l.
        offsets: (k, m) the c.
    """

    directions: Array
    offsets: Array
    coefficients: Array

    @property
    def width(self) -> int:
        return self.directions[..., 0].size

    def pieces(self, columns: Array) -> tuple[Array, Array]:
        """At (d, n) points: ψ (m, n), and the sum's (1 + r, k, m, n) slopes in bᵀx and in lᵀx."""
        kind = columns.dtype
        products = (self._rows(kind) @ columns).reshape(*self.directions.shape[:3], -1)
        shares = products[0]
        shares += self.offsets.astype(kind)[:, :, None]
        for along in products[1:]:
            squares = np.square(along)
            squares *= 0.5
            shares += squares
        top = shares.max(axis=0)
        shares -= top
        np.exp(shares.clip(LEAST_EXPONENT, 0, out=shares), out=shares)
        totals = shares.sum(axis=0)
        shares *= self.coefficients.astype(kind)[:, None] / totals
        products[1:] *= shares
        return np.log(totals) + top, products

    def evaluate_block(self, columns: Array) -> tuple[Array, Array]:
        values, slopes = self.pieces(columns)
        values *= self.coefficients.astype(columns.dtype)[:, None]
        return values.sum(axis=0), self._rows(columns.dtype).T @ slopes.reshape(self.width, -1)

    def derivatives(self, points: Array) -> Derivatives:
        """Each group's Hessian is the mean of its pieces' own, plus their gradients' covariance."""
        rank, count, groups, dimension = self.directions.shape
        values, slopes = self.weighted(np.ones(groups)).pieces(points.T)
        shares, weights = slopes[0], self.coefficients[:, None]
        # (m, n, d) each group's gradient.
        means = slopes.reshape(rank * count, groups, -1).transpose(1, 2, 0) @ (
            self.directions.reshape(rank * count, groups, dimension).transpose(1, 0, 2)
        )
        weighted = means * weights[:, :, None]
        hessians = -weighted.transpose(1, 2, 0) @ means.transpose(1, 0, 2)
        shares = (shares * weights).reshape(count * groups, -1)
        linear, *bends = self.directions.reshape(rank, -1, dimension)
        if not bends:
            return (
                self.coefficients @ values,
                weighted.sum(axis=0),
                hessians + outer_sums(shares, linear),
            )
        own = linear + sum((points @ bend.T)[:, :, None] * bend for bend in bends)
        hessians += (own.mT * shares.T[:, None, :]) @ own
        hessians += sum(outer_sums(shares, bend) for bend in bends)
        return self.coefficients @ values, weighted.sum(axis=0), hessians

    def _rows(self, kind: np.dtype) -> Array:
        return self.directions.reshape(self.width, -1).astype(kind, copy=False)

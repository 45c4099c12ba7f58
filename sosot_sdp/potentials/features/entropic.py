"""The potential of entropic transport onto a finite set of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.entropic import LEAST_EXPONENT
from sosot_sdp.potentials.features.base import Derivatives
from sosot_sdp.potentials.features.convex import ConvexFeatures, outer_sums


@dataclass(frozen=True, eq=False)
class EntropicPotential(ConvexFeatures):
    """One feature, ψ(x) = ε log Σⱼ exp((xᵀyⱼ + gⱼ)/ε). Its gradient is a weighted mean of the yⱼ.

    Attributes:
        targets, offsets: (k, d) the yⱼ, and (k,) the gⱼ.
    """

    targets: Array
    offsets: Array
    epsilon: float
    coefficients: Array

    @property
    def width(self) -> int:
        return len(self.targets)

    def evaluate_block(self, columns: Array) -> tuple[Array, Array]:
        return self._sum(columns)[:2]

    def derivatives(self, points: Array) -> Derivatives:
        weight = float(self.coefficients[0])
        values, means, shares = self.weighted(np.ones(1))._sum(points.T)
        hessians = outer_sums(shares.T, self.targets) / shares.sum(axis=1)[:, None, None]
        hessians -= means.T[:, :, None] * means.T[:, None, :]
        return weight * values, weight * means.T, weight / self.epsilon * hessians

    def _sum(self, columns: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient, and the (n, k) exponentials."""
        exponents, moments = self._tables[columns.itemsize]
        shares = np.vstack([columns, np.ones_like(columns[0])]).T @ exponents
        top = shares.max(axis=1)
        shares -= top[:, None]
        np.exp(shares.clip(LEAST_EXPONENT, 0, out=shares), out=shares)
        sums, weight = (shares @ moments).T, float(self.coefficients[0])
        values = weight * self.epsilon * (np.log(sums[-1]) + top)
        return values, weight * sums[:-1] / sums[-1], shares

    @cached_property
    def _tables(self) -> dict[int, tuple[Array, Array]]:
        """For each precision, what takes (x, 1) to the exponents, and those to the sums."""
        exponents = np.vstack([self.targets.T, self.offsets]) / self.epsilon
        moments = np.column_stack([self.targets, np.ones(self.width)])
        return {n: (exponents.astype(f"f{n}"), moments.astype(f"f{n}")) for n in (4, 8)}

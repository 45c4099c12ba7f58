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
        targets: (k, d) the yⱼ.
        offsets: (k,) the gⱼ, or (r, k) for the mean of r such functions.
    """

    targets: Array
    offsets: Array
    epsilon: float
    coefficients: Array

    @property
    def width(self) -> int:
        return len(self.targets)

    def evaluate_block(self, columns: Array) -> tuple[Array, Array]:
        values, shares, _ = self._pieces(columns)
        weight, targets = float(self.coefficients[0]), self._tables[columns.itemsize][2]
        return weight * values, weight * (shares @ targets).T

    def derivatives(self, points: Array) -> Derivatives:
        values, shares, (terms, sums) = self._pieces(points.T)
        weight, (_, scalings, targets) = float(self.coefficients[0]), self._tables[points.itemsize]
        scaled = (scalings.T[:, :, None] * targets[:, None, :]).reshape(self.width, -1)
        means = (terms @ scaled).reshape(*sums.shape, targets.shape[1]) / sums[:, :, None]
        hessians = outer_sums(shares.T, targets) - means.mT @ means / len(scalings)
        return weight * values, weight * means.mean(axis=1), weight / self.epsilon * hessians

    def _pieces(self, columns: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        """ψ (n,) and the targets' (n, k) shares; the (n, k) exponentials and their (n, r) sums."""
        exponents, scalings, _ = self._tables[columns.itemsize]
        terms = np.vstack([columns, np.ones_like(columns[0])]).T @ exponents
        top = terms.max(axis=1)
        terms -= top[:, None]
        np.exp(terms.clip(LEAST_EXPONENT * columns.itemsize / 4, 0, out=terms), out=terms)
        sums = terms @ scalings.T
        shares = (1 / len(scalings) / sums) @ scalings
        shares *= terms
        return self.epsilon * (np.log(sums).mean(axis=1) + top), shares, (terms, sums)

    @cached_property
    def _tables(self) -> dict[int, tuple[Array, ...]]:
        """In each precision: what takes (x, 1) to the exponents, the (r, k) scalings, the yⱼ."""
        offsets = np.atleast_2d(self.offsets)
        centre = offsets.mean(axis=0)
        exponents = np.vstack([self.targets.T, centre]) / self.epsilon
        tables = exponents, np.exp((offsets - centre) / self.epsilon), self.targets
        return {n: tuple(table.astype(f"f{n}") for table in tables) for n in (4, 8)}

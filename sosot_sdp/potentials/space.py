"""A finite space of potentials, as a sum of the spans that the families of features propose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from sosot_sdp._support.memory import map_blocks, row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features import Features
from sosot_sdp.potentials.potential import Potential


@dataclass(frozen=True, eq=False)
class Span:
    """m functions ψ, each a fixed sum of some features. A potential u gives each a weight.

    Attributes:
        features: M functions in all.
        mixing: (M, m) their coefficients in each ψ. The penalty on u is its weights' squared norm.
        floors: (m,) weights above which ½‖x‖² − u stays convex, or None if there are none.
    """

    features: tuple[Features, ...]
    mixing: Array
    floors: Array | None = None

    @classmethod
    def of(cls, features: Features) -> Self:
        """Each of the features, with a weight of any sign."""
        return cls((features,), np.eye(features.size))

    @classmethod
    def convex(cls, *features: Features) -> Self:
        """One convex function: the features' sum. The map gains its gradient times a weight ≥ 0."""
        coefficients = np.concatenate([part.coefficients for part in features])
        return cls(features, -coefficients[:, None], np.zeros(1))

    @classmethod
    def joined(cls, spans: Sequence["Span"]) -> Self:
        """All the functions of spans that have no floors."""
        features = tuple(part for span in spans for part in span.features)
        return cls(features, block_diag(*(span.mixing for span in spans)))

    @classmethod
    def mean(cls, spans: Sequence["Span"]) -> Self:
        """Each ψ is the mean of its versions in spans of one size."""
        features = tuple(part for span in spans for part in span.features)
        mixing = np.vstack([span.mixing for span in spans]) / len(spans)
        return cls(features, mixing, spans[0].floors)

    @property
    def size(self) -> int:
        return self.mixing.shape[1]

    def terms(self, weights: Array) -> list[Features]:
        """What sums to ψᵀweights."""
        ends = np.cumsum([part.size for part in self.features])
        coefficients = np.split(self.mixing @ weights, ends[:-1])
        return [part.weighted(c) for part, c in zip(self.features, coefficients, strict=True)]

    def table(self, points: Array, order: int, frames: Array | None = None) -> Array:
        """ψ (n, m), ∇ψ (n, d, m) or ∇²ψ (n, d, d, m) at (n, d) points, for `order` 0, 1 or 2.

        With (n, r, d) `frames` the derivatives are along their rows, and r takes the place of d.
        """
        if self.size == 1:  # the sum is far cheaper than its features one by one
            return _along(frames, self._sum(points, order)[..., None])
        points = np.asarray(points, np.float64)
        raw = [_along(frames, part.table(points, order)) for part in self.features]
        table = raw[0] if len(raw) == 1 else np.concatenate(raw, axis=-1)
        return (table.reshape(-1, len(self.mixing)) @ self.mixing).reshape(
            *table.shape[:-1], self.size
        )

    def average(self, points: Array, weights: Array) -> Array:
        """Σᵢ weightsᵢ ψ(pointsᵢ), of shape (m,)."""
        if self.size == 1:
            return weights @ self.table(points, 0)
        total, points = np.zeros(len(self.mixing)), np.asarray(points, np.float64)
        for rows in row_blocks(len(points), len(total) // 4):
            total += np.concatenate([weights[rows] @ f.values(points[rows]) for f in self.features])
        return total @ self.mixing

    def _sum(self, points: Array, order: int) -> Array:
        potential = Potential.of(points.shape[1], self._summands)
        if order < 2:
            return potential.evaluate(np.ascontiguousarray(points.T))[order].T
        return map_blocks(lambda rows: potential.derivatives(rows)[2], points, potential.width // 8)

    @cached_property
    def _summands(self) -> list[Features]:
        return self.terms(np.ones(1))


@dataclass(frozen=True, eq=False)
class Space:
    """The potentials u = Σ wψ over all the spans, in coordinates θ with w = origin + θ/units.

    Attributes:
        origin: (m,) weights at which the map is strictly monotone.
        units: (m,) what makes ‖θ‖² the penalty.
    """

    dimension: int
    spans: tuple[Span, ...]
    origin: Array
    units: Array

    @property
    def size(self) -> int:
        return len(self.origin)

    @property
    def is_convex(self) -> bool:
        """Whether every potential's map is monotone by construction."""
        return all(span.floors is not None for span in self.spans)

    @cached_property
    def floors(self) -> Array:
        """(m,) the least weights, or −∞."""
        parts = (np.full(s.size, -np.inf) if s.floors is None else s.floors for s in self.spans)
        return np.concatenate(list(parts))

    def weights(self, theta: Array) -> Array:
        """A solver's rounding below a floor is undone."""
        return np.maximum(self.origin + theta / self.units, self.floors)

    def theta(self, weights: Array) -> Array:
        return (weights - self.origin) * self.units

    def split(self, weights: Array) -> list[Array]:
        """Those of each span."""
        return np.split(weights, np.cumsum([span.size for span in self.spans])[:-1])

    def potential(self, theta: Array) -> Potential:
        """A span whose weights are 0 is left out, and so costs nothing to evaluate."""
        parts = zip(self.spans, self.split(self.weights(theta)), strict=True)
        terms = [term for span, weights in parts if weights.any() for term in span.terms(weights)]
        return Potential.of(self.dimension, terms)

    def table(self, points: Array, order: int, frames: Array | None = None) -> Array:
        """The derivative in θ of u, ∇u or ∇²u, as `Span.table` has it."""
        tables = [span.table(points, order, frames) for span in self.spans]
        return np.concatenate(tables, axis=-1) / self.units

    def at_zero(self, table: Array) -> Array:
        """u, ∇u or ∇²u at θ = 0, from its `table`."""
        return table @ (self.origin * self.units)


def _along(frames: Array | None, table: Array) -> Array:
    if frames is None or table.ndim == 2:
        return table
    if table.ndim == 3:
        return frames @ table
    return frames[:, None] @ (frames[:, None] @ table).swapaxes(1, 2)

"""The block SDP that weighs convex features. solvers.md describes how it differs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.mixture import ConvexSums
from sosot_sdp.sdp.block import BlockProblem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeighingProblem(BlockProblem):
    """A `BlockProblem` whose blocks are given as tables.

    Each pair sees the features as they were learned without it, and its block is written along
    r ≤ d directions of its own. In place of checked points, the last blocks are diagonal: they keep
    the weights above their floors, which makes the map monotone everywhere.

    Attributes:
        constants: (ℓ + K, r + 1, r + 1) the blocks at θ = 0 and v = 0.
        tables: what `values`, `gradients` and `hessians` give, with r in place of d.
    """

    space: ConvexSums  # type: ignore[assignment]
    constants: Array
    tables: tuple[Array, Array, Array]

    @property
    def n_blocks(self) -> int:
        return len(self.constants)

    @property
    def rank(self) -> int:
        return self.constants.shape[1]

    @cached_property
    def costs(self) -> Array:
        return self.constants[: self.n_fill, 0, 0] / 2

    @cached_property
    def values(self) -> Array:
        return self.tables[0]

    @cached_property
    def gradients(self) -> Array:
        return self.tables[1]

    @cached_property
    def hessians(self) -> Array:
        return self.tables[2]

    def jacobians(self, theta: Array) -> Array:
        return self.constants[:, 1:, 1:] - self.bends(theta)

    def slopes(self, theta: Array) -> Array:
        return self.constants[: self.n_fill, 0, 1:] - self.gradients @ theta

    def expansion(self, side: int, points: Array, order: int) -> tuple[Array, Array]:
        at_zero, table = super().expansion(side, points, order)
        if side == self.side:
            at_zero = self.space.potential(np.zeros(self.space.size)).derivatives(points)[order]
        return at_zero, table

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        settings, arrays = super().contents()
        return settings, [*arrays, self.constants]

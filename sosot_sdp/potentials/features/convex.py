"""The interface of features that are convex by construction."""

from abc import abstractmethod

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.features.base import Features

_BLOCK_ENTRIES, _BLOCK_UNIT = 1 << 16, 32  # what stays in the cache; a multiple of BLAS's tiles


class ConvexFeatures(Features):
    """Each ψ is convex, so a sum with non-negative coefficients has a monotone gradient."""

    cuts_blocks = True

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def evaluate_block(self, columns: Array) -> tuple[Array, Array]:
        """The sum (n,) and its gradient (d, n) at (d, n) points, in their own precision."""

    def evaluate(self, columns: Array, *, padded: bool = False) -> tuple[Array, Array]:
        """`evaluate_block` for any n. In `padded` blocks, BLAS rounds every point alike."""
        count = columns.shape[1]
        # Larger blocks let threads work for longer without the interpreter, but waste more padding.
        entries = _BLOCK_ENTRIES * 8 // columns.itemsize * (1 if padded else 4)
        step = _BLOCK_UNIT * max(2, entries // self.width // _BLOCK_UNIT)
        if padded:
            columns = np.pad(columns, ((0, 0), (0, -count % step)))
        values, gradients = np.empty_like(columns[0]), np.empty_like(columns, order="C")
        for start in range(0, count, step):
            part = slice(start, start + step)
            block = np.ascontiguousarray(columns[:, part])
            values[part], gradients[:, part] = self.evaluate_block(block)
        return values[:count], gradients[:, :count]

    def __call__(self, points: Array) -> Array:
        return self.evaluate(points.T, padded=True)[0]

    def gradient(self, points: Array) -> Array:
        return self.evaluate(points.T, padded=True)[1].T

    def values(self, points: Array) -> Array:
        return self._each(points, 0)

    def gradients(self, points: Array) -> Array:
        return self._each(points, 1)

    def hessians(self, points: Array) -> Array:
        return self._each(points, 2)

    def _each(self, points: Array, order: int) -> Array:
        alone = (self.weighted(unit) for unit in np.eye(self.size))
        return np.stack([feature.derivatives(points)[order] for feature in alone], axis=-1)


def outer_sums(weights: Array, vectors: Array) -> Array:
    """(n, d, d) Σₖ weightsₖ vₖvₖᵀ, for (k, n) weights and (k, d) vectors."""
    count, dimension = weights.shape[1], vectors.shape[1]
    if count < dimension:
        return (vectors.T * weights.T[:, None, :]) @ vectors
    squares = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    return (weights.T @ squares).reshape(count, dimension, dimension)

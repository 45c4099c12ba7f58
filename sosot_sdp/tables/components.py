"""The leading principal components of several samples, whose matrices may be sparse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array

_TOL = 1e-4  # of an axis's variance: far below its sampling error
_FLOOR = 1e-13  # of the first variance: below it, an axis is rounding error
_SIGMAS = 6.0  # a gap outside the axes is real beyond this many of its chance spreads


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal axes of some samples' pooled rows.

    Attributes:
        axes: (k, d) orthonormal rows, in the columns as `standardize` leaves them.
        centre: (d,) the pooled mean, in the user's units.
        variance_share: how much of the pooled variance lies along the axes.
    """

    axes: Array
    centre: Array
    variance_share: float


def principal_components(
    matrices: Sequence[Any], masses: Sequence[Array], count: int, units: Array
) -> tuple[Components, float]:
    """Of (nᵢ, d) matrices divided by (d,) `units`, with (nᵢ,) weights that sum to one each.

    A sample counts by its rows. Also returns the share of the squared gaps among the samples'
    means that the axes miss, or 0 if sampling noise explains that part.
    """
    dimension, shares = len(units), np.array([*map(len, masses)]) / sum(map(len, masses))
    if count >= dimension:
        raise InputError(
            f"components is {count}, and the data have {dimension} column(s). Give fewer, or "
            "leave it out."
        )
    means, variances = map(np.array, zip(*map(column_moments, matrices, masses), strict=True))
    centre = shares @ means
    gaps = (means - centre) / units
    between = shares @ np.sum(gaps**2, axis=1)
    total = between + shares @ np.sum(variances / units**2, axis=1)

    def times_covariance(axis: Array) -> Array:
        product, loadings = np.zeros(dimension), axis / units
        for matrix, mass, share in zip(matrices, masses, shares, strict=True):
            scores = (matrix @ loadings - centre @ loadings) * share * mass
            product += scores @ matrix - centre * scores.sum()
        return product / units / total  # ARPACK's tolerance has an absolute floor

    values, axes = np.zeros(count), np.zeros((count, dimension))
    if total > 0:
        covariance = LinearOperator((dimension, dimension), times_covariance, dtype=float)
        start = np.random.default_rng(0).normal(size=dimension)
        values, vectors = eigsh(covariance, count, which="LA", v0=start, tol=_TOL)
        values, axes = total * values[::-1], vectors.T[::-1]
    if (rank := int(np.sum(values > _FLOOR * values[0]))) < count:
        raise InputError(
            f"components is {count}, but the rows vary in only {rank} direction(s). Give fewer, "
            "or standardize=True if the columns' units differ widely."
        )
    signs = np.sign(axes[np.arange(count), np.abs(axes).argmax(axis=1)])
    axes = np.ascontiguousarray(axes * signs[:, None])

    missed = between - shares @ np.sum((gaps @ axes.T) ** 2, axis=1)
    # By chance alone, `missed` is a sum of χ² terms, none with a variance above the last axis's.
    left = max(0.0, total - values.sum())
    chance = left + _SIGMAS * np.sqrt(2 * values[-1] * left)
    chance *= sum(s * (1 - s) * (m @ m) for s, m in zip(shares, masses, strict=True))
    components = Components(axes, centre, min(1.0, float(values.sum() / total)))
    return components, float(missed / between) if missed > chance + _FLOOR * total else 0.0


def column_moments(matrix: Any, mass: Array) -> tuple[Array, Array]:
    """Each column's mean and variance. From one of the rows, a constant column's is exactly 0."""
    row = int(mass.argmax())
    origin = _block(matrix, slice(row, row + 1))[0]
    sums = np.zeros((2, len(origin)))
    for rows in row_blocks(matrix.shape[0], len(origin) // 16):
        offsets = _block(matrix, rows) - origin
        sums += mass[rows] @ offsets, mass[rows] @ offsets**2
    return origin + sums[0], np.maximum(sums[1] - sums[0] ** 2, 0)


def _block(matrix: Any, rows: slice) -> Array:
    return matrix[rows].toarray() if sparse.issparse(matrix) else matrix[rows]

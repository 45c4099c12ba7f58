"""The leading principal components of several samples, whose matrices may be sparse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.potentials.components import Components


def principal_components(
    matrices: Sequence[Any], masses: Sequence[Array], count: int, standardize: bool | Array
) -> tuple[Components, float]:
    """By subspace iteration, on (nᵢ, d) finite matrices with (nᵢ,) weights that sum to one each.

    A sample counts by its rows. Also returns the share of the squared gaps among the samples'
    means that the axes miss, or 0 if sampling noise explains that part.
    """
    dimension, sizes = matrices[0].shape[1], np.array([np.count_nonzero(m) for m in masses])
    shares = sizes / sizes.sum()
    means, variances = map(np.array, zip(*map(_moments, matrices, masses), strict=True))
    centre, scales = shares @ means, np.ones(dimension)
    if isinstance(standardize, np.ndarray):
        scales = standardize
    elif standardize:
        spreads = np.sqrt(variances.mean(axis=0))
        scales = np.where(spreads > 0, spreads, 1.0)

    def times_covariance(basis: Array) -> Array:
        product, loadings = np.zeros_like(basis), basis / scales[:, None]
        for matrix, mass, share in zip(matrices, masses, shares, strict=True):
            scores = (matrix @ loadings - centre @ loadings) * (share * mass)[:, None]
            product += matrix.T @ scores - np.outer(centre, scores.sum(axis=0))
        return product / scales[:, None]

    width = min(dimension, 2 * count + constants.COMPONENT_SPARES)
    product = np.random.default_rng(0).normal(size=(dimension, width))
    for _ in range(constants.COMPONENT_STEPS):
        basis = np.linalg.qr(product).Q
        product = times_covariance(basis)
    values, vectors = np.linalg.eigh(basis.T @ product)
    values, axes = values[::-1][:count], (basis @ vectors).T[::-1][:count]
    if (rank := int(np.sum(values > constants.COMPONENT_FLOOR * values[0]))) < count:
        raise InputError(
            f"components is {count}, but the rows vary in only {rank} direction(s). Give fewer, "
            "or standardize=True if the columns' units differ widely."
        )
    axes = axes * np.sign(axes[np.arange(count), np.abs(axes).argmax(axis=1)])[:, None]

    gaps = (means - centre) / scales
    whole = shares @ np.sum(gaps**2, axis=1)
    missed = whole - shares @ np.sum((gaps @ axes.T) ** 2, axis=1)
    total = whole + shares @ np.sum(variances / scales**2, axis=1)
    # By chance alone, `missed` is a sum of χ² terms, none with a variance above the last axis's.
    left = max(0.0, total - values.sum())
    chance = left + constants.COMPONENT_SIGMAS * np.sqrt(2 * values[-1] * left)
    chance *= sum(s * (1 - s) * (m @ m) for s, m in zip(shares, masses, strict=True))
    is_real = missed > chance + constants.COMPONENT_FLOOR * total
    components = Components(axes, centre, scales, min(1.0, float(values.sum() / total)))
    return components, float(missed / whole) if is_real else 0.0


def _moments(matrix: Any, mass: Array) -> tuple[Array, Array]:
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

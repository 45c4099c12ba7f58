"""The kernel least-squares fit of a function to its values."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import KDTree

from sosot_sdp._support import memory
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Gaussian, Kernel, Sobolev

# Added to the Gram matrix's eigenvalues, as a share of the largest: just above their rounding.
_JITTER = 1e-14
_MOST_TO_CHOOSE_BY = 512
_SMALL_GAP = 0.1  # of the cube's side


@dataclass(frozen=True, eq=False)
class KernelFit:
    """g = Σⱼ coefficientsⱼ k(·, centresⱼ).

    `error` is the leave-one-out error, as a share of the values (both root mean squares). That
    sees only where the points are, so `gap_error` is the same share over the whole domain.
    """

    kernel: Kernel
    centres: Array
    coefficients: Array
    error: float
    gap_error: float = 0.0

    @classmethod
    def of(
        cls, kernel: Kernel, points: Array, values: Array, probes: Array | None = None
    ) -> "KernelFit":
        """K⁻¹ values for (n, d) points and (n,) values, least squares where K is singular.

        `probes` (m, d) cover the domain, for `gap_error`.
        """
        task = f"Fitting a density to {len(points):,} values"
        memory.require(32 * len(points) ** 2, task, "Use fewer evaluations.")
        spectrum, vectors = eigh(kernel.matrix(points, points), driver="evd", overwrite_a=True)
        inverse = 1 / (np.maximum(spectrum, 0) + _JITTER * spectrum[-1])
        coefficients = vectors @ (inverse * (values @ vectors))
        left_out = coefficients / (vectors**2 @ inverse)  # Rippa's formula
        error = float(np.linalg.norm(left_out) / np.linalg.norm(values))
        if probes is None:
            return cls(kernel, points, coefficients, error)
        sections = kernel.matrix(probes, points)
        unseen = np.maximum(1 - (sections @ vectors) ** 2 @ inverse, 0)  # the power function²
        kriging = np.sqrt(unseen * np.mean(left_out * coefficients))
        # Far from the points the fit falls to 0. That is harmless only if the values have too.
        nearest = values[KDTree(points).query(probes)[1]]
        heights = np.maximum(nearest, np.abs(sections @ coefficients))
        errors = np.clip(kriging, unseen * heights, heights)
        gap_error = np.linalg.norm(errors) / (np.linalg.norm(heights) + 1e-300)
        return cls(kernel, points, coefficients, error, float(gap_error))

    def __call__(self, points: Array) -> Array:
        return memory.map_blocks(
            lambda p: self.kernel.combine(p, self.centres, self.coefficients),
            points,
            len(self.centres),
        )


def bare_share(points: Array, values: Array, probes: Array) -> float:
    """The share of the mass that lies far from all (n, d) points of the unit cube.

    Smooth values let a wide kernel extrapolate with confidence, so this asks no kernel.
    """
    count, dimension = points.shape
    distances, nearest = KDTree(points).query(probes)
    is_far = distances > max(_SMALL_GAP, 3 * count ** (-1 / dimension))
    # In many dimensions no point is far by that measure, but an axis can still be half covered.
    margins = [max(_SMALL_GAP, 2 / len(np.unique(axis))) for axis in points.T]
    overhang = np.maximum(points.min(axis=0) - probes, probes - points.max(axis=0))
    heights = values[nearest]
    return float(
        heights[is_far | (overhang > margins).any(axis=1)].sum() / (heights.sum() + 1e-300)
    )


def choose_kernel(points: Array, values: Array) -> Kernel:
    """The kernel with the least leave-one-out error, for (n, d) points of the unit cube."""
    dimension = points.shape[1]
    # The largest value stays in, so that the subset is not all zero.
    order = np.random.default_rng(0).permutation(len(points))[:_MOST_TO_CHOOSE_BY]
    rows = np.union1d(order, [values.argmax()])
    kernels: list[Kernel] = [Gaussian(dimension**0.5 * 2 ** (-k / 2)) for k in range(12)]
    kernels += [Sobolev(dimension / 2 + nu, scale) for nu in (0.5, 2.5) for scale in (0.1, 1.0)]
    return min(kernels, key=lambda kernel: KernelFit.of(kernel, points[rows], values[rows]).error)

"""An exact change of coordinates that takes the Gaussian part out of a transport problem.

For any symmetric positive definite A and any s > 0, put x′ = A^½(x − m_μ)/s and
y′ = A^−½(y − m_ν)/s. Inner products only scale, so the optimal coupling is unchanged, and

    OT(μ, ν) = ½‖m_μ − m_ν‖² + ½ tr(C_μ + C_ν − AC_μ − A⁻¹C_ν) + s² OT(μ′, ν′).

With A the matrix of the Gaussian map, μ′ and ν′ share one covariance, so the SDP's penalties
shrink toward the Gaussian answer instead of toward zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgejsv

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced

# Variances are raised to this share of a column's own, which is above their rounding error.
# The identity holds for any A, so this costs no exactness.
_VARIANCE_FLOOR = 1e-13
# Along an aligned axis with less variance, a fit's gradient is mostly its solver's error.
_FAINT = 1e-6


@dataclass(frozen=True, eq=False)
class Alignment:
    """The change of coordinates. Side 0 is the source and side 1 the target.

    Attributes:
        means: (2, d) m_μ and m_ν.
        roots: (2, d, d) A^½ and A^−½.
        scale: s, which gives the aligned columns a mean variance of 1.
        gaussian_cost: the first two terms: the cost between Gaussians of the same moments,
            which no pair of distributions with those moments can undercut.
        independent_cost: the cost of pairing the points at random: an upper bound.
        spans: for each side, (d, rank) orthonormal directions in which the aligned cloud varies
            enough to be fitted. Across them the map is the Gaussian one.
        dimensions: how many each cloud spans, faint ones included.
        unbalanced: the penalty on the marginals, if there is one. The clouds are then tilted by
            `gaussian_potential`, and the two costs bound its objective F.
    """

    means: Array
    roots: Array
    scale: float
    gaussian_cost: float
    independent_cost: float
    spans: tuple[Array, Array]
    dimensions: tuple[int, int] | None = None
    unbalanced: Unbalanced | None = None

    @classmethod
    def between(cls, mu: Samples, nu: Samples) -> "Alignment":
        (mean_x, cov_x), (mean_y, cov_y) = mu.moments(), nu.moments()
        spreads = np.sqrt([np.diag(cov_x), np.diag(cov_y)])
        largest = spreads.max(axis=1, keepdims=True)
        largest = np.where(largest > 0, largest, _VARIANCE_FLOOR**0.5 * largest.max() or 1.0)
        is_constant = spreads <= _VARIANCE_FLOOR * np.maximum(
            largest, 0.01 * np.abs([mean_x, mean_y])
        )
        units = np.where(is_constant, largest, spreads)
        # The widest columns go first, so that the factors' small entries keep their own digits.
        order = np.argsort(-np.where(is_constant, 0, spreads).prod(axis=0), kind="stable")
        (factor_x, rank_x), (factor_y, rank_y) = (
            _factor(cov, unit, order) for cov, unit in zip((cov_x, cov_y), units, strict=True)
        )
        back = np.argsort(order)
        roots = _roots_of_gaussian_map(factor_x, factor_y)[:, back][:, :, back]

        # From the points, since products with a nearly singular covariance would cancel.
        covariances = [
            side.moved((side.points - mean) @ root).moments()[1]
            for side, mean, root in zip((mu, nu), (mean_x, mean_y), roots, strict=True)
        ]
        aligned = float(np.trace(sum(covariances)))
        independent = (np.sum((mean_x - mean_y) ** 2) + np.trace(cov_x + cov_y)) / 2
        # Summed in this order, a pure shift does not lose its digits to the spread.
        cost = (np.sum((mean_x - mean_y) ** 2) + max(0.0, np.trace(cov_x + cov_y) - aligned)) / 2
        scale = float(np.sqrt(aligned / (2 * mu.dimension))) or 1.0
        spectra = (np.linalg.eigh(covariance / scale**2) for covariance in covariances)
        span_x, span_y = (vectors[:, values > _FAINT] for values, vectors in spectra)
        means, spans = np.stack([mean_x, mean_y]), (span_x, span_y)
        roots = np.ascontiguousarray(roots)
        return cls(means, roots, scale, float(cost), float(independent), spans, (rank_x, rank_y))

    @classmethod
    def identity(cls, dimension: int) -> "Alignment":
        """No change, for potentials that are in the user's units already."""
        eye = np.eye(dimension)
        return cls(np.zeros((2, dimension)), np.stack([eye, eye]), 1.0, np.nan, np.nan, (eye, eye))

    @property
    def ranks(self) -> tuple[int, int]:
        """The dimension that each cloud spans."""
        return self.dimensions or (self.spans[0].shape[1], self.spans[1].shape[1])

    @property
    def rho(self) -> float:
        """ρ in aligned units; infinite for balanced transport."""
        return self.unbalanced.rho / self.scale**2 if self.unbalanced else np.inf

    def align(self, side: int, points: Array) -> Array:
        """(n, d) points of that side, in aligned units."""
        return apply_rows(self.roots[side], points - self.means[side]) / self.scale

    def restore(self, side: int, aligned: Array) -> Array:
        """The inverse of `align`."""
        return self.means[side] + self.scale * apply_rows(self.roots[1 - side], aligned)

    def gaussian_potential(self, side: int, points: Array) -> Array:
        """What a potential in the user's units adds to s² times the aligned one; shape (n,)."""
        shift = self.means[side] - self.means[1 - side]
        centred = points - self.means[side]
        stretched = apply_rows(self.roots[side], centred)
        quadratic = centred * shift + (centred**2 - stretched**2) / 2
        return shift @ shift / 4 + quadratic.sum(axis=1)


def _factor(covariance: Array, units: Array, order: np.ndarray) -> tuple[Array, int]:
    """A lower triangular L with LLᵀ the floored covariance, columns in `order`, and its rank."""
    values, vectors = np.linalg.eigh((covariance / units / units[:, None])[order][:, order])
    floor = _VARIANCE_FLOOR * max(values[-1], 1.0)
    triangle = np.linalg.qr((vectors * np.sqrt(np.maximum(values, floor))).T).R.T
    return units[order, None] * triangle, int(np.sum(values > floor))


def _roots_of_gaussian_map(factor_x: Array, factor_y: Array) -> Array:
    """A^½ and A^−½ for the A with A C_μ A = C_ν, from factors L Lᵀ of the two covariances.

    The textbook formula takes the root of C_μ^½ C_ν C_μ^½, which squares their condition numbers.
    Jacobi's SVD finds each singular value to its own precision, however unequal the columns are.
    """
    values, left, _, scaling, *_ = dgejsv(factor_y.T @ factor_x, joba=2, jobr=0, jobp=1)
    values *= scaling[0] / scaling[1]
    balancing = (factor_y @ left / np.sqrt(values)).T  # its Gram matrix is A
    _, stretches, axes = np.linalg.svd(balancing)
    return np.stack([(axes.T * stretches) @ axes, (axes.T / stretches) @ axes])

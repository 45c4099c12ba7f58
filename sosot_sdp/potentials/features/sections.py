"""A kernel at some centres, on a linear image of the space."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Gaussian, Kernel, Sobolev
from sosot_sdp.potentials.features.base import Derivatives, Features, Saved

_SAVED_KERNELS: dict[str, type[Gaussian | Sobolev]] = {"gaussian": Gaussian, "sobolev": Sobolev}


@dataclass(frozen=True, eq=False)
class KernelSections(Features):
    """ψⱼ(x) = k(Px, centresⱼ), with P a (k, d) `projection` and (m, k) centres."""

    kernel: Kernel
    projection: Array
    centres: Array
    coefficients: Array

    @classmethod
    def isotropic(cls, kernel: Kernel, centres: Array, coefficients: Array) -> Self:
        return cls(kernel, np.eye(centres.shape[1]), centres, coefficients)

    def values(self, points: Array) -> Array:
        z = points @ self.projection.T
        is_gaussian = type(self.kernel) is Gaussian
        return self._gaussian(z) if is_gaussian else self.kernel.matrix(z, self.centres)

    def gradients(self, points: Array) -> Array:
        z = points @ self.projection.T
        offsets = self._offsets(z)
        return np.multiply(offsets, self._slopes(z)[:, None, :], out=offsets)

    def hessians(self, points: Array) -> Array:
        z = points @ self.projection.T
        _, slope, bend = self.kernel.derivatives(cdist(z, self.centres, "sqeuclidean"), z.shape[1])
        offsets = self._offsets(z)
        hessians = offsets[:, :, None, :] * (offsets * bend[:, None, :])[:, None, :, :]
        hessians += (self.projection.T @ self.projection)[:, :, None] * slope[:, None, None, :]
        return hessians

    def __call__(self, points: Array) -> Array:
        z = apply_rows(self.projection, points)
        return self.kernel.combine(z, self.centres, self.coefficients)

    def gradient(self, points: Array) -> Array:
        z = apply_rows(self.projection, points)
        inner = self.kernel.combine_gradients(z, self.centres, self.coefficients)
        return apply_rows(self.projection.T, inner)

    @cached_property
    def _moments(self) -> Array:
        """The coefficients times 1, c and ccᵀ, so that all derivatives are matrix products."""
        centres = self.centres
        squares = (centres[:, :, None] * centres[:, None, :]).reshape(len(centres), -1)
        return self.coefficients[:, None] * np.column_stack(
            [np.ones(len(centres)), centres, squares]
        )

    def _weighted_moments(self, z: Array) -> Derivatives:
        """The sum's value, and `_moments` summed with the kernel's slopes and with its bends."""
        k = len(self.projection)
        if type(self.kernel) is Gaussian:  # its slope and its bend are multiples of its profile
            sums, precision = self._gaussian(z) @ self._moments, self.kernel.sigma**-2
            return sums[:, 0], sums[:, : 1 + k] * -precision, sums * precision**2
        profile, slope, bend = self.kernel.derivatives(cdist(z, self.centres, "sqeuclidean"), k)
        return profile @ self.coefficients, slope @ self._moments[:, : 1 + k], bend @ self._moments

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        if type(self.kernel) is not Gaussian:
            return super().evaluate(columns)
        z = columns.T @ self.projection.T
        moments = self._moments[:, : 1 + z.shape[1]]
        sums = map_blocks(lambda rows: self._gaussian(rows) @ moments, z, self.size)
        gradients = (sums[:, 1:] - z * sums[:, :1]) @ (self.projection / self.kernel.sigma**2)
        return sums[:, 0], gradients.T

    def derivatives(self, points: Array) -> Derivatives:
        z, k = points @ self.projection.T, len(self.projection)
        value, first, second = self._weighted_moments(z)
        gradient = z * first[:, :1] - first[:, 1:]
        # Σ b (z − c)(z − c)ᵀ = z tᵀ + t zᵀ + Σ b ccᵀ, with t = z Σb/2 − Σ b c.
        half = z[:, :, None] * (z * second[:, :1] / 2 - second[:, 1 : 1 + k])[:, None, :]
        hessian = (half + half.transpose(0, 2, 1)).reshape(len(z), k * k) + second[:, 1 + k :]
        hessian[:, :: k + 1] += first[:, :1]
        hessian = self.projection.T @ hessian.reshape(len(z), k, k) @ self.projection
        return value, gradient @ self.projection, hessian

    def saved(self) -> Saved:
        for name, kind in _SAVED_KERNELS.items():
            if isinstance(self.kernel, kind) and type(self.kernel) is kind:
                return {
                    "kernel": {"name": name, "parameters": asdict(self.kernel)},
                    "centres": self.centres,
                    "coefficients": self.coefficients,
                    "projection": self.projection,
                }
        raise InputError(
            f"The kernel {self.kernel!r} cannot be saved, since a model file holds no code. "
            "Use Gaussian or Sobolev, or pickle the fit."
        )

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        kernel = _SAVED_KERNELS[saved["kernel"]["name"]](**saved["kernel"]["parameters"])
        return cls(kernel, saved["projection"], saved["centres"], saved["coefficients"])

    def _slopes(self, z: Array) -> Array:
        """The (n, m) factors by which the offsets z − centre give the gradients in z."""
        if type(self.kernel) is Gaussian:
            return self._gaussian(z) * -(self.kernel.sigma**-2)
        return self.kernel.slope(cdist(z, self.centres, "sqeuclidean"), z.shape[1])

    @cached_property
    def _exponent_table(self) -> Array:
        """Times (z, ‖z‖², 1), a Gaussian's exponents."""
        assert isinstance(self.kernel, Gaussian)
        centres = self.centres
        table = np.vstack([-2 * centres.T, np.ones(len(centres)), np.sum(centres**2, axis=1)])
        return table * (-0.5 / self.kernel.sigma**2)

    def _gaussian(self, z: Array) -> Array:
        """The (n, m) values, with the squared distances as one matrix product."""
        left = np.ones((z.shape[1] + 2, len(z)))
        left[:-2], left[-2] = z.T, np.einsum("ij,ij->i", z, z)
        exponents = left.T @ self._exponent_table
        # Above 0 is rounding, and below −300 would only give slow subnormal products.
        return np.exp(exponents.clip(-300, 0, out=exponents), out=exponents)

    def _offsets(self, z: Array) -> Array:
        """Pᵀ(z − centre), of shape (n, d, m)."""
        return (z @ self.projection)[:, :, None] - (self.centres @ self.projection).T

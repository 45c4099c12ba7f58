"""A measure's kernel mean embedding ŵ, which only the paper's exact potentials hold."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.potentials.features.base import Features, Saved
from sosot_sdp.potentials.features.sections import KernelSections

# A central difference over this share of the measure's box keeps about ten digits.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class MeanEmbedding(Features):
    """The one function ŵ = ∫ k(·, x) dμ(x)."""

    kernel: Kernel
    measure: Measure
    coefficients: Array

    def values(self, points: Array) -> Array:
        return self.measure.embedding(self.kernel, points)[:, None]

    def gradients(self, points: Array) -> Array:
        return self.measure.embedding_gradient(self.kernel, points)[:, :, None]

    def hessians(self, points: Array) -> Array:
        """By differences of the gradient, since a `Measure` gives no second derivative."""
        step = _STEP * (float(np.ptp(self.measure.bounds(), axis=0).max()) or 1.0)
        changes = [
            self.gradients(points + shift) - self.gradients(points - shift)
            for shift in step * np.eye(points.shape[1])
        ]
        return np.stack(changes, axis=1) / (2 * step)

    def expanded(self) -> KernelSections:
        if not isinstance(self.measure, Samples):
            raise InputError(
                f"The potential holds the integrals of a {type(self.measure).__name__}, and a "
                "model file holds no code. Build the problem with nystrom, or pickle the result."
            )
        weights = self.coefficients * self.measure.weights
        return KernelSections.isotropic(self.kernel, self.measure.points, weights)

    def saved(self) -> Saved:
        return self.expanded().saved()

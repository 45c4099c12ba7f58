"""The shapes that a refined potential can take, each a space of functions built from the data."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.geometry.kernels import Gaussian, Kernel
from sosot_sdp.geometry.measures import Samples, draw_landmarks
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Space

Kind: TypeAlias = Literal["polynomial", "isotropic", "additive", "mixed", "anisotropic"]


@dataclass(frozen=True)
class Shape:
    """A space of potentials.

    Attributes:
        kind: "polynomial" has no kernel, and "isotropic" has one. "additive" is a sum of functions
            of one axis each, on the axes along which the samples differ most. "mixed" adds the two.
            "anisotropic" is narrow along the directions in which a pilot's map bends.
        side: whose potential it is: 0 for u, 1 for v. The other is its c-transform.
        width: σ² as a share of the variance of the kernel's input.
        kernel: the user's own, in place of the Gaussian of that width.
    """

    kind: Kind
    side: int
    width: float
    landmarks: int
    degree: int | None
    kernel: Kernel | None = None

    def isotropic(self) -> "Shape":
        """The shape whose fit is the pilot of an anisotropic one."""
        return replace(self, kind="isotropic", width=constants.WIDTH)

    def space(self, data: Aligned, pilot: Potential) -> Space:
        own, rng = data.sides[self.side], np.random.default_rng(data.seed)
        space, covariance = Space(own.dimension, self.degree), own.moments()[1]
        if self.kind in ("additive", "mixed"):
            axes, costs = (part[: constants.ADDITIVE_AXES] for part in data.frame)
            for axis, weight in zip(axes, (costs + 1e-12) / (costs + 1e-12).sum(), strict=True):
                if axis @ covariance @ axis < constants.FLAT_VARIANCE:
                    continue
                kernel = self._gaussian(covariance, axis[None])
                # Knots at quantiles and evenly spaced, so that neither a peak nor a tail is bare.
                along = own.points @ axis
                knots = np.r_[
                    np.quantile(along, np.linspace(0, 1, constants.KNOTS)),
                    np.linspace(
                        along.min() - kernel.sigma, along.max() + kernel.sigma, constants.KNOTS
                    ),
                ]
                space.add_kernel(kernel, axis[None], knots[:, None], weight)
        if self.kind not in ("additive", "polynomial"):
            projection = _bends(pilot, own) if self.kind == "anisotropic" else np.eye(own.dimension)
            centres = draw_landmarks(own, self.landmarks, rng) @ projection.T
            weight = constants.REMAINDER_WEIGHT if self.kind == "mixed" else 1.0
            space.add_kernel(
                self.kernel or self._gaussian(covariance, projection), projection, centres, weight
            )
        return space

    def _gaussian(self, covariance: Array, projection: Array) -> Gaussian:
        variance = np.sum(projection @ covariance * projection)
        return Gaussian(math.sqrt(self.width * max(variance, 1e-12)))


def _bends(pilot: Potential, measure: Samples) -> Array:
    """The root of the outer product of ∇u's non-linear part, with its largest eigenvalue 1."""
    measure = measure.subsample(2000, np.random.default_rng(0))
    root = np.sqrt(measure.weights)[:, None]
    linear = root * np.column_stack([measure.points, np.ones(len(measure))])
    moves = root * pilot.gradient(measure.points)
    moves -= linear @ np.linalg.lstsq(linear, moves)[0]
    values, vectors = np.linalg.eigh(moves.T @ moves)
    return (vectors * np.sqrt((np.maximum(values, 0) + 1e-12) / (values[-1] + 1e-12))).T

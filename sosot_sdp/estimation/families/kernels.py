"""Gaussian kernels at landmarks, on three linear images of the space. They suit smooth maps."""

import math

import numpy as np

from sosot_sdp._support.dense import pivoted_cholesky
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.families.additive import sliced_frame
from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.estimation.settings import given_kernels
from sosot_sdp.geometry.cells import stand_ins
from sosot_sdp.geometry.kernels import Gaussian, Kernel
from sosot_sdp.potentials.features import KernelSections
from sosot_sdp.potentials.space import Span

_WIDTHS = (0.8, 0.2, 0.06)  # σ² ÷ the variance of the kernel's input
_LANDMARKS = 120  # for 1,000 rows, which determine about so many
_MOST_DIMENSIONS = 16  # no kernel resolves more, and learned features win there
_KNOTS = 24  # of a 1-D kernel; more would be cut by the rank of the features anyway
_LEAST_SHARE = 1e-2  # of the sliced cost, below which an axis gets no kernel of its own
_CUT = 1e-6  # a centre whose feature is this well spanned by the others is left out


class IsotropicKernel(Family):
    """One kernel of the distance: the user's own, if one was given."""

    name = "isotropic kernel"
    most_dimensions = _MOST_DIMENSIONS

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        identity = np.eye(training.mu.dimension)
        kernels = given_kernels(training.fixed, "kernel")[:1] or _gaussians(training, identity)
        centres = _landmarks(training)
        return [_sections(kernel, identity, centres) for kernel in kernels]


class AnisotropicKernel(Family):
    """One kernel that is narrow along the directions in which the pilot's map bends."""

    name = "anisotropic kernel"
    most_dimensions = _MOST_DIMENSIONS

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        if not training.pilot.terms or not _may_reshape(training):
            return []
        mu = training.mu.thinned(2000, training.rng)
        root = np.sqrt(mu.weights)[:, None]
        linear = root * np.column_stack([mu.points, np.ones(len(mu))])
        moves = root * training.pilot.evaluate(mu.points.T)[1].T
        moves -= linear @ np.linalg.lstsq(linear, moves)[0]
        values, vectors = np.linalg.eigh(moves.T @ moves)
        projection = (vectors * np.sqrt((np.maximum(values, 0) + 1e-12) / (values[-1] + 1e-12))).T
        centres = _landmarks(training) @ projection.T
        return [_sections(k, projection, centres) for k in _gaussians(training, projection)]


class AdditiveKernel(Family):
    """A sum of 1-D kernels, on the axes along which the sides differ most. For quadrature nodes."""

    name = "additive kernel"
    most_dimensions = _MOST_DIMENSIONS

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        # On samples its axes would fit the noise unseen, and the learned additive family serves.
        if training.mu.effective_size < np.inf or not _may_reshape(training):
            return []
        axes, costs = sliced_frame(training)
        shares = (costs + 1e-12) / (costs + 1e-12).sum()
        by_axis = []
        for axis, share in zip(axes[:, None], shares, strict=True):
            if share < _LEAST_SHARE:
                continue
            along = training.mu.points @ axis[0]
            # At quantiles and evenly spaced, so that neither a peak nor a tail is bare.
            knots = np.quantile(along, np.linspace(0, 1, _KNOTS))
            knots = np.r_[knots, np.linspace(knots[0], knots[-1], _KNOTS)][:, None]
            by_axis.append([_sections(k, axis, knots, share) for k in _gaussians(training, axis)])
        return [Span.joined(spans) for spans in zip(*by_axis, strict=True)]


def _may_reshape(training: Training) -> bool:
    return len(training.axes) > 1 and "kernel" not in training.fixed


def _gaussians(training: Training, projection: Array) -> list[Kernel]:
    variance = np.sum(projection @ training.mu.moments()[1] * projection)
    is_exact = min(training.mu.effective_size, training.nu.effective_size) == np.inf
    # Only exact integrals determine the narrowest, and landmarks span it only along a line.
    widths = _WIDTHS[: 3 if is_exact and len(projection) == 1 else 2]
    return [Gaussian(math.sqrt(width * max(variance, 1e-12))) for width in widths]


def _landmarks(training: Training) -> Array:
    """The best kernel narrows only slowly as the rows grow, and so does their number."""
    count = max(30, round(_LANDMARKS * min(10, training.size / 1000) ** 0.4 * training.effort**0.5))
    return stand_ins(training.mu, training.fixed.get("nystrom") or count, training.rng)


def _sections(kernel: Kernel, projection: Array, centres: Array, weight: float = 1.0) -> Span:
    """An orthonormal basis for the kernel weight·k(Px, Px′), at those centres that matter."""
    factor, pivots = pivoted_cholesky(kernel.matrix(centres, centres), _CUT)
    sections = KernelSections(kernel, projection, centres[pivots], np.zeros(len(pivots)))
    return Span((sections,), math.sqrt(weight) * np.linalg.inv(factor[:, pivots]))

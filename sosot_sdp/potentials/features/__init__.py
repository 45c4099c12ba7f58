"""The kinds of function that a potential is a sum of, a file each."""

from sosot_sdp.potentials.features.base import Features
from sosot_sdp.potentials.features.embedding import MeanEmbedding
from sosot_sdp.potentials.features.entropic import EntropicPotential
from sosot_sdp.potentials.features.quadratic import AxisQuadratic, Quadratic
from sosot_sdp.potentials.features.ramps import Ramps
from sosot_sdp.potentials.features.sections import KernelSections
from sosot_sdp.potentials.features.soft_maxima import SoftMaxima

__all__ = [
    "AxisQuadratic",
    "EntropicPotential",
    "Features",
    "KernelSections",
    "MeanEmbedding",
    "Quadratic",
    "Ramps",
    "SoftMaxima",
]

"""Potentials as functions: their features, their c-transforms and their maps."""

from sosot_sdp.potentials.features import Features, Quadratic
from sosot_sdp.potentials.potential import Potential

__all__ = ["Features", "Potential", "Quadratic"]

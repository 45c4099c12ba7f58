"""Measures that are known by a formula or by their density's values, and not by samples."""

from sosot_sdp.geometry.distributions.density import Density
from sosot_sdp.geometry.distributions.mixture import GaussianMixture
from sosot_sdp.geometry.distributions.products import TruncatedGaussian, Uniform

__all__ = ["Density", "GaussianMixture", "TruncatedGaussian", "Uniform"]

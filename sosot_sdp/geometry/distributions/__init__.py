"""Measures that are known by a formula or by their density's values, and not by samples."""

from .density import Density
from .mixture import GaussianMixture
from .products import TruncatedGaussian, Uniform

__all__ = ["Density", "GaussianMixture", "TruncatedGaussian", "Uniform"]

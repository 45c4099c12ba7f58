"""The distances among many samples."""

from .distances import Distances
from .pairing import pairwise

__all__ = ["Distances", "pairwise"]

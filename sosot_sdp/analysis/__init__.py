"""Analyses of many samples, on top of `estimate`."""

from sosot_sdp.analysis.distances import Distances
from sosot_sdp.analysis.pairing import pairwise

__all__ = ["Distances", "pairwise"]

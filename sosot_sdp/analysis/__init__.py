"""Analyses of two samples or many, on top of `estimate`."""

from sosot_sdp.analysis.aligning import align, barycenter
from sosot_sdp.analysis.distances import Distances
from sosot_sdp.analysis.pairing import pairwise
from sosot_sdp.analysis.testing import TwoSampleTest, two_sample_test

__all__ = ["Distances", "TwoSampleTest", "align", "barycenter", "pairwise", "two_sample_test"]

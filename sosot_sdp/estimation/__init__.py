"""The everyday call: align the two samples, choose the settings, solve."""

from sosot_sdp.estimation.estimator import estimate
from sosot_sdp.estimation.fit import Fit

__all__ = ["Fit", "estimate"]

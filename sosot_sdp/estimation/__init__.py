"""The everyday call: align the two samples, choose the settings, solve."""

from .estimator import estimate
from .fit import Fit

__all__ = ["Fit", "estimate"]

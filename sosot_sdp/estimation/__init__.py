"""The estimator: arrays in, arrays out. The layers above import from here and nowhere deeper."""

from sosot_sdp.estimation.checks.diagnostics import Diagnostics
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.estimator import Estimate, estimate_transport
from sosot_sdp.estimation.extremes import Winsorized, extreme_warnings, winsorize, with_extremes
from sosot_sdp.estimation.final.dense import DenseTask
from sosot_sdp.estimation.options import Constrain, Options
from sosot_sdp.estimation.search.candidates import Stage
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.settings import Settings

__all__ = [
    "Choice",
    "Constrain",
    "CostEstimate",
    "DenseTask",
    "Diagnostics",
    "Estimate",
    "Options",
    "Settings",
    "Stage",
    "Winsorized",
    "estimate_transport",
    "extreme_warnings",
    "winsorize",
    "with_extremes",
]

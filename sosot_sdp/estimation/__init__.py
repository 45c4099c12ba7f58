"""The estimator: arrays in, arrays out. The layers above import from here and nowhere deeper."""

from sosot_sdp.estimation.dense import DenseTask
from sosot_sdp.estimation.diagnostics import Diagnostics, distance_warnings
from sosot_sdp.estimation.estimator import Estimate, Stage, estimate_transport
from sosot_sdp.estimation.extremes import (
    Winsorized,
    extreme_warnings,
    winsorize,
    winsorize_by_label,
    with_extremes,
    without_rows,
)
from sosot_sdp.estimation.families import FAMILIES, Family, Training
from sosot_sdp.estimation.folds import distinct
from sosot_sdp.estimation.interval import CostEstimate
from sosot_sdp.estimation.options import Constrain, Options
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.estimation.windows import window_choices

__all__ = [
    "FAMILIES",
    "Constrain",
    "CostEstimate",
    "DenseTask",
    "Diagnostics",
    "Estimate",
    "Family",
    "Options",
    "Settings",
    "Stage",
    "Training",
    "Winsorized",
    "distance_warnings",
    "distinct",
    "estimate_transport",
    "extreme_warnings",
    "window_choices",
    "winsorize",
    "winsorize_by_label",
    "with_extremes",
    "without_rows",
]

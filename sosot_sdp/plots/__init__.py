"""Pictures of a fit or a solution."""

from sosot_sdp.plots.fits import plot_constraint, plot_convergence, plot_displacement, plot_map
from sosot_sdp.plots.groups import plot_batches, save_batches, save_differences
from sosot_sdp.plots.pictures import check_picture, save_picture

__all__ = [
    "check_picture",
    "plot_batches",
    "plot_constraint",
    "plot_convergence",
    "plot_displacement",
    "plot_map",
    "save_batches",
    "save_differences",
    "save_picture",
]

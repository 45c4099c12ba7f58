"""The picture that `sosot estimate --plot` writes."""

from pathlib import Path
from typing import TYPE_CHECKING

from sosot_sdp._support.canvas import new_figure
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike, Points
from sosot_sdp.api.fit import Fit
from sosot_sdp.files.atomic import replacing_bytes
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.plots.fits import plot_constraint, plot_convergence, plot_displacement, plot_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_picture(path: PathLike) -> None:
    """Refuse now, and not after a long fit, a picture that could not be saved."""
    formats = new_figure(1).canvas.get_supported_filetypes().keys() - {"pgf"}  # it needs LaTeX
    if Path(path).suffix[1:].lower() not in formats:
        raise InputError(f"{path} is no kind of picture; end its name in .png, .pdf or .svg.")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path} cannot be written: make its folder first.")


def save_picture(fit: Fit, x: Points | Measure, y: Points | Measure, path: PathLike) -> None:
    """Write the plots that suit the fit's dimension. It needs no display."""
    check_picture(path)
    if not isinstance(fit, Fit):
        raise InputError("save_picture takes a Fit; for others use plot_map or plot_displacement.")
    has_history = bool(fit.judged_solution and fit.judged_solution.history)
    is_line = fit.dimension == 1 and not fit.given
    has_model = is_line and fit.alignment.is_quadratic
    count = 1 + 2 * has_model + has_history
    figure = new_figure(count)
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    (plot_map if is_line else plot_displacement)(fit, x, y, ax=axes[0])
    if has_model:
        plot_constraint(fit, x, y, ax=axes[1:3])
    if has_history:
        plot_convergence(fit, ax=axes[-1])
    write_figure(figure, path)


def write_figure(figure: "Figure", path: PathLike) -> None:
    with replacing_bytes(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())

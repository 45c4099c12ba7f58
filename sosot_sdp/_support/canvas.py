"""Figures and axes. matplotlib is imported only once something is to be drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sosot_sdp._support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(panels: int) -> "Figure":
    """One that needs no display."""
    from matplotlib.figure import Figure

    return Figure(**_layout(panels))


def axes_for(given: Any, panels: int) -> "list[Axes]":
    """The caller's axes, checked; or new ones through pyplot, so that `plt.show()` shows them."""
    from matplotlib.axes import Axes

    if given is None:
        from matplotlib import pyplot

        return list(pyplot.figure(**_layout(panels)).subplots(1, panels, squeeze=False)[0])
    axes = list(np.array(given, object).flat)
    if len(axes) != panels or not all(isinstance(ax, Axes) for ax in axes):
        wanted = "one Axes" if panels == 1 else f"{panels} Axes"
        raise InputError(f"ax must be {wanted}, as from plt.subplots(1, {panels})[1].")
    return axes


def label(ax: "Axes", across: str, up: str) -> None:
    """Column names stay text: matplotlib would read what lies between two $ as a formula."""
    ax.set_xlabel(across, parse_math=False, usetex=False)
    ax.set_ylabel(up, parse_math=False, usetex=False)


def _layout(panels: int) -> dict[str, Any]:
    return {"figsize": (4.6 * panels, 4), "layout": "constrained"}

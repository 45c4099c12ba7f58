"""What every chart shares: its style, panels and legend, and each solver's colour and marker."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Any, TypeAlias

import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

Styles: TypeAlias = dict[str, dict[str, Any]]

WIDTH = 6.5  # inches: the text of a one-column paper
# Okabe and Ito's palette and two of Tol's, which colour-blind readers can tell apart.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c"),
    *("#882255", "#999933"),
)
_MARKERS = "os^Dv<>PXh"
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "text.parse_math": False,  # a name with two $ stays text
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
}


@contextmanager
def styled() -> Iterator[None]:
    """Ours alone, whatever the user's own settings are."""
    with style.context(["default", _STYLE]):
        yield


def styles_of(runs: pd.DataFrame) -> Styles:
    """A colour and a shape for each backend; dashed and hollow for the primal."""
    backends, styles = list(runs["backend"].unique()), {}
    for solver, backend in runs[["solver", "backend"]].drop_duplicates().to_numpy():
        index, is_primal = backends.index(backend), solver == f"{backend} primal"
        styles[solver] = {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            **({"linestyle": "--", "markerfacecolor": "white"} if is_primal else {}),
        }
    return styles


def panels(
    titles: Sequence[str], across: str, up: str, height: float = 2.5
) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    figure = Figure((WIDTH, 0.7 + height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for index, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        ax.set(
            title=fill(title, 90 // columns), xlabel=across, ylabel="" if index % columns else up
        )
    return figure, axes


def add_legend(figure: Figure, styles: Styles, shown: Sequence[str]) -> None:
    names = [name for name in styles if name in shown]
    handles = [Line2D([], [], **styles[name]) for name in names]
    # The space keeps matplotlib from dropping a name that begins with an underscore.
    labels = [f" {fill(name, 70)}" for name in names]
    columns = max(1, min(4, 100 // (9 + max(map(len, names)))))
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
    )


def log_ticks(axis: Axis, most: int = 8) -> None:
    """Plain numbers on a logarithmic axis that has its data already."""
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 5) if high / low < 60 else (1,)
    axis.set_major_locator(
        LogLocator(subs=range(1, 10) if high / low < 3 else steps, numticks=most)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_formatter(NullFormatter())


def _tick(value: float) -> str:
    return f"{value:,g}" if 1e-3 <= value < 1e5 else f"{value:.0e}".replace("e-0", "e-")

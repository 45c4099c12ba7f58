"""The charts, each for the runs of one kind of problem. Bars span the repeats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from sosot_sdp.comparison.report.canvas import Styles, add_legend, log_ticks, panels, styled
from sosot_sdp.comparison.summary import performance_profile

# More than this would not fit on a page.
_MOST_PANELS, _MOST_ROWS = 9, 24
_LEAST_ERROR = 1e-16
_BARS = "Each point is the median of the repeats, and its bar spans them."


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure


def charts(runs: pd.DataFrame, styles: Styles, names: list[str] | None = None) -> Iterator[Chart]:
    """Those that the runs can fill. `runs` are as `for_ranking` gives them."""
    # At one tolerance each curve would be one point, which the chart of times shows better.
    for name in names or [n for n in CHARTS if n != "precision" or runs["tol"].nunique() > 1]:
        title, draw = CHARTS[name]
        with styled():
            if drawn := draw(runs, styles):
                figure, solvers, caption = drawn
                add_legend(figure, styles, solvers)
        if drawn:
            yield Chart(name, title, caption, figure)


_Drawn = tuple[Figure, list[str], str] | None


def _precision(runs: pd.DataFrame, styles: Styles) -> _Drawn:
    runs = runs[runs["solved"] & np.isfinite(runs["certificate_error"])]
    if runs.empty:
        return None
    runs, note = _first(runs, "problem", _MOST_PANELS)
    runs = runs.assign(error=runs["certificate_error"].clip(lower=_LEAST_ERROR))
    figure, axes = panels(list(runs["problem"].unique()), "certificate error", "seconds")
    for ax, (_, own) in zip(axes, runs.groupby("problem", sort=False), strict=True):
        for solver, line in own.groupby("solver", sort=False):
            by_tol = line.groupby("tol")
            _with_bars(ax, by_tol["error"].median(), by_tol["total_time"], styles[str(solver)])
        ax.set(xscale="log", yscale="log")
        ax.invert_xaxis()
        log_ticks(ax.xaxis, most=5)
        log_ticks(ax.yaxis)
    tols = ", ".join(f"{tol:g}" for tol in sorted(runs["tol"].unique(), reverse=True))
    caption = f"Time against the error reached, for the solved runs at tolerance {tols}. "
    return figure, list(runs["solver"]), f"{caption}Lower right is better. {_BARS}{note}"


def _profile(runs: pd.DataFrame, styles: Styles) -> _Drawn:
    tol = runs["tol"].min()
    profile = performance_profile(runs[runs["tol"] == tol])
    if profile.empty:
        return None
    figure, (ax,) = panels([_title(runs, tol)], "time ÷ the fastest solver's", "problems solved")
    end = max(2.0, 1.5 * profile["ratio"].max())
    for solver, steps in profile.groupby("solver", sort=False):
        shares = [0.0, *steps["share"], steps["share"].max()]
        corners = slice(1, -1)
        ax.step(
            [1.0, *steps["ratio"], end],
            shares,
            where="post",
            markevery=corners,
            **styles[str(solver)],
        )
    ax.set(xscale="log", xlim=(0.93, end), ylim=(-0.03, 1.04))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    log_ticks(ax.xaxis)
    caption = (
        f"Dolan and Moré's profile at tolerance {tol:g}: the share of problems solved within each "
        "multiple of the fastest time. Upper left is better."
    )
    return figure, list(profile["solver"]), caption


def _times(runs: pd.DataFrame, styles: Styles) -> _Drawn:
    tol = runs["tol"].min()
    runs = runs[runs["solved"] & (runs["tol"] == tol)]
    if runs.empty:
        return None
    runs, note = _first(runs, "problem", _MOST_ROWS)
    problems, solvers = list(runs["problem"].unique()), list(runs["solver"].unique())
    figure, (ax,) = panels([_title(runs, tol)], "seconds", "", height=0.7 + 0.3 * len(problems))
    for solver, own in runs.groupby("solver", sort=False):
        middle, bars = _spread(own.groupby("problem", sort=False)["total_time"])
        # Each solver has a height of its own within the row, so that equal times hide nothing.
        offset = 0.6 * ((solvers.index(solver) + 0.5) / len(solvers) - 0.5)
        rows = [problems.index(problem) + offset for problem in middle.index]
        style: dict[str, Any] = styles[str(solver)] | {"linestyle": "none"}
        ax.errorbar(middle, rows, xerr=bars, **style)
    ax.set(xscale="log", ylim=(len(problems) - 0.5, -0.5))
    ax.set_yticks(range(len(problems)), [fill(problem, 40) for problem in problems])
    ax.grid(False, axis="y")
    for row in range(1, len(problems), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    log_ticks(ax.xaxis)
    return figure, solvers, f"The solved runs at tolerance {tol:g}. {_BARS}{note}"


def _growth(runs: pd.DataFrame, styles: Styles) -> _Drawn:
    tol = runs["tol"].min()
    runs = runs[runs["solved"] & (runs["tol"] == tol) & (runs["n_fill"] > 0)]
    runs = runs[runs.groupby("family")["n_fill"].transform("nunique") > 1]
    if runs.empty:
        return None
    runs, note = _first(runs, "family", _MOST_PANELS)
    figure, axes = panels(list(runs["family"].unique()), "ℓ, the number of pairs", "seconds")
    for ax, (_, own) in zip(axes, runs.groupby("family", sort=False), strict=True):
        for solver, line in own.groupby("solver", sort=False):
            times = line.groupby("n_fill")["total_time"]
            _with_bars(ax, list(times.groups), times, styles[str(solver)])
        ax.set(xscale="log", yscale="log")
        sizes = sorted(own["n_fill"].unique())
        sizes = sizes[:: 1 + len(sizes) // 8]
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.xaxis.set_minor_locator(NullLocator())
        log_ticks(ax.yaxis)
    return figure, list(runs["solver"]), f"The solved runs at tolerance {tol:g}. {_BARS}{note}"


CHARTS: dict[str, tuple[str, Callable[[pd.DataFrame, Styles], _Drawn]]] = {
    "times": ("Time on each problem", _times),
    "profile": ("Performance profile", _profile),
    "precision": ("Work against precision", _precision),
    "growth": ("Time against ℓ", _growth),
}


def _title(runs: pd.DataFrame, tol: float) -> str:
    return f"{' and '.join(runs['kind'].unique())} problems, tolerance {tol:g}"


def _with_bars(ax: Axes, across: Any, times: Any, style: dict[str, Any]) -> None:
    middle, bars = _spread(times)
    ax.errorbar(np.asarray(across, float), middle, yerr=bars, **style)


def _spread(times: Any) -> tuple[Any, Any]:
    """Each group's median, and the (2, n) distances to its least and greatest."""
    middle = times.median()
    return middle, np.array([middle - times.min(), times.max() - middle])


def _first(runs: pd.DataFrame, column: str, most: int) -> tuple[pd.DataFrame, str]:
    names = runs[column].unique()
    note = f" Only the first {most} of {len(names)} are drawn." if len(names) > most else ""
    return runs[runs[column].isin(names[:most])], note

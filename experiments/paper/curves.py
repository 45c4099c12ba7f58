"""Errors against a size, on log-log axes."""

import pandas as pd
from matplotlib.axes import Axes
from pandas.api.typing import SeriesGroupBy


def plot_median(ax: Axes, errors: SeriesGroupBy, label: str) -> str:
    """The median at each size, shaded over the range. It returns the line's colour."""
    median = errors.median()
    (line,) = ax.loglog(median, "o-", label=label)
    ax.fill_between(median.index, errors.min(), errors.max(), color=line.get_color(), alpha=0.15)
    tick_sizes(ax, median.index)
    return line.get_color()


def tick_sizes(ax: Axes, sizes: pd.Index) -> None:
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)

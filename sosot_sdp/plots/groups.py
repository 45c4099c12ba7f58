"""Pictures of several samples: batches before and after their maps, and columns that differ."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sosot_sdp._support.canvas import axes_for, label, new_figure
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike, Points
from sosot_sdp.api.batches import BatchMaps
from sosot_sdp.plots.pictures import write_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _BINS, _COLUMNS, _NAMED = 4000, 40, 3, 10


def plot_batches(
    maps: BatchMaps, batches: Mapping[Hashable, Points] | Sequence[Points], *, ax: Any = None
) -> "list[Axes]":
    """Draw the batches before and after their maps, along the two principal axes of the result.

    Args:
        maps: from `align` or `barycenter`.
        batches: (n, d) points for each batch, in a dict by name or in a list.
        ax: two Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The two axes.

    Raises:
        InputError: `batches` is no dict or list, or has a batch that `maps` lacks.
    """
    if not isinstance(batches, Mapping | list | tuple):
        raise InputError("Give a dict or a list of batches, such as dict(list(frame.groupby(by))).")
    axes, rng, before, after = axes_for(ax, 2), np.random.default_rng(0), {}, {}
    # The reference's own identity has no scales.
    shared = max((fit.schema for fit in maps.fits.values()), key=lambda s: s.scales is not None)
    for name, points in batches.items() if isinstance(batches, Mapping) else enumerate(batches):
        model, table = maps[name], maps[name].schema.open(points, f"batch {name!r}")
        lenient = replace(model.schema, drops_incomplete=True)
        rows = lenient.locate(table, table.name, may_lack=True).rows
        complete = rng.permutation(np.flatnonzero(np.isfinite(rows).all(axis=1)))
        some, count = rows[complete[: max(100, _POINTS // len(batches))]], model.dimension
        before[name] = shared.encode(some[:, :count])
        after[name] = shared.encode(model.schema.move(model.potentials, 0, some)[:, :count])
    pooled = np.vstack(list(after.values()))
    centre = pooled.mean(axis=0)
    leading = np.linalg.svd(pooled - centre, full_matrices=False)[2][:2]
    for panel, title, clouds in zip(axes, ("before", "after"), (before, after), strict=True):
        panel.set_title(title)
        if len(leading) == 1:
            _histograms(panel, {n: p[:, 0] * shared.reduced.units for n, p in clouds.items()})
            continue
        marks = [
            panel.scatter(across, up, s=5, alpha=0.5, linewidths=0)
            for across, up in (leading @ (points - centre).T for points in clouds.values())
        ]
        label(panel, "first principal axis", "second principal axis")
        _legend(panel, marks, list(clouds))
    axes[1].sharex(axes[0])
    axes[1].sharey(axes[0])
    return axes


def save_batches(maps: BatchMaps, batches: Mapping[Hashable, Points], path: PathLike) -> None:
    figure = new_figure(2)
    plot_batches(maps, batches, ax=figure.subplots(1, 2))
    write_figure(figure, path)


def save_differences(
    pvalues: pd.Series, tables: Mapping[Any, pd.DataFrame], path: PathLike
) -> None:
    """Histograms of the first few columns of `pvalues`."""
    shown = pvalues.iloc[:_COLUMNS]
    figure = new_figure(len(shown))
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    for panel, (column, pvalue) in zip(panels, shown.items(), strict=True):
        _histograms(panel, {name: table[column].to_numpy() for name, table in tables.items()})
        label(panel, str(column), "density")
        panel.set_title(f"p = {pvalue:.3g}")
    write_figure(figure, path)


def _histograms(panel: "Axes", samples: Mapping[Hashable, Array]) -> None:
    edges = np.histogram_bin_edges(np.concatenate(list(samples.values())), _BINS)
    marks = [panel.stairs(*np.histogram(v, edges, density=True)) for v in samples.values()]
    _legend(panel, marks, list(samples))


def _legend(panel: "Axes", marks: list[Any], names: list[Hashable]) -> None:
    """Names stay text, whatever they hold."""
    legend = panel.legend(marks[:_NAMED], ["name"] * len(marks[:_NAMED]), markerscale=3)
    for text, name in zip(legend.get_texts(), names, strict=False):
        text.set(text=str(name), parse_math=False, usetex=False)

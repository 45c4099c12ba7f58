"""The cost's error under the theorem's settings, beside the λ₂ that should bound it."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot

from .curves import plot_median
from .line import SIZE_LABELS, measures, slope, true_cost

_SMOOTHNESS = (3, 5)
_SIZES = {
    "exact": (32, 64, 128, 256, 512),
    "evaluation": (3, 4, 6, 8, 12),
    "sampling": (64, 256, 1024, 4096),
}
_FILL, _MOST_DRAWS = 256, 5
_SCALE = 0.3  # about the two densities' own


def _rows(quick: bool, draws: int) -> Iterator[tuple]:
    for (scenario, sizes), m in product(_SIZES.items(), _SMOOTHNESS):
        for size, draw in product(sizes[: 2 if quick else None], range(min(draws, _MOST_DRAWS))):
            mu, nu = measures(scenario, size, draw)
            fill = size if scenario == "exact" else 32 if quick else _FILL
            settings = sosot.theory_settings(mu, nu, fill, m, scale=_SCALE)
            solution = sosot.solve(sosot.build_problem(mu, nu, **settings, seed=draw), tol=1e-7)
            yield scenario, m, size, draw, settings["lambda2"], solution.cost, solution.verified


def measure(path: Path, quick: bool, draws: int) -> pd.DataFrame:
    columns = ["scenario", "m", "size", "draw", "lambda2", "cost", "verified"]
    table = pd.DataFrame(_rows(quick, 1 if quick else draws), columns=columns)
    table["error"] = (table.cost - true_cost()).abs()
    table.to_csv(path, index=False)
    return table


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """Log-log slopes of the median error and of λ₂, and the largest ratio of the two."""
    rows = {}
    for key, part in table.groupby(["scenario", "m"]):
        medians = part.groupby("size")[["error", "lambda2"]].median()
        ratio = np.max(part.error / part.lambda2)
        rows[key] = slope(medians.error), slope(medians.lambda2), ratio, (~part.verified).sum()
    columns = ["error_slope", "lambda2_slope", "largest_ratio", "unverified"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (scenario, label) in zip(axes, SIZE_LABELS.items(), strict=True):
        for m, part in table[table.scenario == scenario].groupby("m"):
            by_size = part.groupby("size")
            colour = plot_median(ax, by_size.error, f"error, m = {m}")
            ax.plot(by_size.lambda2.median(), "--", color=colour, label=f"λ₂, m = {m}")
        ax.set(title=scenario, xlabel=label)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    axes[0].set_ylabel(f"absolute error: median and range of {table.draw.nunique()}")
    return figure

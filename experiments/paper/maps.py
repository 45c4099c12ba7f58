"""1-D maps and constraint models with the paper's settings, as ℓ and then n grows."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot

from .line import samples, square, true_constraint, true_map

CASES = ((50, 25), (100, 25), (200, 25), (100, 10), (100, 50))
_COLUMNS = (CASES[:3], ((100, 10), (100, 25), (100, 50)))


def measure(path: Path, quick: bool, draws: int) -> pd.DataFrame:
    """A row for each case and each point of a grid on the unit square."""
    x, y = square(11 if quick else 51)
    truth = {"x": x, "y": y, "true_map": true_map(x), "true_constraint": true_constraint(x, y)}
    parts = []
    for fill, n in CASES:
        settings = sosot.paper_settings(fill // 5 if quick else fill, n, x_box=(0, 1), y_box=(0, 1))
        solution = sosot.solve(sosot.build_problem(*samples(n, 0), **settings))
        found = {
            "map": solution.transport(x),
            "constraint": solution.constraint_function(x, y),
            "model": solution.sos_model(x, y),
            "verified": solution.verified,
        }
        parts.append(pd.DataFrame({"fill": fill, "n": n} | truth | found))
    table = pd.concat(parts)
    table.to_csv(path, index=False)
    return table


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """Root mean square errors on the grid."""
    squares = pd.DataFrame(
        {
            "map": (table["map"] - table.true_map) ** 2,
            "constraint": (table.constraint - table.true_constraint) ** 2,
            "model_against_constraint": (table.model - table.constraint) ** 2,
        }
    )
    keys = [table.fill, table.n]
    return (squares.groupby(keys).mean() ** 0.5).assign(verified=table.verified.groupby(keys).all())


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 10), layout="constrained")
    axes = figure.subplots(4, 4, sharex=True, sharey=True)
    levels = np.linspace(0, table.true_constraint.max() ** 0.5, 12) ** 2

    def shade(ax, rows: pd.DataFrame, column: str, title: str):
        values = rows.pivot(index="y", columns="x", values=column).clip(lower=0)
        ax.plot(values.columns, true_map(values.columns), "--", color="tab:red")
        ax.set(title=title)
        grid = values.columns, values.index
        return ax.contourf(*grid, values, levels, cmap="Blues", extend="max")

    for maps, models, cases in zip(axes[::2], axes[1::2], _COLUMNS, strict=True):
        for top, bottom, (fill, n) in zip(maps, models, cases, strict=False):
            rows = table[(table.fill == fill) & (table.n == n)]
            line, (x, y) = rows[rows.y == 0], samples(n, 0)
            top.plot(line.x, line.true_map, "--", color="tab:red", label="true map")
            top.plot(line.x, line["map"], color="black", label="x − û′(x)")
            top.plot(np.sort(x), np.sort(y), ".", color="tab:blue", label="sorted samples")
            note = "" if rows.verified.all() else ", unverified"
            top.set(title=f"map, ℓ = {fill}, n = {n}{note}", xlim=(0, 1), ylim=(0, 1))
            shade(bottom, rows, "model", f"φᵀBφ, ℓ = {fill}, n = {n}")
        maps[3].axis("off")
        maps[3].legend(*maps[0].get_legend_handles_labels(), loc="center", frameon=False)
        filled = shade(models[3], rows, "true_constraint", "true c − u − v")
        figure.colorbar(filled, ax=models[3], format="%.3f")
    figure.supxlabel("x")
    figure.supylabel("y")
    return figure

"""The true constraint function, before and after the change of coordinates y = T(z)."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .line import square, true_constraint, true_map


def measure(path: Path, quick: bool, draws: int) -> pd.DataFrame:
    x, second = square(11 if quick else 81)
    before, after = true_constraint(x, second), true_constraint(x, true_map(second))
    table = pd.DataFrame({"x": x, "second": second, "before": before, "after": after})
    table.to_csv(path, index=False)
    return table


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    return table[["before", "after"]].agg(["min", "max"])


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes, x = figure.subplots(1, 2), np.linspace(0, 1, 200)
    panels = (("before", "y", "h(x, y)", true_map(x)), ("after", "z", "h(x, T(z))", x))
    levels = np.linspace(0, table.before.max() ** 0.5, 12) ** 2
    for ax, (column, label, title, zeros) in zip(axes, panels, strict=True):
        values = table.pivot(index="second", columns="x", values=column).clip(0, levels[-1])
        filled = ax.contourf(values.columns, values.index, values, levels, cmap="Blues")
        ax.plot(x, zeros, "--", color="tab:red", label="h = 0")
        ax.set(xlabel="x", ylabel=label, title=title)
    axes[0].legend(loc="lower right")
    figure.colorbar(filled, ax=axes, format="%.3f")
    return figure

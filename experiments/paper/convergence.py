"""The cost between two 4-D truncated Gaussians, as the samples grow."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from peers import plug_in
from scipy.stats import truncnorm

import sosot_sdp as sosot
from sosot_sdp.jobs.journal import open_journal

from .curves import tick_sizes

# ν is μ's image under x ↦ SHIFT + STRETCH · x, the gradient of a convex function.
MEAN, SD = 0.5, 0.25
SHIFT, STRETCH = np.array([0.4, 0.3, 0.0, 0.2]), np.array([0.6, 0.8, 1.3, 1.0])
AXIS = truncnorm(-MEAN / SD, (1 - MEAN) / SD, MEAN, SD)
TRUTH = np.sum((SHIFT + (STRETCH - 1) * MEAN) ** 2 + (STRETCH - 1) ** 2 * AXIS.var()) / 2

SIZES = (25, 50, 100, 200, 400)
LAMBDA1, LAMBDA2 = (1.0, 0.1, 0.01, 1e-3, 1e-4), (10.0, 3.0, 1.0, 0.3, 0.1)
_SCHEMA = {
    **{"draw": int, "n": int, "method": str},
    **dict.fromkeys(("lambda1", "lambda2", "cost", "error"), float),
    **{"verified": bool, "run": str},
}


def measure(path: Path, quick: bool, draws: int) -> pd.DataFrame:
    """A row an estimate. Samples that `path` already holds in full are not solved again."""
    sizes, draws = ((25, 30), 1) if quick else (SIZES, draws)
    grid = list(product(LAMBDA1[:: 4 if quick else 1], LAMBDA2[:: 4 if quick else 1]))
    with open_journal(path, _SCHEMA, "quick" if quick else "full") as journal:
        done = {(row["draw"], row["n"]) for row in journal.records if row["method"] == "estimate"}
        journal.rewrite([row for row in journal.records if (row["draw"], row["n"]) in done])
        for draw, n in product(range(draws), sizes):
            if (draw, n) not in done:
                for row in _estimates(draw, n, grid, 0.05 if quick else 1.0):
                    journal.append(row | {"draw": draw, "n": n, "error": abs(row["cost"] - TRUTH)})
    return pd.read_csv(path).query("draw < @draws")


def _estimates(draw: int, n: int, grid: list[tuple], effort: float) -> list[dict]:
    x, preimages = AXIS.ppf(np.random.default_rng([draw, n]).random((2, n, 4)))
    y = SHIFT + STRETCH * preimages
    rows = [{"method": "plug-in", "cost": float(plug_in(x, y))}]
    fill = sosot.SobolFill(100 + n, x_box=(0, 1), y_box=(SHIFT, SHIFT + STRETCH))
    problem = sosot.build_problem(
        x, y, fill, sosot.Gaussian(0.1**0.5), lambda1=1, lambda2=1, seed=draw
    )
    solution = None
    for lambda1, lambda2 in grid:
        weights = {"lambda1": lambda1, "lambda2": lambda2}
        solution = sosot.solve(replace(problem, **weights), tol=1e-5, warm_start=solution)
        rows.append(weights | _row("grid", solution))
    return [*rows, _row("estimate", sosot.estimate(x, y, seed=draw, effort=effort))]


def _row(method: str, result: sosot.Solution | sosot.Fit) -> dict:
    return {"method": method, "cost": result.cost, "verified": bool(result.verified)}


def _errors(table: pd.DataFrame) -> pd.DataFrame:
    """A column a method, and a row for each size and draw."""
    grid = table[table.method == "grid"]
    mean_error = grid.groupby(["n", "lambda1", "lambda2"]).error.transform("mean")
    best_pair = grid[mean_error == mean_error.groupby(grid.n).transform("min")]
    methods = {
        "plug-in": table[table.method == "plug-in"],
        "grid, best λ for each n (knows the answer)": best_pair,
        "grid, best λ for each draw (knows the answer)": grid,
        "estimate": table[table.method == "estimate"],
    }
    return pd.DataFrame({k: rows.groupby(["n", "draw"]).error.min() for k, rows in methods.items()})


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    errors = _errors(table).groupby("n")
    return errors.mean().assign(draws=errors.size())


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8.5, 5), layout="constrained")
    ax = figure.subplots()
    for method, errors in _errors(table).items():
        by_size = errors.groupby("n")
        mean = by_size.mean()
        (line,) = ax.loglog(mean, "o-", label=method)
        for tail in (0.1, 0.25):
            band = by_size.quantile(tail), by_size.quantile(1 - tail)
            ax.fill_between(mean.index, *band, color=line.get_color(), alpha=0.12, linewidth=0)
    tick_sizes(ax, mean.index)
    ax.set(xlabel="samples a side, n", ylabel=f"absolute error (the cost is {TRUTH:.4f})")
    ax.set_title(f"Mean of {by_size.size().min()} draws, with the 25–75% and 10–90% bands")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure

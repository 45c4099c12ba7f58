"""The cost's error in the three scenarios, beside the same problem with inequalities and no B."""

from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot

from .curves import plot_median
from .line import SIZE_LABELS, measures, slope, true_cost

_KERNEL, _SMALL, _RIDGE = sosot.Gaussian(0.1**0.5), 1e-6, 1e-6
_SIZES = {
    "exact": (16, 32, 64, 128, 256, 512),
    "evaluation": (3, 4, 6, 8, 12, 16, 32),
    "sampling": (16, 64, 256, 1024, 4096),
}
_FILL, _MOST_DRAWS = 256, 5


def inequality_cost(problem: sosot.Problem) -> tuple[float, bool]:
    """The cost under u + v ≤ c at the pairs alone, and whether Clarabel solved that QP."""
    theta = cp.Variable(len(problem.omega))
    objective = problem.omega @ theta - problem.lambda2 * cp.sum_squares(theta)
    model = cp.Problem(cp.Maximize(objective), [problem.psi.T @ theta <= problem.costs])
    model.solve("CLARABEL")
    return float(problem.omega @ theta.value), model.status == cp.OPTIMAL


def _problem(scenario: str, size: int, draw: int, fill: int) -> sosot.Problem:
    # With samples, the theory's n^(−1/2) and the constant of the paper's experiments.
    lambda2 = size**-0.5 if scenario == "sampling" else _SMALL
    design = sosot.SobolFill(size if scenario == "exact" else fill, x_box=(0, 1), y_box=(0, 1))
    mu, nu = measures(scenario, size, draw)
    return sosot.build_problem(
        mu, nu, design, _KERNEL, lambda1=_SMALL, lambda2=lambda2, ridge=_RIDGE, seed=draw
    )


def _rows(quick: bool, draws: int) -> Iterator[tuple]:
    for scenario, sizes in _SIZES.items():
        for size in sizes[:2] if quick else sizes:
            for draw in range(1 if quick else min(draws, _MOST_DRAWS)):
                problem = _problem(scenario, size, draw, 32 if quick else _FILL)
                solution = sosot.solve(problem, tol=1e-7)
                yield scenario, size, draw, "sum of squares", solution.cost, solution.verified
                yield scenario, size, draw, "inequalities, no B", *inequality_cost(problem)


def measure(path: Path, quick: bool, draws: int) -> pd.DataFrame:
    columns = ["scenario", "size", "draw", "method", "cost", "solved"]
    table = pd.DataFrame(_rows(quick, draws), columns=columns)
    table["error"] = (table.cost / true_cost() - 1).abs()
    table.to_csv(path, index=False)
    return table


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """Median relative errors at the smallest and largest size, and the log-log slope."""
    rows = {}
    for key, part in table.groupby(["scenario", "method"]):
        errors = part.groupby("size").error.median()
        rows[key] = errors.iloc[0], errors.iloc[-1], slope(errors), (~part.solved).sum()
    return pd.DataFrame.from_dict(rows, "index", columns=["first", "last", "slope", "unsolved"])


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for ax, (scenario, label) in zip(
        figure.subplots(1, 3, sharey=True), SIZE_LABELS.items(), strict=True
    ):
        for method, part in table[table.scenario == scenario].groupby("method"):
            errors = part.groupby("size").error
            plot_median(ax, errors, f"{method}: slope {slope(errors.median()):.1f}")
        ax.set(title=scenario, xlabel=label)
        ax.legend(frameon=False)
    figure.supylabel(f"relative error: median and range of {table.draw.nunique()}", fontsize=10)
    return figure

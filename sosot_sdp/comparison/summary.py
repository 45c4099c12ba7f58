"""Rankings of the solvers in a table of results. A solver is a backend, formulation and tol."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import positive
from sosot_sdp.comparison.table import UNAVAILABLE
from sosot_sdp.sdp.solution import Status

SOLVER = ["backend", "formulation", "tol"]
DEFAULT_SHIFT = 1.0
_NEEDED = [*SOLVER, "problem", "family", "n_fill", "status", "verified", "total_time", "time_limit"]


def summarize(table: pd.DataFrame, *, shift: float = DEFAULT_SHIFT) -> pd.DataFrame:
    """A row for each solver, the fastest first. Unavailable runs count for nothing.

    Columns:
        verified_share: of its `runs`, the share whose certificate holds.
        false_success_share: of the runs that it `claimed` had converged, the share not verified.
        mean_time: exp(mean log(t + shift)) − shift, where t is the time limit unless the run was
            verified within it. `relative_time` divides that by the best.
        growth: the k in t ∝ ℓᵏ, fitted to solved runs at `growth_sizes` values of ℓ.
    """
    shift = positive(shift, "shift", or_zero=True)
    rows = [
        dict(zip(SOLVER, solver, strict=True))
        | _figures(runs[runs["status"] != UNAVAILABLE], shift)
        for solver, runs in with_solved_time(table).groupby(SOLVER, sort=False)
    ]
    summary = pd.DataFrame(rows).sort_values("mean_time", kind="stable", ignore_index=True)
    return summary.assign(
        relative_time=summary["mean_time"] / summary["mean_time"].min(), shift=shift
    )


def performance_profile(table: pd.DataFrame) -> pd.DataFrame:
    """Dolan and Moré's profile, as the corners of each solver's steps.

    `share` of the problems were solved within `ratio` times the fastest solver's time. A solver's
    time is the median of its repeats, with an unsolved run as infinite.
    """
    runs = with_solved_time(table)
    runs = runs[runs["status"] != UNAVAILABLE]
    times = runs.groupby([*SOLVER, "problem"], sort=False)["solved_time"].median()
    ratios = (times / times.groupby("problem").transform("min")).rename("ratio").reset_index()
    steps = ratios[np.isfinite(ratios["ratio"])].sort_values([*SOLVER, "ratio"])
    steps["share"] = (steps.groupby(SOLVER).cumcount() + 1) / runs["problem"].nunique()
    steps = steps.drop_duplicates([*SOLVER, "ratio"], keep="last", ignore_index=True)
    return steps[[*SOLVER, "ratio", "share"]]


def with_solved_time(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `solved_time`, which is infinite unless a run was verified in time."""
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table.columns):
        raise InputError("Give the table that compare or read_results returns, with its columns.")
    if table.empty:
        raise InputError("The table has no rows yet. Let the sweep finish a run first.")
    is_solved = table["verified"] & (table["total_time"] <= table["time_limit"])
    return table.assign(solved_time=table["total_time"].where(is_solved, math.inf))


def _figures(runs: pd.DataFrame, shift: float) -> dict[str, Any]:
    claimed = runs[runs["status"] == Status.CONVERGED.value]
    charged = runs["solved_time"].clip(upper=runs["time_limit"])
    growth, sizes = _growth(runs[np.isfinite(runs["solved_time"])])
    return {
        "runs": len(runs),
        "verified_share": runs["verified"].mean(),
        "claimed": len(claimed),
        "false_success_share": (~claimed["verified"]).mean(),
        "mean_time": math.exp((charged + shift).map(math.log).mean()) - shift,
        "growth": growth,
        "growth_sizes": sizes,
    }


def _growth(solved: pd.DataFrame) -> tuple[float, int]:
    """One slope of log t on log ℓ, with an intercept for each family of problems."""
    solved = solved[solved.groupby("family")["n_fill"].transform("nunique") > 1]
    if solved.empty:
        return math.nan, 0
    logs = solved[["n_fill", "solved_time"]].astype(float).map(math.log)
    size, time = (logs - logs.groupby(solved["family"]).transform("mean")).to_numpy().T
    return float(size @ time / (size @ size)), solved["n_fill"].nunique()

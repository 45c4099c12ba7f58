"""Rankings of the solvers in a table of results. A solver is a backend, formulation and tol."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import positive
from sosot_sdp.comparison.table import UNAVAILABLE, is_solved
from sosot_sdp.sdp.solution import Status

SOLVER = ["backend", "formulation", "tol"]
DEFAULT_SHIFT = 1.0
_NEEDED = [*SOLVER, "problem", "family", "n_fill", "status", "verified", "total_time", "time_limit"]
# A time is taken to be uncertain by this share of itself, plus these seconds of overhead.
_TIMING_NOISE, _OVERHEAD_SECONDS = 0.1, 0.02
_GROWTH_ERROR = 0.25  # a growth with a larger standard error is not given


def summarize(table: pd.DataFrame, *, shift: float = DEFAULT_SHIFT) -> pd.DataFrame:
    """Rank the solvers of a comparison. Unavailable runs are left out.

    Args:
        table: from `compare` or `read_results`.
        shift: seconds that are added to each time in the mean, so that tiny times do not rule it.

    Returns:
        A row for each kind of problem, backend, formulation and tolerance, the fastest first.

        - `verified_share`: of its `runs`, the share solved: verified within the time limit.
        - `false_success_share`: of the runs that it `claimed` had converged, those not verified.
        - `mean_time`: exp(mean log(t + shift)) − shift, where t is the time limit unless the run
          was solved. `relative_time` divides that by the best of its kind.
        - `growth`: the k in t ∝ ℓᵏ, fitted to solved runs at `growth_sizes` values of ℓ. It is NaN
          where the times are too short or too scattered to tell.
        - `spread`: the slowest repeat ÷ the fastest, as a median over the problems solved.

    Raises:
        InputError: `table` holds no results.
    """
    shift = positive(shift, "shift", or_zero=True)
    parts = []
    for kind, of_kind in for_ranking(table).groupby("kind", sort=False):
        rows = [
            dict(zip(SOLVER, solver, strict=True))
            | _figures(runs[runs["status"] != UNAVAILABLE], shift)
            | {"shift": shift, "kind": kind, "solver": runs["solver"].iloc[0]}
            for solver, runs in of_kind.groupby(SOLVER, sort=False)
        ]
        part = pd.DataFrame(rows).sort_values("mean_time", kind="stable")
        relative = part["mean_time"] / part["mean_time"].min()
        part.insert(list(part).index("shift"), "relative_time", relative)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def performance_profile(table: pd.DataFrame) -> pd.DataFrame:
    """Dolan and Moré's profile for each kind of problem, as the corners of each solver's steps.

    Args:
        table: from `compare` or `read_results`.

    Returns:
        A row for each corner: `share` of the problems were solved within `ratio` times the fastest
        solver's time. A solver's time is the median of its repeats, an unsolved run as infinite.

    Raises:
        InputError: `table` holds no results.
    """
    runs, line = for_ranking(table), ["kind", "solver", *SOLVER]
    runs = runs[runs["status"] != UNAVAILABLE]
    times = runs.groupby([*line, "problem"], sort=False)["solved_time"].median()
    ratios = (times / times.groupby("problem").transform("min")).rename("ratio").reset_index()
    steps = ratios[np.isfinite(ratios["ratio"])].sort_values(["kind", *SOLVER, "ratio"])
    problems = steps["kind"].map(runs.groupby("kind")["problem"].nunique()).astype(float)
    steps["share"] = (steps.groupby(line).cumcount() + 1) / problems
    steps = steps.drop_duplicates([*line, "ratio"], keep="last", ignore_index=True)
    return steps[[*SOLVER, "ratio", "share", "kind", "solver"]]


def for_ranking(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `solved_time`, infinite unless a run was solved, and `solver`, its label."""
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table.columns):
        raise InputError("Give the table that compare or read_results returns, with its columns.")
    if table.empty:
        raise InputError("The table has no rows yet. Let the sweep finish a run first.")
    # A DataFrame that was kept from release 0.1 lacks these two.
    kind = table.get("kind", pd.Series("", table.index)).replace("", "dense")
    is_either = table.get("ignores_formulation", pd.Series(False, table.index))
    first = table.groupby(["backend", kind])["formulation"].transform("first")
    return table.assign(
        kind=kind,
        family=_distinct_families(table),
        formulation=table["formulation"].mask(is_either, first),
        solver=table["backend"].where(is_either, table["backend"] + " " + table["formulation"]),
        solved=is_solved(table),
        solved_time=table["total_time"].where(is_solved(table), math.inf),
    )


def _distinct_families(table: pd.DataFrame) -> "pd.Series[str]":
    """One name for each key. A name leaves out the settings that its own grid did not vary."""
    keys = table.get("family_key", pd.Series("", table.index))
    names = table["family"].groupby(keys).transform("first").where(keys != "", table["family"])
    number = keys.groupby(names).transform(lambda own: pd.factorize(own)[0] + 1).astype(int)
    return names.where(number == 1, names + " (" + number.astype(str) + ")")


def _figures(runs: pd.DataFrame, shift: float) -> dict[str, Any]:
    claimed, solved = runs[runs["status"] == Status.CONVERGED.value], runs[runs["solved"]]
    charged = runs["solved_time"].clip(upper=runs["time_limit"])
    growth, sizes = _growth(solved)
    times = solved.groupby("problem")["solved_time"]
    spreads = (times.max() / times.min())[times.size() > 1]
    return {
        "runs": len(runs),
        "verified_share": runs["solved"].mean(),
        "claimed": len(claimed),
        "false_success_share": (~claimed["verified"]).mean(),
        "mean_time": math.exp((charged + shift).map(math.log).mean()) - shift,
        "growth": growth,
        "growth_sizes": sizes,
        "spread": spreads.median() if len(spreads) else math.nan,
    }


def _growth(solved: pd.DataFrame) -> tuple[float, int]:
    """One slope of log t on log ℓ, with an intercept for each family, weighted against noise."""
    solved = solved[solved["n_fill"] > 0]
    # Repeats share their overhead, so they count as one point.
    points = solved.groupby(["family", "n_fill"])["solved_time"].median().reset_index()
    points = points[points.groupby("family")["n_fill"].transform("size") > 1]
    if points.empty:
        return math.nan, 0
    family = pd.factorize(points["family"])[0]
    sizes, times = points[["n_fill", "solved_time"]].to_numpy(float).T
    weights = (_TIMING_NOISE + _OVERHEAD_SECONDS / times) ** -2
    x, y = (
        logs - (np.bincount(family, weights * logs) / np.bincount(family, weights))[family]
        for logs in (np.log(sizes), np.log(times))
    )
    slope, freedom = (weights @ (x * y)) / (weights @ x**2), len(x) - family.max() - 2
    scatter = weights @ (y - slope * x) ** 2 / freedom if freedom else 0.0
    if max(1.0, scatter) / (weights @ x**2) > _GROWTH_ERROR**2:
        return math.nan, 0
    return float(slope), points["n_fill"].nunique()

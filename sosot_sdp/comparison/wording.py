"""Results as text for people, shared by the terminal and the report."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp.comparison.summary import SOLVER, with_solved_time
from sosot_sdp.comparison.table import UNAVAILABLE, disagreeing

_NONE = "-"


def ranking_rows(summary: pd.DataFrame) -> list[list[str]]:
    """A header, then each solver that ran."""
    header = ["verified", "false successes", "mean time", "relative", "growth"]
    return [[*SOLVER, *header]] + [
        [
            *(row["backend"], row["formulation"], f"{row['tol']:g}"),
            _out_of(row["verified_share"], row["runs"]),
            _out_of(row["false_success_share"], row["claimed"]),
            seconds(row["mean_time"]),
            f"{row['relative_time']:,.1f}",
            f"{row['growth']:.1f} ({row['growth_sizes']} sizes)" if row["growth_sizes"] else _NONE,
        ]
        for row in summary[summary["runs"] > 0].to_dict("records")
    ]


def ranking_key(summary: pd.DataFrame) -> str:
    return (
        f"Mean time is the geometric mean shifted by {summary['shift'].iloc[0]:g} s; a run that "
        "is not verified in time costs the time limit. "
        "Growth is the fitted power of the number of pairs."
    )


def caveats(table: pd.DataFrame) -> list[str]:
    """What a reader must know before trusting the ranking."""
    notes = []
    if len(table) < (planned := table["runs"].max()):
        notes.append(
            f"Only {len(table)} of the sweep's {planned} runs are here, "
            "so the solvers may not have met the same problems."
        )
    if names := disagreeing(table):
        notes.append(
            "These count as verified, but their objective disagrees with the best verified "
            f"run's: {', '.join(names)}."
        )
    if shared := table["shared_machine"].sum():
        notes.append(
            f"{shared} runs shared a machine with another run, which may have slowed them."
        )
    ran = table[table["machine"] != ""]
    if len(ran[["machine", "versions"]].drop_duplicates()) > 1:
        notes.append(
            "The runs used different hardware or versions, so their times may not compare."
        )
    missing = table[table["status"] == UNAVAILABLE].drop_duplicates("backend")
    return notes + [
        f"{backend} is left out where it was unavailable: {message.split('. ')[0].rstrip('.')}."
        for backend, message in zip(missing["backend"], missing["message"], strict=True)
    ]


def verdict(repeats: pd.DataFrame) -> tuple[str, bool]:
    """The median time of one solver's runs on one problem, or why there is none; and which."""
    if repeats.empty:
        return _NONE, False
    times = with_solved_time(repeats)["solved_time"]
    if np.isfinite(times).all():
        return seconds(times.median()), True
    first = repeats[~np.isfinite(times)].iloc[0]
    reason = first["status"].replace("_", " ")
    if first["verified"]:
        reason = "time limit"
    elif reason == "converged":
        reason = "false success"
    failures = np.isinf(times).sum()
    return reason if failures == len(times) else f"{reason} ({failures} of {len(times)})", False


def seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 100 else f"{value:#.3g} s"


def number(value: Any, spec: str) -> str:
    return _NONE if pd.isna(value) else format(value, spec)


def _out_of(share: float, count: int) -> str:
    return _NONE if math.isnan(share) else f"{round(share * count)} of {count}"

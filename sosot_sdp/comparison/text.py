"""Results as text for people, shared by the terminal and the report."""

import math
from typing import Any

import pandas as pd

from sosot_sdp.comparison.summary import for_ranking
from sosot_sdp.comparison.table import UNAVAILABLE, disagreeing

_NONE = "-"
_KINDS = {
    "dense": "The dense SDP",
    "block": "The block SDP",
    "linear": "Linear programs",
    "conic": "Changed models",
}
_MOST_REASONS = 8


def kind_title(kind: str) -> str:
    return _KINDS.get(kind, kind)


def ranking_rows(summary: pd.DataFrame) -> list[list[str]]:
    """A header, then each solver that ran. Spread and growth are left out if none has them."""
    ran = summary[summary["runs"] > 0]
    columns = {
        "solver": ran["solver"],
        "tol": [f"{tol:g}" for tol in ran["tol"]],
        "verified in time": map(_out_of, ran["verified_share"], ran["runs"]),
        "false successes": map(_out_of, ran["false_success_share"], ran["claimed"]),
        "mean time": [f"{seconds(time)} s" for time in ran["mean_time"]],
        "relative": [f"{ratio:,.1f}" for ratio in ran["relative_time"]],
    }
    for name, spec in (("spread", ".2f"), ("growth", ".1f")):
        if ran[name].notna().any():
            columns[name] = [number(value, spec) for value in ran[name]]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def ranking_key(summary: pd.DataFrame) -> str:
    key = (
        f"Mean time is the geometric mean shifted by {summary['shift'].iloc[0]:g} s; a run that "
        "is not verified in time costs the time limit."
    )
    if summary["spread"].notna().any():
        key += " Spread is the slowest repeat ÷ the fastest, on a typical problem."
    if summary["growth"].notna().any():
        key += " Growth is the fitted power of ℓ, where the times are long enough to tell."
    return key


def reasons(table: pd.DataFrame) -> list[str]:
    """Why runs were not solved: for each solver and status, how many, and the first's message."""
    runs = for_ranking(table)
    unsolved = runs[~runs["solved"] & (runs["status"] != UNAVAILABLE)]
    lines = []
    for (solver, reason), own in unsolved.groupby(
        [unsolved["solver"], reason_of(unsolved)], sort=False
    ):
        first, more = own.iloc[0], f" and {len(own) - 1} more" if len(own) > 1 else ""
        message = first["message"] or f"It took {seconds(first['total_time'])} s."
        lines.append(f"{solver}, {reason} on {first['problem']}{more}: {message}")
    if len(lines) > _MOST_REASONS:
        return [*lines[:_MOST_REASONS], "The report lists the other runs that were not solved."]
    return lines


def caveats(table: pd.DataFrame) -> list[str]:
    """What a reader must know before trusting the ranking."""
    notes = []
    if len(table) < (planned := table["runs"].max()):
        notes.append(
            f"Only {len(table)} of the sweep's {planned} runs are here, "
            "so the solvers may not have met the same problems."
        )
    elif uneven := _uneven(for_ranking(table)):
        notes.append(
            f"These did not meet every problem of their kind, so their means do not compare with "
            f"the others': {', '.join(uneven)}."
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


def verdict(repeats: pd.DataFrame) -> tuple[str, float | None]:
    """A solver's time on a problem, or why there is none; and the median, if all are solved."""
    if repeats.empty:
        return _NONE, None
    times, unsolved = repeats["solved_time"], repeats[~repeats["solved"]]
    if unsolved.empty:
        middle, half = times.median(), (times.max() - times.min()) / 2
        return seconds(middle) + (f" ±{half / middle:.0%}" if len(times) > 1 else ""), middle
    reason = reason_of(unsolved).iloc[0]
    is_all = len(unsolved) == len(times)
    return reason if is_all else f"{reason} ({len(unsolved)} of {len(times)})", None


def reason_of(unsolved: pd.DataFrame) -> "pd.Series[str]":
    status = unsolved["status"].replace("converged", "false success")
    return status.mask(unsolved["verified"], "time limit").str.replace("_", " ")


def _uneven(runs: pd.DataFrame) -> list[str]:
    runs = runs[runs["status"] != UNAVAILABLE]
    met = runs.groupby(["kind", "solver", "tol"])["problem"].transform("nunique")
    return list(runs["solver"][met < runs.groupby("kind")["problem"].transform("nunique")].unique())


def seconds(value: float) -> str:
    """Two digits, which is all that a clock on a shared machine gives."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def percent(share: Any) -> str:
    return _NONE if pd.isna(share) else f"{100 * share:,.{0 if share >= 0.1 else 1}f}%"


def number(value: Any, spec: str) -> str:
    return _NONE if pd.isna(value) else format(value, spec)


def _out_of(share: float, count: int) -> str:
    return _NONE if math.isnan(share) else f"{round(share * count)} of {count}"

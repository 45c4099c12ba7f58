"""The report's tables as plain text, for the page and for LaTeX."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from sosot_sdp.comparison.summary import summarize
from sosot_sdp.comparison.table import best_runs
from sosot_sdp.comparison.text import (
    number,
    percent,
    ranking_key,
    ranking_rows,
    reason_of,
    verdict,
)


class Failure(str):
    """A cell that is shown as a failure."""


class Best(str):
    """The least time in its row."""


@dataclass(frozen=True)
class ReportTable:
    """The first row is the header. Columns after the first `text_columns` hold figures."""

    name: str
    title: str
    note: str
    rows: list[list[str]]
    text_columns: int = 1


def result_tables(runs: pd.DataFrame, shift: float) -> Iterator[ReportTable]:
    """For the runs of one kind of problem that were available, as `for_ranking` gives them."""
    summary = summarize(runs, shift=shift)
    false_success = "A false success was called converged, and the certificate rejects it."
    yield ReportTable(
        "ranking", "Ranking", f"{ranking_key(summary)} {false_success}", ranking_rows(summary)
    )
    tols, names = runs["tol"].unique(), runs["problem"] + runs["tol"].map(", tol={:g}".format)
    yield ReportTable(
        "times",
        "Seconds" if len(tols) > 1 else f"Seconds at tolerance {tols[0]:g}",
        "To compile and solve. With repeats, it is their median ± half their range.",
        time_rows(runs.assign(problem=names) if len(tols) > 1 else runs),
    )
    yield ReportTable(
        "errors",
        "The solver's error and the statistical error",
        "The solver's error is the furthest that a verified run lies from the best one of the same "
        "SDP. The statistical error is how far that best run lies from the true transport, which "
        "no solver can change: for the map, its mean square as a share of the images' variance.",
        _error_rows(runs),
    )


def time_rows(runs: pd.DataFrame) -> list[list[str]]:
    """A problem a row, and a solver a column."""
    solvers = list(runs["solver"].unique())
    rows = [["problem", *solvers]]
    for problem, own in runs.groupby("problem", sort=False):
        verdicts = [verdict(own[own["solver"] == solver]) for solver in solvers]
        least = min((time for _, time in verdicts if time is not None), default=None)
        cells = [
            Failure(text) if time is None else Best(text) if time == least else text
            for text, time in verdicts
        ]
        rows.append([str(problem), *cells])
    return rows


def _error_rows(runs: pd.DataFrame) -> list[list[str]]:
    header = ["problem", "ℓ", "rank", "cost", "true cost"]
    rows = [[*header, "solver: objective", "solver: cost", "statistical: cost", "statistical: map"]]
    best = best_runs(runs).reindex(runs["problem"].unique())
    for problem, own in runs.groupby("problem", sort=False):
        first, verified, truth = (
            best.loc[str(problem)],
            own[own["verified"]],
            own["true_cost"].max(),
        )
        rows.append(
            [
                str(problem),
                *(number(own[name].max(), ",") for name in ("n_fill", "rank")),
                *(number(value, ".4g") for value in (first["cost"], truth)),
                *(number(verified[name].max(), ".0e") for name in ("value_error", "cost_error")),
                percent(first["true_cost_error"] / truth if truth else None),
                percent(first.get("unexplained_variance")),
            ]
        )
    return rows


def failure_table(runs: pd.DataFrame) -> ReportTable:
    columns = ["problem", "solver", "tol", "status", "message"]
    runs = runs.assign(status=reason_of(runs))
    rows = runs[columns].drop_duplicates(columns[:-1]).astype(str).to_numpy().tolist()
    return ReportTable("failures", "Runs that were not solved", "", [columns, *rows], len(columns))


def machine_table(table: pd.DataFrame) -> ReportTable:
    solvers = table.loc[table["solver_version"] != "", ["backend", "solver_version"]]
    days = table["started"].dropna().dt.strftime("%Y-%m-%d")
    options = table.get("options", pd.Series("", table.index))
    facts: dict[str, Iterable[str]] = {
        "hardware": table["machine"],
        "software": table["versions"],
        "solvers": [", ".join(map(" ".join, solvers.drop_duplicates().to_numpy()))],
        "options": (table["backend"] + ": " + options)[options != ""],
        "dates (UTC)": [", ".join(sorted(set(days)))],
    }
    rows = [
        [name, value] for name, values in facts.items() for value in dict.fromkeys(values) if value
    ]
    return ReportTable("machine", "Machine and versions", "", [[], *rows], 2)

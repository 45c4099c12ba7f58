"""The report's sections. Every cell and name passes through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import pandas as pd

from sosot_sdp.comparison.report.figures import assign_styles, figures
from sosot_sdp.comparison.summary import SOLVER, summarize
from sosot_sdp.comparison.table import UNAVAILABLE
from sosot_sdp.comparison.wording import caveats, number, ranking_key, ranking_rows, verdict

SIGNATURE = '<!DOCTYPE html>\n<html lang="en" data-generator="sosot">'


class _Failure(str):
    """A cell that is shown as a failure."""


def render(table: pd.DataFrame, shift: float) -> str:
    summary = summarize(table, shift=shift)
    ran = table[table["status"] != UNAVAILABLE]
    styles = assign_styles(ran)
    style_sheet = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    sections = [
        f'<h1>Solver comparison</h1><p class="lead">{escape(_lead(table, ran))}</p>',
        *(f'<p class="caveat">{escape(note)}</p>' for note in caveats(table)),
        _section(
            "Ranking",
            f"{ranking_key(summary)} A false success is a run that the solver called converged "
            "and that the certificate rejects.",
            _table(ranking_rows(summary), text_columns=2),
        ),
        *(
            f"<h2>At tolerance {tol:g}</h2>{figures(runs, styles)}"
            for tol, runs in ran.groupby("tol", sort=False)
        ),
        _section(
            "Time on each problem",
            "To compile and solve; the median of the repeats.",
            _table(_time_rows(ran), text_columns=2),
        ),
        _section(
            "The two errors",
            "Solver error is the furthest that a verified run lies from the best one of the same "
            "SDP. Statistical error is how far that best run lies from the true transport, which "
            "no solver can change.",
            _table(_error_rows(table), text_columns=1),
        ),
        _failures(ran[~ran["verified"]]),
        _section("Machine and versions", "", _table(_machine_rows(table), text_columns=2)),
    ]
    return (
        f'{SIGNATURE}<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Solver comparison</title><style>{style_sheet}</style></head>\n"
        "<body><main>" + "\n".join(sections) + "</main></body></html>\n"
    )


def _lead(table: pd.DataFrame, ran: pd.DataFrame) -> str:
    return (
        f"{ran['verified'].sum()} of {len(ran)} runs were verified by a certificate recomputed "
        f"from the problem's data. Problems: {table['problem'].nunique()}. "
        f"Time limit: {table['time_limit'].max():g} s. Threads: {table['threads'].max()}."
    )


def _time_rows(ran: pd.DataFrame) -> list[list[str]]:
    problems = list(ran["problem"].unique())
    rows = [[*SOLVER, *problems]]
    for (backend, formulation, tol), runs in ran.groupby(SOLVER, sort=False):
        verdicts = (verdict(runs[runs["problem"] == problem]) for problem in problems)
        cells = [text if is_solved else _Failure(text) for text, is_solved in verdicts]
        rows.append([str(backend), str(formulation), f"{tol:g}", *cells])
    return rows


def _error_rows(table: pd.DataFrame) -> list[list[str]]:
    errors = ["solver error: objective", "solver error: cost"]
    errors += ["statistical error: cost", "statistical error: map"]
    rows = [["problem", "ℓ", "rank", "cost", "true cost", *errors]]
    for problem, runs in table.groupby("problem", sort=False):
        verified = runs[runs["verified"]].sort_values("certificate_error", kind="stable")
        best = verified.head(1)
        rows.append(
            [
                str(problem),
                *(number(runs[name].max(), ",") for name in ("n_fill", "rank")),
                number(best["cost"].max(), ".6g"),
                number(runs["true_cost"].max(), ".6g"),
                *(number(verified[name].max(), ".1e") for name in ("value_error", "cost_error")),
                *(number(best[n].max(), ".1e") for n in ("true_cost_error", "true_map_error")),
            ]
        )
    return rows


def _failures(runs: pd.DataFrame) -> str:
    if runs.empty:
        return ""
    columns = ["problem", "backend", "formulation", "tol", "status", "message"]
    rows = runs[columns].drop_duplicates(columns[:-1]).astype(str).to_numpy().tolist()
    return _section("Runs that were not verified", "", _table([columns, *rows], len(columns)))


def _machine_rows(table: pd.DataFrame) -> list[list[str]]:
    solvers = table.loc[table["solver_version"] != "", ["backend", "solver_version"]]
    days = table["started"].dropna().dt.strftime("%Y-%m-%d")
    facts: dict[str, Iterable[str]] = {
        "hardware": table["machine"],
        "software": table["versions"],
        "solvers": [", ".join(map(" ".join, solvers.drop_duplicates().to_numpy()))],
        "dates (UTC)": [", ".join(sorted(set(days)))],
        "sweep": table["sweep"],
    }
    return [[], *([k, v] for k, values in facts.items() for v in dict.fromkeys(values) if v)]


def _section(title: str, explanation: str, body: str) -> str:
    note = explanation and f'<p class="note">{escape(explanation)}</p>'
    return f"<h2>{title}</h2>{note}{body}"


def _table(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first row is the header. Columns after the first `text_columns` hold figures."""

    def line(cells: Iterable[str], tag: str) -> str:
        parts = []
        for index, cell in enumerate(cells):
            kind = "text" if index < text_columns else "figure"
            failure = " failure" if isinstance(cell, _Failure) else ""
            parts.append(f'<{tag} class="{kind}{failure}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    head, body = line(rows[0], "th"), "".join(line(row, "td") for row in rows[1:])
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'

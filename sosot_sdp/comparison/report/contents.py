"""What a report holds, whatever it is written as."""

from dataclasses import dataclass

import pandas as pd

from sosot_sdp.comparison.report.canvas import styles_of
from sosot_sdp.comparison.report.figures import Chart, charts
from sosot_sdp.comparison.report.tables import (
    ReportTable,
    failure_table,
    machine_table,
    result_tables,
)
from sosot_sdp.comparison.summary import for_ranking
from sosot_sdp.comparison.table import UNAVAILABLE
from sosot_sdp.comparison.text import caveats, kind_title


@dataclass(frozen=True)
class Section:
    """Solvers are ranked only within one kind of problem, since not all of them take every kind."""

    kind: str
    title: str
    tables: list[ReportTable]
    charts: list[Chart]


@dataclass(frozen=True)
class Contents:
    lead: str
    caveats: list[str]
    sections: list[Section]
    failures: ReportTable
    machine: ReportTable

    @classmethod
    def of(cls, table: pd.DataFrame, shift: float) -> "Contents":
        runs = for_ranking(table)
        ran = runs[runs["status"] != UNAVAILABLE]
        styles = styles_of(runs)  # of all, so that a solver's colour is the same in every suite
        sections = [
            Section(
                str(kind),
                kind_title(str(kind)),
                [*result_tables(own, shift)],
                [*charts(own, styles)],
            )
            for kind, own in ran.groupby("kind", sort=False)
        ]
        lead = (
            f"{ran['solved'].sum()} of {len(ran)} runs were solved: a certificate recomputed from "
            f"the problem's data verified them, within the time limit of "
            f"{table['time_limit'].max():g} s. Problems: {table['problem'].nunique()}. "
            f"Repeats: {table['repeat'].max() + 1}. Threads: {table['threads'].max()}."
        )
        return cls(
            lead, caveats(table), sections, failure_table(ran[~ran["solved"]]), machine_table(table)
        )

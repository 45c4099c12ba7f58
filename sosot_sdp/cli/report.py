"""`sosot report`: from a CSV of results to its summary, its page, and LaTeX for a paper."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, print_rows, report, working

if TYPE_CHECKING:
    import pandas as pd


def add_parser(commands: Commands) -> None:
    summary = "write the summary and the HTML report of a comparison"
    parser = commands.add_parser("report", help=summary, description=summary)
    parser.add_argument("results", type=Path, help="the CSV from `sosot compare`, finished or not")
    parser.add_argument("--out", type=Path, metavar="HTML", help="default: beside the CSV")
    add_report_flags(parser)
    parser.set_defaults(run=run, outputs=lambda given: [*_paths(given), *paper_paths(given)])


def add_report_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shift",
        type=float,
        default=1.0,
        metavar="SECONDS",
        help="the shift of the geometric mean of times (default: 1)",
    )
    parser.add_argument(
        "--paper", type=Path, metavar="DIR", help="also write LaTeX tables and PDF figures there"
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.comparison.table import read_results

    return publish(read_results(arguments.results), *_paths(arguments), arguments)


def _paths(arguments: argparse.Namespace) -> tuple[Path, Path]:
    page, summary = companions(arguments.out or arguments.results)
    return arguments.out or page, summary


def paper_paths(arguments: argparse.Namespace) -> list[Path]:
    """The one file of `--paper` whose name does not depend on the results."""
    if not arguments.paper:
        return []
    from sosot_sdp.comparison.report.latex import DOCUMENT

    return [arguments.paper / DOCUMENT]


def companions(path: Path) -> tuple[Path, Path]:
    """Where the report and the summary go."""
    if not path.name or path.is_dir():
        raise InputError(f"{path} is a directory. Name a file in it.")
    return path.with_suffix(".html"), path.with_suffix(".summary.csv")


def publish(
    table: "pd.DataFrame", page: Path, summary_path: Path, arguments: argparse.Namespace
) -> ExitCode:
    from sosot_sdp.comparison import text
    from sosot_sdp.comparison.report import write_paper, write_report, write_summary
    from sosot_sdp.comparison.summary import summarize
    from sosot_sdp.comparison.table import disagreeing

    summary = summarize(table, shift=arguments.shift)
    with working():
        write_report(table, page, shift=arguments.shift)
        write_summary(summary, summary_path)
        report(f"wrote {summary_path} and {page}")
        if arguments.paper:
            *parts, document = write_paper(table, arguments.paper, shift=arguments.shift)
            report(f"wrote {document}, and its {len(parts)} tables and figures")
    for note in text.caveats(table):
        report(f"note: {note}")
    for reason in text.reasons(table):
        report(f"not solved: {reason}")
    for kind, ranking in summary.groupby("kind", sort=False):
        print(text.kind_title(str(kind)))
        print_rows(text.ranking_rows(ranking))
        print()
    print(text.ranking_key(summary))
    is_sound = table["solved"].any() and not disagreeing(table)
    return ExitCode.DONE if is_sound else ExitCode.UNVERIFIED

"""`sosot report`: from a CSV of results to its summary and its HTML page."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, print_rows, report

if TYPE_CHECKING:
    import pandas as pd


def add_parser(commands: Commands) -> None:
    summary = "write the summary and the HTML report of a comparison"
    parser = commands.add_parser("report", help=summary, description=summary)
    parser.add_argument("results", type=Path, help="the CSV from `sosot compare`, finished or not")
    parser.add_argument("--out", type=Path, metavar="HTML", help="default: beside the CSV")
    add_shift_flag(parser)
    parser.set_defaults(run=run)


def add_shift_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shift",
        type=float,
        default=1.0,
        metavar="SECONDS",
        help="the shift of the geometric mean of times (default: 1)",
    )


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.comparison.table import read_results

    table = read_results(arguments.results)
    page, summary = companions(arguments.out or arguments.results)
    return publish(table, arguments.out or page, summary, arguments.shift)


def companions(path: Path) -> tuple[Path, Path]:
    """Where the report and the summary go."""
    if not path.name or path.is_dir():
        raise InputError(f"{path} is a directory. Name a file in it.")
    return path.with_suffix(".html"), path.with_suffix(".summary.csv")


def publish(table: "pd.DataFrame", page: Path, summary_path: Path, shift: float) -> ExitCode:
    from sosot_sdp.comparison.report import write_report, write_summary
    from sosot_sdp.comparison.summary import summarize
    from sosot_sdp.comparison.table import disagreeing
    from sosot_sdp.comparison.wording import caveats, ranking_key, ranking_rows

    summary = summarize(table, shift=shift)
    write_report(table, page, shift=shift)
    write_summary(summary, summary_path)
    report(f"wrote {summary_path} and {page}")
    for note in caveats(table):
        report(f"note: {note}")
    print_rows(ranking_rows(summary))
    print(f"\n{ranking_key(summary)}")
    is_sound = table["verified"].any() and not disagreeing(table)
    return ExitCode.DONE if is_sound else ExitCode.UNVERIFIED

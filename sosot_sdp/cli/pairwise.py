"""`sosot pairwise`: the distances among many tables, or among the groups of one."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import TYPE_CHECKING

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, print_json, report, working
from sosot_sdp.cli.estimate import add_fitting_flags, given
from sosot_sdp.cli.tables import add_reading_flags, add_sample_flags, read_tables

if TYPE_CHECKING:
    from sosot_sdp.files import Table

_KEYWORDS = (
    *("backend", "seed", "effort", "refine", "standardize", "counts"),
    *("time_limit", "out", "scheduler"),
)


def add_parser(commands: Commands) -> None:
    summary = "estimate the matrix of distances among many tables, or the groups of one"
    parser = commands.add_parser("pairwise", help=summary, description=summary)
    add = parser.add_argument
    add("tables", nargs="+", metavar="TABLE", help="two or more, or one with --by")
    add("-o", "--out", metavar="CSV", help="a row for each pair; the same command resumes from it")
    add("--json", action="store_true", help="print one JSON object")
    add("--quiet", action="store_true", help="show no progress")
    add_sample_flags(parser)
    add_reading_flags(parser)
    add = add_fitting_flags(parser).add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="for each pair (default: 3600)")
    add = parser.add_argument_group("several at once").add_argument
    add("--jobs", type=int, default=1, metavar="N", help="on this machine (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="on the workers of this Dask scheduler")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp._support.validation import whole_number
    from sosot_sdp.analysis import pairwise
    from sosot_sdp.analysis.distances import VERIFIED
    from sosot_sdp.files.writing import require_distinct

    jobs = whole_number(arguments.jobs, "--jobs")
    if arguments.out:
        require_distinct(arguments.out, arguments.tables)
    with (
        working(quiet=arguments.quiet),
        ThreadPoolExecutor(jobs) if jobs > 1 else nullcontext() as executor,
    ):
        tables = _read_groups(arguments)
        try:
            result = pairwise(
                {name: table.frame for name, table in tables.items()},
                weights={name: table.weights for name, table in tables.items()},
                executor=executor,
                progress=False if arguments.quiet else None,
                **given(arguments, _KEYWORDS),
            )
        except KeyboardInterrupt:
            if arguments.out:
                report(f"the finished pairs are in {arguments.out}; the same command resumes")
            raise
    for note in result.notes:
        report(f"note: {note}")
    if arguments.json:
        matrix, pairs = result.w2.to_numpy().tolist(), result.table.to_dict("records")
        print_json({"names": result.names, "w2": matrix, "pairs": pairs, "notes": result.notes})
    else:
        print(result.summary(remarks=False))
    if len(result.failed):
        return ExitCode.FAILED
    return ExitCode.DONE if (result.table["status"] == VERIFIED).all() else ExitCode.UNVERIFIED


def _read_groups(arguments: argparse.Namespace) -> dict[str, "Table"]:
    paths = arguments.tables
    if (len(paths) == 1) != (arguments.by is not None) or len(set(paths)) < len(paths):
        raise InputError("Give two or more different tables, or one table with --by COLUMN.")
    tables = read_tables(paths, arguments, weights=arguments.weights, by=arguments.by)
    return tables[0].groups() if len(paths) == 1 else dict(zip(paths, tables, strict=True))

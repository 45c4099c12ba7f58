"""What the commands on many tables, or on the groups of one, share."""

import argparse
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.estimate import add_fitting_flags, add_output_flags
from sosot_sdp.cli.tables import add_reading_flags, add_sample_flags, read_tables

if TYPE_CHECKING:
    from sosot_sdp.files import Table


def add_group_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Returns the group of flags for solving."""
    parser.add_argument("tables", nargs="+", metavar="TABLE", help="two or more, or one with --by")
    add_output_flags(parser)
    add_sample_flags(parser)
    add_reading_flags(parser)
    solving = add_fitting_flags(parser)
    add = parser.add_argument_group("several at once").add_argument
    add("--jobs", type=int, default=1, metavar="N", help="on this machine (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="on the workers of this Dask scheduler")
    return solving


def local_executor(arguments: argparse.Namespace) -> AbstractContextManager[Executor | None]:
    from sosot_sdp._support.validation import whole_number

    jobs = whole_number(arguments.jobs, "--jobs")
    return ThreadPoolExecutor(jobs) if jobs > 1 else nullcontext()


def read_groups(arguments: argparse.Namespace, **options: Any) -> dict[str, "Table"]:
    paths = arguments.tables
    if (len(paths) == 1) != (arguments.by is not None) or len(set(paths)) < len(paths):
        raise InputError("Give two or more different tables, or one table with --by COLUMN.")
    tables = read_tables(paths, arguments, weights=arguments.weights, by=arguments.by, **options)
    return tables[0].groups() if len(paths) == 1 else dict(zip(paths, tables, strict=True))

"""The flags that say where problems come from, shared by `compare` and `export`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.tables import add_reading_flags, read_tables
from sosot_sdp.comparison.suites import SUITES

if TYPE_CHECKING:
    from sosot_sdp.comparison.sweep import Problems, SamplePair


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="your own source and target")
    group = parser.add_argument_group("problems").add_mutually_exclusive_group()
    group.add_argument("--suite", choices=list(SUITES), help="a built-in sweep")
    group.add_argument("--config", type=Path, metavar="TOML", help="a file that describes a sweep")
    group.add_argument(
        "--fill", type=int, nargs="+", metavar="N", help="numbers of pairs (default: 10 20 40)"
    )
    add_reading_flags(parser)


def read_source(arguments: argparse.Namespace) -> tuple["Problems", "SamplePair | None"]:
    from sosot_sdp.geometry.measures import Samples, match_columns

    paths = tuple(arguments.tables)
    if len(paths) not in (0, 2):
        raise InputError("Give two tables, a source and a target. A TOML file goes after --config.")
    if not (paths or arguments.suite or arguments.config or arguments.fill):
        raise InputError("Say which problems: --suite quick, --config sweep.toml, or two tables.")
    if paths and arguments.suite:
        raise InputError("A suite has its own data. With two tables, use --fill or --config.")
    grid = {"fill": arguments.fill} if arguments.fill else {}
    problems = arguments.suite or arguments.config or {"problems": [grid]}
    if not paths:
        return problems, None
    tables = read_tables(paths, arguments)
    x, y = (Samples(table.frame, name=path) for table, path in zip(tables, paths, strict=True))
    return problems, (x, match_columns(x, y, paths))

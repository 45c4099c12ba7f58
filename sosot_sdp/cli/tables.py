"""The flags that say how to read a table, shared by the commands that read one."""

import argparse
from typing import TYPE_CHECKING

from .console import report

if TYPE_CHECKING:
    import pandas as pd


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the tables")
    group.add_argument(
        "--columns",
        metavar="A,B,...",
        help="the coordinates, by name, or by position from 1 (default: every numeric column)",
    )
    group.add_argument(
        "--drop-incomplete", action="store_true", help="leave out rows with a missing value"
    )
    group.add_argument("--separator", metavar="CHAR", help="between cells (default: detected)")
    group.add_argument("--decimal", metavar="CHAR", help="the decimal mark (default: detected)")


def read_points(path: str, arguments: argparse.Namespace) -> "pd.DataFrame":
    from ..files import read_table

    columns = arguments.columns and [name.strip() for name in arguments.columns.split(",")]
    table = read_table(
        path,
        columns=columns,
        drop_incomplete=arguments.drop_incomplete,
        separator=arguments.separator,
        decimal=arguments.decimal,
    )
    for note in table.notes:
        report(f"note: {note}")
    return table.frame

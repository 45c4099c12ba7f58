"""The flags that say how to read a table, shared by the commands that read one."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import report

if TYPE_CHECKING:
    from sosot_sdp.api.model import Model
    from sosot_sdp.files import Table

_M = TypeVar("_M", bound="Model")


def add_reading_flags(parser: argparse.ArgumentParser, *, has_model: bool = False) -> None:
    def default(otherwise: str) -> str:
        return "(default: the model's)" if has_model else f"(default: {otherwise})"

    add = parser.add_argument_group(
        "reading the tables",
        "CSV, TSV, text, gzip, .npy, Parquet, .xlsx, .h5ad or FCS; - is standard input",
    ).add_argument
    add(
        "--columns",
        metavar="A,B,...",
        help=f"the coordinates, by name, or by position from 1 {default('every numeric column')}",
    )
    add("--drop-incomplete", action="store_true", help="leave out rows with a missing value")
    add("--separator", metavar="CHAR", help="between cells (default: detected)")
    add("--decimal", metavar="CHAR", help="the decimal mark (default: detected)")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first visible one)")
    add("--layer", metavar="NAME", help=f"of an .h5ad file {default('X')}")
    add("--obsm", metavar="NAME", help="or an embedding in it, such as X_pca")
    add("--dataset", type=int, metavar="N", help="of an FCS file that has several (default: 1)")
    text = f"apply each FCS file's spillover matrix {default('no')}"
    add("--compensate", action=argparse.BooleanOptionalAction, help=text)
    text = f"work on arcsinh(x / COFACTOR); 150 suits flow, and 5 mass cytometry {default('no')}"
    add("--arcsinh", type=float, metavar="COFACTOR", help=text)
    if has_model:
        text = "the table is transformed already"
        add("--no-arcsinh", dest="arcsinh", action="store_const", const=False, help=text)


def add_components_flag(parser: "argparse._ActionsContainer") -> None:
    text = "for wide tables: compare and move only the K leading principal components"
    parser.add_argument("--components", type=int, metavar="K", help=text)


def add_given_flag(parser: argparse.ArgumentParser) -> None:
    text = "covariates, such as age or season: compare rows at the same values, and keep those"
    parser.add_argument("--given", metavar="A,B,...", type=_names, help=text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_dependence_flags(parser: "argparse._ActionsContainer") -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--groups", metavar="COLUMN", help="what was sampled, such as a donor with many rows")
    add("--independent", action="store_true", help="the rows are so, whatever their order suggests")


def add_sample_flags(parser: argparse.ArgumentParser) -> None:
    add = (group := parser.add_argument_group("the samples")).add_argument
    add("--by", metavar="COLUMN", help="split one table into groups by this column")
    add("--weights", metavar="COLUMN", help="the column that holds each row's weight")
    add("--counts", action="store_true", help="the weights count independent observations")
    add("--standardize", action="store_true", help="divide each column by its pooled spread")
    add_components_flag(group)
    add_dependence_flags(group)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    keys = ["drop_incomplete", "separator", "decimal", "sheet", "layer", "obsm"]
    keys += ["dataset", "compensate", "arcsinh"]
    columns = arguments.columns and _names(arguments.columns)
    return {key: getattr(arguments, key) for key in keys} | {"columns": columns}


def as_read(model: _M, arguments: argparse.Namespace) -> _M:
    """So that `sosot transport` reads a table as those that were fitted were read."""
    model = model.with_reading(compensate=arguments.compensate, arcsinh=arguments.arcsinh)
    return replace(model, schema=replace(model.schema, layer=arguments.layer, obsm=arguments.obsm))


def read_tables(
    paths: Sequence[str], arguments: argparse.Namespace, **options: Any
) -> list["Table"]:
    from sosot_sdp.files import read_table

    if list(paths).count("-") > 1:
        raise InputError("Standard input (-) can hold only one of the tables.")
    tables, options["wide"] = [], getattr(arguments, "components", None) is not None
    options["units"] = getattr(arguments, "groups", None)
    options["given"] = getattr(arguments, "given", None)
    for path in paths:
        tables.append(read_table(path, **reading_options(arguments), **options))
        for note in tables[-1].notes:
            report(f"note: {note}")
    return tables

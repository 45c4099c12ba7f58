"""`sosot transport`: apply a saved map to a table."""

import argparse

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, exit_on_sigterm, plain_warnings, report
from sosot_sdp.cli.tables import add_reading_flags, reading_options


def add_parser(commands: Commands) -> None:
    summary = "move the rows of a table with a saved map, keeping its other columns"
    parser = commands.add_parser("transport", help=summary, description=summary)
    add = parser.add_argument
    add("model", help="a file from the --save of estimate, align or barycenter")
    add("table", help="the points to move, of any length")
    text = "a .csv, .tsv, .csv.gz, .parquet, .h5ad or .fcs (default: standard output)"
    add("-o", "--out", default="-", help=text)
    add("--inverse", action="store_true", help="move from the target to the source")
    choose = parser.add_mutually_exclusive_group().add_argument
    choose("--batch", metavar="NAME", help="of a model with many maps: the table's batch")
    choose("--by", metavar="COLUMN", help="or the column that names each row's batch")
    add("--quiet", action="store_true", help="show no progress")
    add_reading_flags(parser, has_model=True)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from tqdm import tqdm

    from sosot_sdp.api.batches import BatchMaps, load
    from sosot_sdp.api.file_transport import transport_file

    model = load(arguments.model)
    if arguments.batch is not None:
        if not isinstance(model, BatchMaps):
            raise InputError("This model has one map, so leave out --batch.")
        model = model[
            {str(name): name for name in model.fits}.get(arguments.batch, arguments.batch)
        ]
    for warning in model.warnings:
        report(f"warning: when this model was fitted: {warning}")
    with (
        plain_warnings(),
        exit_on_sigterm(),
        tqdm(unit=" rows", unit_scale=True, leave=False, disable=arguments.quiet or None) as bar,
    ):
        moved = transport_file(
            model,
            arguments.table,
            arguments.out,
            inverse=arguments.inverse,
            by=arguments.by,
            on_block=bar.update,
            **reading_options(arguments),
        )
    for note in moved.notes:
        report(f"note: {note}")
    if arguments.out != "-" and not arguments.quiet:
        report(f"wrote {moved.rows:,} rows to {arguments.out}")
    return ExitCode.DONE if model.verified else ExitCode.UNVERIFIED

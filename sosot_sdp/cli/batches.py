"""`sosot align` and `sosot barycenter`: map many tables, or the groups of one, onto one target."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, exit_on_sigterm, print_json, report, working
from sosot_sdp.cli.estimate import add_picture_flag, add_support_flag, given
from sosot_sdp.cli.groups import add_group_flags, local_executor, read_groups
from sosot_sdp.cli.tables import add_given_flag, as_read, reading_options

if TYPE_CHECKING:
    from sosot_sdp.api.batches import BatchMaps
    from sosot_sdp.files import Table

Tables: TypeAlias = dict[str, "Table"]

_FORMATS = ("csv", "tsv", "csv.gz", "parquet", "h5ad", "fcs")
# By the input's suffix. An FCS file also gets a CSV, which a spreadsheet opens.
_OWN_FORMATS = {".parquet": ["parquet"], ".h5ad": ["h5ad"]}
_OWN_FORMATS |= {suffix: ["fcs", "csv"] for suffix in (".fcs", ".lmd")}
# An output that ends so is meant as a table, even if it is of a kind that we refuse to write.
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".h5ad", ".xlsx", ".fcs", ".npy"}
_KEYWORDS = (
    "backend",
    "seed",
    "effort",
    "refine",
    "keep_support",
    "standardize",
    "counts",
    "independent",
    "scheduler",
    "components",
    "given",
)


def add_parser(commands: Commands) -> None:
    summary = "remove the batch effects among tables, and leave their composition alone"
    parser = _parser(commands, "align", summary)
    add = parser.add_argument
    add("--reference", metavar="BATCH", help="a table, or a group (default: their barycentre)")
    add("--labels", metavar="COLUMN", help="each row's kind, such as its cell type, where known")
    add_given_flag(parser)
    add("--same-composition", action="store_true", help="remove every difference")
    text = "a folder for the moved tables; or with --by, a .csv, .tsv, .parquet, .h5ad or .fcs"
    add("-o", "--out", metavar="PATH", help=text)
    text = (
        "of the tables in that folder (default: csv; parquet and h5ad stay so, and fcs gets both)"
    )
    add("--format", choices=_FORMATS, help=text)
    parser.set_defaults(run=run_align, outputs=lambda given: [out for _, out in _moves(given)])

    parser = _parser(commands, "barycenter", "find the average of several tables' distributions")
    add = parser.add_argument
    add("--shares", type=float, nargs="+", metavar="W", help="one for each (default: equal)")
    add(
        "-o",
        "--out",
        metavar="FILE",
        help="write the barycentre's points, as text, .parquet, .h5ad or .fcs",
    )
    parser.set_defaults(run=run_barycenter)


def _parser(commands: Commands, name: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary)
    add_group_flags(parser)
    parser.add_argument("--save", metavar="MODEL", help="keep the maps, for `sosot transport`")
    add_support_flag(parser)
    add_picture_flag(parser)
    return parser


def run_align(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp._support.frames import column_names
    from sosot_sdp.analysis.batches import align
    from sosot_sdp.api.file_transport import transport_file

    moves = _moves(arguments)

    def fit(tables: Tables, **keywords: Any) -> "BatchMaps":
        labels = {name: table.kinds for name, table in tables.items() if table.kinds is not None}
        if arguments.labels and not labels:
            raise InputError(f"--labels is {arguments.labels!r}, but no table has such a column.")
        frames = {name: table.frame for name, table in tables.items()}
        return align(
            frames, arguments.reference, labels or None, arguments.same_composition, **keywords
        )

    def write(result: "BatchMaps", tables: Tables) -> None:
        for path, out in moves:
            table, options = (
                tables.get(path) or next(iter(tables.values())),
                reading_options(arguments),
            )
            if column_names(table.frame) is None:
                options["columns"] = list(map(str, table.places))
            model = result if arguments.by else result[path]
            moved = transport_file(model, path, out, by=arguments.by, **options)
            for note in moved.notes:
                if not note.startswith(f"{path}: "):  # those were given when it was first read
                    report(f"note: {note}")
            report(f"wrote {moved.rows:,} rows to {out}")

    return _run(arguments, fit, write, kinds=arguments.labels)


def run_barycenter(arguments: argparse.Namespace) -> ExitCode:
    import numpy as np

    from sosot_sdp.analysis.batches import barycenter
    from sosot_sdp.files.arcsinh import untransformed
    from sosot_sdp.files.outputs import check_output, write_points

    if arguments.out == "-":
        raise InputError("Standard output has the summary. Give -o a file.")
    if arguments.out:
        check_output(arguments.out)

    def fit(tables: Tables, **keywords: Any) -> "BatchMaps":
        return barycenter({n: t.frame for n, t in tables.items()}, arguments.shares, **keywords)

    def write(result: "BatchMaps", tables: Tables) -> None:
        if not arguments.out or (points := result.points) is None:
            return
        model = next(iter(result.fits.values()))
        points = untransformed(points, arguments.arcsinh)
        names = list(map(str, model.columns or ()))
        if arguments.weights and result.point_weights is not None:
            points = np.column_stack([points, result.point_weights])
            names += [arguments.weights] if names else []
        write_points(arguments.out, names, points, model.dimension)
        if arguments.compensate:
            report("note: the points stay compensated, since each file has its own matrix")
        report(f"wrote {len(points):,} points to {arguments.out}")

    return _run(arguments, fit, write)


def _run(
    arguments: argparse.Namespace,
    fit: Callable[..., "BatchMaps"],
    write: Callable[["BatchMaps", Tables], None],
    kinds: str | None = None,
) -> ExitCode:
    from sosot_sdp.plots import check_picture, save_batches
    from sosot_sdp.storage.archive import require_room_for_archive

    if arguments.plot is not None:
        check_picture(arguments.plot)
    if arguments.save:
        require_room_for_archive(arguments.save)
    with working(quiet=arguments.quiet), local_executor(arguments) as executor:
        tables = read_groups(arguments, kinds=kinds)
        result = fit(
            tables,
            row_weights={name: table.weights for name, table in tables.items()},
            groups=[table.units for table in tables.values()],
            executor=executor,
            progress=False if arguments.quiet else None,
            **given(arguments, _KEYWORDS),
        )
    for note in result.notes:
        report(f"note: {note}")
    try:
        if arguments.json:
            batches = result.table.reset_index().to_dict("records")
            remarks = {"warnings": result.warnings, "notes": result.notes}
            facts = {"reference": result.reference, "verified": result.verified}
            print_json(facts | {"batches": batches} | remarks)
        else:
            print(result.summary(remarks=False))
    finally:  # a reader that leaves early must not cost the files
        with working(quiet=arguments.quiet), exit_on_sigterm():
            if arguments.save:
                fits = {name: as_read(fit, arguments) for name, fit in result.fits.items()}
                replace(result, fits=fits).save(arguments.save)
                report(f"wrote {arguments.save}")
            write(result, tables)
            if arguments.plot is not None:
                save_batches(result, {n: t.frame for n, t in tables.items()}, arguments.plot)
                report(f"wrote {arguments.plot}")
    return ExitCode.DONE if result.verified else ExitCode.UNVERIFIED


def _moves(arguments: argparse.Namespace) -> list[tuple[str, Path]]:
    """Pairs of an input and where it goes. A path that cannot serve is refused before the fit."""
    from sosot_sdp.files.outputs import check_output

    if not arguments.out:
        return []
    if not all(Path(path).is_file() for path in arguments.tables):
        raise InputError("-o needs tables that are files, since it reads them again.")
    out = Path(arguments.out)
    is_table = out.is_file() or (not out.is_dir() and out.suffix.lower() in _SUFFIXES)
    if is_table and (len(arguments.tables) > 1 or arguments.format):
        raise InputError("With several tables, or with --format, -o takes a folder.")
    if out.is_file() and out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{out} is a file, and not a table. -o takes a folder or a table's name.")
    moves = [
        (path, to)
        for path in dict.fromkeys(arguments.tables)
        for to in ([out] if is_table else _aligned_paths(out, path, arguments.format))
    ]
    if len({to for _, to in moves}) < len(moves):
        raise InputError("Two tables have one name, so -o would write one file. Rename one.")
    for _, to in moves:
        check_output(to)
    return moves


def _aligned_paths(folder: Path, path: str, kind: str | None) -> list[Path]:
    given = Path(path.removesuffix(".gz"))
    kinds = [kind] if kind else _OWN_FORMATS.get(given.suffix.lower(), ["csv"])
    return [folder / f"{given.stem}.aligned.{each}" for each in kinds]

"""Apply a map to a table of any length, a block at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike, check_finite
from sosot_sdp.api.batches import BatchMaps
from sosot_sdp.api.maps import Maps
from sosot_sdp.files.arcsinh import checked_cofactor, transformed, untransformed
from sosot_sdp.files.atomic import require_distinct
from sosot_sdp.files.inputs.cells import Cells, Column, as_text
from sosot_sdp.files.inputs.formats import display_name, open_sheet
from sosot_sdp.files.inputs.selection import first_gap, measurements, numeric_columns, read_numbers
from sosot_sdp.files.inputs.sheet import Block, Sheet
from sosot_sdp.files.inputs.summaries import Summaries
from sosot_sdp.files.inputs.table import NO_LABEL, covariate, find_covariates
from sosot_sdp.files.inputs.typed import Wanted
from sosot_sdp.files.outputs import check_output, open_output, suffix_of
from sosot_sdp.files.outputs.fcs import uncompensated
from sosot_sdp.files.outputs.pieces import Piece
from sosot_sdp.tables.containers import Coded


@dataclass
class Moved:
    """How many rows were written, and what else the user should know."""

    rows: int = 0
    notes: list[str] = field(default_factory=list)


def transport_file(
    model: Maps | BatchMaps,
    path: PathLike,
    out: PathLike,
    *,
    inverse: bool = False,
    columns: Sequence[str] | None = None,
    drop_incomplete: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    on_block: Callable[[int], object] | None = None,
    by: str | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    dataset: int | None = None,
    compensate: bool | None = None,
    arcsinh: float | None = None,
) -> Moved:
    """Write the table at `path` to `out` with its coordinates moved and its other columns kept.

    Args:
        model: a fit, a loaded model, or the maps of many batches. The table must have its
            covariates, if it has any.
        path, out: `out` is Parquet, AnnData or FCS if it ends in .parquet, .h5ad or .fcs, and
            otherwise delimited text. It appears only once it is whole; "-" is standard output.
        inverse: move from the target to the source.
        columns, layer, obsm: the coordinates in the model's order; by default the model's own.
        by: for the maps of many batches, the column that names each row's batch.
        compensate, arcsinh: the model's unless given, and False turns either off. Both are undone
            after the map, so `out` is on the scale of the input.
        on_block: is called with the number of rows in each block that is moved.
        drop_incomplete, separator, decimal, sheet, dataset: as in `read_table`.

    Returns:
        How many rows were written, and any notes.

    Raises:
        InputError: the table is faulty or lacks what the model needs, or `out` cannot hold it.
    """
    check_output(out)
    require_distinct([out], [path])
    columns = [columns] if isinstance(columns, str | int) else columns
    if isinstance(model, BatchMaps) == (by is None):
        raise InputError(
            f"This model has a map for each of {list(model.fits)}. Choose one with --batch, or "
            "name the column of batches with --by."
            if isinstance(model, BatchMaps)
            else "This model has one map, so leave out --by."
        )
    models = (
        {str(n): m for n, m in model.fits.items()} if isinstance(model, BatchMaps) else {"": model}
    )
    first = next(iter(models.values()))
    if layer is None and obsm is None:
        layer, obsm = first.schema.layer, first.schema.obsm
    # An AnnData is written from itself, so its other columns need not pass through the sheet.
    is_copy = suffix_of(out) == ".h5ad"
    compensate = first.schema.compensate if compensate is None else compensate
    cofactor = first.schema.arcsinh if arcsinh is None else checked_cofactor(arcsinh)
    needed = (columns or first.columns) if is_copy else None
    wanted = Wanted(layer, obsm, needed, dataset=dataset, compensate=compensate)
    result = Moved()

    def pieces(found: Sheet) -> Iterator[Piece]:
        for block, points, places, mark in _points(
            found, first, columns, decimal, drop_incomplete, by
        ):
            names = as_text(block.columns[found.find([by], "--by")[0]]) if by else None
            points, given = np.hsplit(points, [first.dimension])
            rows = np.hstack([transformed(points, cofactor), given])
            images = _images(models, names, rows, inverse)[:, : first.dimension]
            piece = Piece(block, untransformed(images, cofactor), places, mark)
            yield uncompensated(piece) if compensate else piece
            result.rows += len(points)
            if on_block:
                on_block(len(points))
        if not result.rows:
            raise InputError("no row is complete; check the file")

    with (
        open_output(out) as write,
        open_sheet(path, separator, decimal, sheet, wanted=wanted) as found,
    ):
        notes = write(found, pieces(found))
    if compensate and suffix_of(out) != ".fcs":
        notes.append(f"{out} is not compensated, and only an .fcs output keeps the matrix")
    result.notes = [*(f"{display_name(path)}: {note}" for note in found.notes), *notes]
    return result


def _images(models: Mapping[str, Maps], names: Cells | None, points: Array, inverse: bool) -> Array:
    """Each row by the map of its batch."""
    images = np.empty_like(points)
    for name in [""] if names is None else dict.fromkeys(names):
        if name not in models:
            raise InputError(f"there is no map for the batch {name!r}, only for {list(models)}")
        rows, model = slice(None) if names is None else names == name, models[name]
        check_finite(points[rows], "the table", None)
        move = model.inverse_transport if inverse else model.transport
        images[rows] = move(Coded(points[rows], "the table"))
    return images


def _points(
    sheet: Sheet,
    model: Maps,
    wanted: Sequence[str] | None,
    decimal: str | None,
    drop: bool,
    by: str | None,
) -> Iterator[tuple[Block, Array, list[int], str]]:
    """Each block's complete rows, their points and covariates, the points' places, and the mark."""
    columns: dict[int, Column] = {}
    given: dict[int, Column] = {}
    first_mark, first_dropped, dropped = "", "", 0
    summaries = Summaries()
    for block in sheet.blocks:
        if not columns:
            columns = {j: sheet.column(j) for j in _places(sheet, block, model, wanted, decimal)}
        for j, column in columns.items():
            column.clear()
            column.extend(block.columns[j], block.lines)
        points, mark = read_numbers(list(columns.values()), sheet.separator, decimal)
        if mark != (first_mark := first_mark or mark):
            raise InputError(f"the decimal mark changes near line {block.lines[0]}; give --decimal")
        summaries.read_labels(block)
        summaries.extend(points, block.lines)
        checked = list(columns.values())
        if covariates := model.schema.covariates:
            table = {}
            for j, labels in zip(
                find_covariates(sheet, model.given), covariates.labels, strict=True
            ):
                checked.append(given.setdefault(j, sheet.column(j)))
                given[j].clear()
                given[j].extend(block.columns[j], block.lines)
                texts = None if labels is None else as_text(block.columns[j])
                table[j] = covariate(given[j], texts, sheet.separator, decimal)
            points = np.hstack([points, covariates.encode(pd.DataFrame(table), "the table")])
        missing = np.isnan(points)
        for j in sheet.find([by], "--by") if by else ():
            missing = np.column_stack([missing, np.isin(as_text(block.columns[j]), NO_LABEL)])
            checked.append(sheet.column(j))
            checked[-1].extend(block.columns[j], block.lines)
        if not (kept := ~missing.any(axis=1)).all():
            first_dropped = first_dropped or first_gap(missing, checked)
            if not drop:
                raise InputError(
                    f"a value is missing on {first_dropped}; fill it in, or give --drop-incomplete"
                )
            dropped += int(np.sum(~kept))
            columns_kept = [cells[kept] for cells in block.columns]
            block = replace(block, columns=columns_kept, lines=block.lines[kept])
        if kept.any():
            yield block, points[kept], list(columns), mark
    sheet.notes.extend(summaries.notes())
    if dropped:
        sheet.notes.append(f"dropped {dropped} incomplete row(s), the first on {first_dropped}")


def _places(
    sheet: Sheet, first: Block, model: Maps, wanted: Sequence[str] | None, decimal: str | None
) -> list[int]:
    names = [sheet.spelling(name) for name in model.columns or ()]
    if wanted is not None and not (sheet.names and set(map(sheet.spelling, wanted)) == set(names)):
        places = sheet.find(wanted, "--columns")
    elif names and sheet.names:
        if absent := [name for name in names if not sheet.has(name)]:
            raise InputError(
                f"the model needs the columns {names}, and {absent} are not among {sheet.names}; "
                "if they have other names here, give those in that order with --columns"
            )
        places = sheet.find(names, "--columns")
    else:
        columns = {j: sheet.column(j) for j in range(sheet.width)}
        for j, column in columns.items():
            column.extend(first.columns[j], first.lines)
        places, _ = numeric_columns(sheet, columns)
        values, _ = read_numbers([columns[j] for j in places], sheet.separator, decimal)
        used, _ = measurements(sheet, places, values, dimension=model.dimension)
        places = [places[k] for k in used]
        if names or sheet.names:
            sheet.notes.append("matched the columns to the model's by position")
    if len(places) != model.dimension:
        raise InputError(
            f"the model moves {model.dimension} column(s), not {len(places)}; "
            "choose them with --columns"
        )
    return places

"""From a file to points: which columns and rows count."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import MAX_DIMENSION, Array, check_dimension
from sosot_sdp.files.arcsinh import checked_cofactor, transformed
from sosot_sdp.files.inputs.cells import Column, as_text, is_number, is_text
from sosot_sdp.files.inputs.formats import display_name, open_sheet
from sosot_sdp.files.inputs.selection import first_gap, measurements, numeric_columns, read_numbers
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.summaries import Summaries
from sosot_sdp.files.inputs.typed import Wanted
from sosot_sdp.tables.schema import READING
from sosot_sdp.tables.spellings import check_spellings

MAX_BYTES = 2 * 10**9
# Fewer than for numbers: "none" and "-" are ordinary names for a group.
NO_LABEL = ["", "NA", "NaN", "#N/A", "<NA>"]


@dataclass(frozen=True)
class Table:
    """Finite float64 points, one a row, and notes on what was left out or dropped.

    `weights` (n,) and `labels` (n,) hold the columns that were asked for as `weights` and `by`.
    `kinds` (n,) holds that of `kinds`, with None where it is missing, and `units` that of `units`.
    `places` are the coordinates' positions in the file, from 1. The `frame` ends with any
    covariates, whose names are `given`: they hold numbers or text.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    weights: Array | None = None
    labels: np.ndarray | None = None
    kinds: np.ndarray | None = None
    places: tuple[int, ...] = ()
    units: np.ndarray | None = None
    given: tuple[str, ...] = ()

    @property
    def points(self) -> pd.DataFrame:
        """The coordinates alone."""
        return self.frame.drop(columns=list(self.given))

    def groups(self) -> dict[str, "Table"]:
        """The rows of each label, in the order in which the labels first appear."""
        places = self.frame.groupby(self.labels, sort=False).indices
        return {str(label): self._part(places[label]) for label in pd.Series(self.labels).unique()}

    def _part(self, rows: Any) -> "Table":
        annotations = self.weights, self.kinds, self.units
        weights, kinds, units = (None if a is None else a[rows] for a in annotations)
        return Table(
            self.frame.iloc[rows], (), weights, None, kinds, self.places, units, self.given
        )


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    weights: str | None = None,
    by: str | None = None,
    groups: Sequence[str] | None = None,
    drop_incomplete: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    kinds: str | None = None,
    units: str | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    wide: bool = False,
    dataset: int | None = None,
    compensate: bool = False,
    arcsinh: float | None = None,
    given: Sequence[str] | None = None,
) -> Table:
    """Read a table of points: text, .npy, Parquet, .xlsx, .h5ad or FCS. "-" is standard input.

    Args:
        columns: the coordinates. These and the next five hold names, or positions from 1 if the
            file has no header; its frame then has a RangeIndex of columns. By default every other
            column of numbers is read, unless it numbers the rows. A channel of an FCS file is
            found by its marker or its detector, and named as it was asked for.
        weights, units: the column of each row's weight, and that of what was sampled.
        by, groups: a column of labels, and the only ones whose rows are kept.
        kinds: a column of labels that may have gaps, or be absent.
        given: covariates, by name. One is read as numbers if most of its cells are.
        drop_incomplete: leave out rows with a missing value, instead of refusing them.
        separator, decimal: one character, "tab" or "space"; "." or ",". By default, the file's.
        sheet, layer, obsm, dataset: which part to read of a workbook, of an .h5ad file, or of an
            FCS file, from 1.
        wide: lift the limit on coordinates.
        compensate: apply an FCS file's spillover matrix.
        arcsinh: a cofactor c. Each coordinate x is then arcsinh(x / c). A fit on the frame
            remembers this and `compensate`.

    Returns:
        The `Table`, whose `frame` is (n, d) and then any covariates.

    Raises:
        InputError: the file is faulty or ambiguous. Errors and notes begin with the path.
    """
    given = [given] if isinstance(given, str) else list(given or ())
    columns = [columns] if isinstance(columns, str | int) else columns
    cofactor, annotations = checked_cofactor(arcsinh), (weights, by, kinds, units, *given)
    wanted = Wanted(layer, obsm, columns, annotations, (kinds,), dataset, compensate)
    with open_sheet(path, separator, decimal, sheet, MAX_BYTES, wanted) as found:
        weight_at = [] if weights is None else found.find([weights], "--weights")
        label_at = [] if by is None and groups is None else found.find([by], "--by")
        chosen = [] if columns is None else found.find(columns, "--columns")
        is_absent = kinds is None or (found.names and not found.has(kinds))
        kind_at = [] if is_absent else found.find([str(kinds)], "--labels")
        unit_at = [] if units is None else found.find([units], "--groups")
        given_at = find_covariates(found, given)
        special = weight_at + label_at + unit_at + kind_at + given_at
        if len({*chosen, *special}) < len(chosen + special):
            raise InputError(
                "--columns, --weights, --by, --groups, --labels and --given must name different "
                "columns"
            )
        others = chosen or [j for j in range(found.width) if j not in special]
        summaries, named = Summaries(), label_at + unit_at + given_at + kind_at
        read, texts, sizes = _gather(found, others, special, named, groups, wide, summaries)
        labels = texts[0] if label_at else None
        notes = check_spellings(sizes, f"column {by!r}", groups) if label_at else []
        if not chosen:
            chosen, more = numeric_columns(found, {j: read[j] for j in others})
            notes += more
        numeric = [read[j] for j in chosen + weight_at]
        values, mark = read_numbers(numeric, found.separator, decimal)
        if columns is None:
            used, more = measurements(found, chosen, values[:, : len(chosen)], labels)
            notes += more
            if len(used) < len(chosen):
                values = values[:, [*used, *range(len(chosen), len(numeric))]]
                chosen = [chosen[k] for k in used]
                numeric = [read[j] for j in chosen + weight_at]
        if mark == "," and not decimal and found.width == 1:
            notes.append("read one column with decimal commas; for two, give --separator ','")
        if weight_at:
            numeric[-1].refuse(values[:, -1] < 0, "is a negative weight; correct it")
        summaries.extend(values, numeric[0].lines)
        notes += summaries.notes()
        missing = np.isnan(values)
        if labels is not None and groups is None:
            missing = np.column_stack([missing, np.isin(labels, NO_LABEL)])
            numeric.append(read[label_at[0]])
        if unit_at:
            missing = np.column_stack([missing, np.isin(texts[len(label_at)], NO_LABEL)])
            numeric.append(read[unit_at[0]])
        covariates = {}
        for name, j in zip(given, given_at, strict=True):
            holds_numbers = read[j].count(is_number) > read[j].count(is_text)
            covariates[name] = covariate(
                read[j], None if holds_numbers else texts[named.index(j)], found.separator, decimal
            )
            missing = np.column_stack([missing, pd.isna(covariates[name])])
            numeric.append(read[j])
        notes += _incomplete(missing, numeric, drop_incomplete)
        kept = ~missing.any(axis=1)
        if labels is not None and (lost := set(labels) - set(labels[kept]) - set(NO_LABEL)):
            raise InputError(f"no row of {min(lost)!r} is complete; choose fuller --columns")
    names = [found.names[j] for j in chosen] if found.names else None
    if found.detectors and columns:  # files that share a detector may spell its marker differently
        names = list(map(found.spelling, columns))
    if found.detectors and not cofactor:
        notes.append("read the events on a linear scale; --arcsinh COFACTOR transforms them")
    frame = pd.DataFrame(
        transformed(values[kept, : len(chosen)], cofactor), columns=names, copy=False
    )
    for name, own in covariates.items():
        frame[name] = own[kept]
    if compensate or cofactor:
        frame.attrs[READING] = {"compensate": bool(compensate), "arcsinh": cofactor}
    return Table(
        frame,
        tuple(f"{display_name(path)}: {note}" for note in found.notes + notes),
        values[kept, -1] if weight_at else None,
        None if labels is None else labels[kept],
        _kinds(texts[-1][kept]) if kind_at else None,
        tuple(j + 1 for j in chosen),
        _kinds(texts[len(label_at)][kept]) if unit_at else None,
        tuple(given),
    )


def find_covariates(sheet: Sheet, names: Sequence[object]) -> list[int]:
    if names and not (sheet.names and all(isinstance(name, str) for name in names)):
        raise InputError("covariates are found by name, so the fit and the file need a header")
    return sheet.find(names, "--given") if names else []


def covariate(
    column: Column, texts: np.ndarray | None, separator: str, decimal: str | None
) -> np.ndarray:
    """(n,) its numbers, or else its labels from those `texts`. A gap is NaN or None."""
    return read_numbers([column], separator, decimal)[0][:, 0] if texts is None else _kinds(texts)


def _kinds(texts: np.ndarray) -> np.ndarray:
    """pandas writes whole numbers as 1.0 once a column has a gap."""
    kinds = pd.Series(texts, dtype=object).str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
    return kinds.where(~kinds.isin(NO_LABEL), None).to_numpy(object)


def _gather(
    sheet: Sheet,
    places: list[int],
    more: list[int],
    named: list[int],
    groups: Sequence[str] | None,
    wide: bool,
    summaries: Summaries,
) -> tuple[dict[int, Column], list[np.ndarray], Counter[str]]:
    """The columns at `places` and `more`, and those `named` as text.

    The first of those holds `groups`, and its labels are counted over all the rows.
    """
    columns = {j: sheet.column(j) for j in places + more}
    texts, seen = [], Counter[str]()
    for block in sheet.blocks:
        # Equal labels share one string.
        labels = [np.take(*pd.factorize(as_text(block.columns[j]))[::-1]) for j in named]
        seen.update(labels[0] if named else ())
        rows = slice(None) if groups is None else np.isin(labels[0], list(groups))
        texts.append([cells[rows] for cells in labels])
        lines = block.lines[rows]
        summaries.read_labels(block, rows)
        for j, column in columns.items():
            column.extend(block.columns[j][rows], lines)
        if len(columns) > MAX_DIMENSION and not wide:  # refuse now, not once the whole file is read
            check_dimension(sum(columns[j].count(is_number) > 0 for j in places), "the table")
    if absent := [label for label in groups or () if label not in seen]:
        listed = ", ".join(map(repr, sorted(seen)[:20]))
        raise InputError(f"no row has {absent[0]!r} in the column --by, which holds {listed}")
    sizes = Counter({label: size for label, size in seen.items() if label not in NO_LABEL})
    return columns, [np.concatenate(parts) for parts in zip(*texts, strict=True)], sizes


def _incomplete(missing: np.ndarray, columns: list[Column], drop: bool) -> list[str]:
    if not (count := missing.any(axis=1).sum()):
        return []
    gap = first_gap(missing, columns)
    which = f"{count} of {len(missing)} rows with missing values, the first on {gap}"
    if (is_all := count == len(missing)) or not drop:
        advice = "choose fuller --columns" if is_all else "fill them in, or give --drop-incomplete"
        raise InputError(f"found {which}; {advice}")
    return [f"dropped {which}"]

"""Open a table of any format as a sheet. Its first bytes give the format, whatever its name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.delimited import read_delimited
from sosot_sdp.files.inputs.fcs import read_fcs
from sosot_sdp.files.inputs.h5ad import read_h5ad
from sosot_sdp.files.inputs.parquet import read_parquet
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.spillover import REMEDY
from sosot_sdp.files.inputs.typed import Wanted, format_errors, sheet_of
from sosot_sdp.files.text import STANDARD_INPUT, open_source, read_errors, text_chunks

_BLOCK_CELLS = 200_000


def display_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == STANDARD_INPUT else os.fspath(path)


@contextmanager
def open_sheet(
    path: PathLike,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    limit: int | None = None,
    wanted: Wanted | None = None,
) -> Iterator[Sheet]:
    """An InputError that is raised while it is open gets the path put before it."""
    wanted = wanted or Wanted()
    try:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {decimal!r}")
        # Little of an .h5ad file may be wanted, and its reader asks for the memory that it needs.
        limit = None if os.fspath(path).lower().endswith(".h5ad") else limit
        with open_source(path, limit) as source:
            if wanted.compensate and source.format != "FCS file":
                raise InputError(f"only an FCS file has a spillover matrix; {REMEDY}")
            if source.format is None:
                yield read_delimited(text_chunks(source), separator, decimal)
                return
            with read_errors():
                stream = source.seekable_stream()
            with format_errors(source.format):
                opened = _read_binary(source.format, stream, sheet, wanted)
            yield opened
    except InputError as error:
        raise InputError(f"{display_name(path)}: {error}") from None


def _read_binary(kind: str, stream: BinaryIO, sheet: str | None, wanted: Wanted) -> Sheet:
    if kind == "workbook":
        return _read_workbook(stream, sheet)
    if kind == "Parquet file":
        return read_parquet(stream, _BLOCK_CELLS)
    if kind == "NumPy array":
        return _read_array(stream)
    if kind == "AnnData file":
        return read_h5ad(stream, wanted)
    if kind == "FCS file":
        return read_fcs(stream, wanted)
    raise InputError("this is an .xls workbook, or one with a password; save it as CSV or .xlsx")


def _read_workbook(stream: BinaryIO, sheet: str | None) -> Sheet:
    require_extra("excel")
    with pd.ExcelFile(stream, engine="openpyxl") as book:
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise InputError(f"there is no sheet {sheet!r}; --sheet takes one of {names}")
        # A hidden sheet holds a form's lists or an older draft, and not what the user sees.
        shown = [name for name in names if book.book[name].sheet_state == "visible"]
        chosen = sheet or (shown or names)[0]
        grid = pd.read_excel(book, chosen, header=None, dtype=object, na_filter=False)
    # Worksheets have titles, blank rows and typos just as text tables do.
    text = grid.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    try:
        found = read_delimited(iter([text]), "\t", None)
    except InputError as error:
        raise InputError(
            f"{error}. This is sheet {chosen!r}; --sheet takes one of {names}"
        ) from None
    if sheet is None and len(names) > 1:
        found.notes.append(f"read {chosen!r} of the sheets {names}; --sheet chooses another")
    return replace(found, separator="")


def _read_array(stream: BinaryIO) -> Sheet:
    name = getattr(stream, "name", None)
    is_file = isinstance(name, str) and os.path.isfile(name)
    array = np.load(str(name), mmap_mode="r") if is_file else np.load(stream)
    if array.ndim not in (1, 2):
        raise InputError(f"the array has shape {array.shape}; save it as (n, d), a point a row")
    step = max(1, _BLOCK_CELLS * len(array) // max(1, array.size))
    native = array.dtype.newbyteorder("=")
    parts = (array[start : start + step].astype(native) for start in range(0, len(array), step))
    return sheet_of(
        ((pd.DataFrame(part), None) for part in parts), has_names=array.dtype.names is not None
    )

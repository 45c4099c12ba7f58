"""Write a table whose points have moved, in the format that the output's suffix names."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike
from sosot_sdp.files.atomic import replacing_bytes
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.typed import sheet_of
from sosot_sdp.files.outputs.fcs import write_fcs
from sosot_sdp.files.outputs.h5ad import write_h5ad
from sosot_sdp.files.outputs.parquet import write_parquet
from sosot_sdp.files.outputs.pieces import Piece
from sosot_sdp.files.outputs.text import write_text

# By suffix: the writer, and the extra that it needs. Any other output is text.
TYPED = {
    ".parquet": (write_parquet, "parquet"),
    ".h5ad": (write_h5ad, "anndata"),
    ".fcs": (write_fcs, "fcs"),
}
_NOT_WRITTEN = {".xlsx", ".xls", ".npy", ".sosot", ".h5", ".zarr", ".feather"}


def suffix_of(out: PathLike) -> str:
    return Path(out).suffix.lower()


def check_output(out: PathLike) -> None:
    if Path(out).is_dir():
        raise InputError(f"{out} is not a regular file. Give the path of a file.")
    unzipped = suffix_of(os.fspath(out).lower().removesuffix(".gz"))
    if unzipped in _NOT_WRITTEN or (unzipped in TYPED and suffix_of(out) == ".gz"):
        raise InputError(
            f"The output is delimited text, Parquet, AnnData or FCS. End {out} in .csv, .tsv, "
            ".csv.gz, .parquet, .h5ad or .fcs."
        )
    if unzipped in TYPED:
        require_extra(TYPED[unzipped][1], f"Writing {out}")


@contextmanager
def open_output(out: PathLike) -> Iterator[Callable[[Sheet, Iterator[Piece]], list[str]]]:
    """A function that writes a sheet's pieces, and returns notes. "-" is standard output."""
    write = TYPED[suffix_of(out)][0] if suffix_of(out) in TYPED else partial(write_text, out)
    with nullcontext(sys.stdout.buffer) if os.fspath(out) == "-" else replacing_bytes(out) as raw:
        yield partial(write, raw)


def write_points(out: PathLike, names: Sequence[str], table: Array, dimension: int) -> None:
    """(n, k) rows, the first `dimension` columns their points, as `transport_file` writes them."""
    frame = pd.DataFrame(table, columns=list(names) or None)
    sheet = sheet_of(iter([(frame, None)]), has_names=bool(names))
    pieces = (Piece(b, table[:, :dimension], list(range(dimension)), ".") for b in sheet.blocks)
    with open_output(out) as write:
        write(sheet, pieces)

"""Delimited text, a block at a time, with no cell that a spreadsheet would run."""

import csv
import gzip
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO, TextIO

from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.inputs.cells import Cells, as_text, needs_guard
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.outputs.pieces import Piece


def write_text(out: PathLike, raw: BinaryIO, sheet: Sheet, pieces: Iterator[Piece]) -> list[str]:
    guarded, header = 0, list(sheet.names or ())
    with _encoded(raw, is_zipped=Path(out).suffix.lower() == ".gz") as stream:
        for piece in pieces:
            delimiter = _delimiter(out, sheet.separator, piece.mark)
            writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
            moved = dict(zip(piece.places, piece.images.T, strict=True))
            cells = [
                _numbers(moved[j], piece.mark) if j in moved else as_text(column).tolist()
                for j, column in enumerate(piece.block.columns)
            ]
            guarded += sum(_guard(column) for j, column in enumerate(cells) if j not in moved)
            if header:
                guarded += _guard(header)
                writer.writerow(header)
                header = []
            writer.writerows(zip(*cells, strict=True))
    return [f"put ' before {guarded} cell(s) that a spreadsheet would run"] if guarded else []


def _numbers(values: Cells, mark: str) -> list[str]:
    cells = list(map(repr, values.tolist()))
    return cells if mark == "." else [cell.replace(".", mark) for cell in cells]


def _guard(cells: list[str]) -> int:
    """Put an apostrophe before text that a spreadsheet would run, and count it."""
    rows = [row for row, cell in enumerate(cells) if needs_guard(cell)]
    for row in rows:
        cells[row] = "'" + cells[row]
    return len(rows)


def _delimiter(out: PathLike, separator: str | None, mark: str) -> str:
    if Path(os.fspath(out).lower().removesuffix(".gz")).suffix in (".tsv", ".txt"):
        return "\t"
    return ";" if separator == ";" or mark == "," else ","


@contextmanager
def _encoded(raw: BinaryIO, *, is_zipped: bool) -> Iterator[TextIO]:
    with gzip.GzipFile("", "wb", 6, raw) if is_zipped else nullcontext(raw) as packed:
        stream = io.TextIOWrapper(packed, encoding="utf-8", newline="")
        try:
            yield stream
        finally:
            stream.detach()

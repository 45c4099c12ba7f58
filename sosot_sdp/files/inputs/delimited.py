"""Delimited text as a sheet. The first rows give the layout."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import unguarded
from sosot_sdp.files.inputs.layout import find_layout, ragged
from sosot_sdp.files.inputs.rows import find_separator, split
from sosot_sdp.files.inputs.sheet import Block, Sheet

# "#N/A", "#ff0000,1" and a column named "#" are cells, not comments.
_COMMENT = re.compile(r"#+( |$)|```")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_delimited(chunks: Iterator[str], separator: str | None, decimal: str | None) -> Sheet:
    """`chunks` are pieces of whole lines, the first long enough to show the layout."""
    skipped: list[int] = []
    pieces = _without_comments(chunks, skipped)
    _, lines = next(pieces, (0, [""]))
    if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]):  # Excel's convention
        separator, lines[0] = separator or hint[1], ""
    separator = _SEPARATORS.get(separator or "", separator) or find_separator(lines, decimal)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
        raise InputError(f"--separator must be tab, space or a sign such as ';', not {separator!r}")
    sheet, start, titles = find_layout(lines, separator)

    def blocks() -> Iterator[Block]:
        for offset, piece in chain([(start - 1, lines[start - 1 :])], pieces):
            if (block := _read_block(piece, offset, separator, sheet.width)).lines.size:
                yield block
        if left := skipped + titles:
            note = f"left out {len(left)} title or comment line(s), from line {min(left)}"
            sheet.notes.insert(0, note)

    return replace(sheet, blocks=blocks())


def _without_comments(chunks: Iterator[str], skipped: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each chunk's lines, after the number of lines before them. Comments become blank."""
    offset = 0
    for chunk in chunks:
        lines = chunk.removesuffix("\n").split("\n")
        suspects = enumerate(lines if "#" in chunk or "`" in chunk else ())
        for index in [index for index, line in suspects if _COMMENT.match(line)]:
            lines[index] = ""
            skipped.append(offset + index + 1)
        yield offset, lines
        offset += len(lines)


def _read_block(lines: list[str], offset: int, separator: str, width: int) -> Block:
    starts, flat = [], []
    for line, cells in split(lines, separator, offset):
        if len(cells) != width and (len(cells) < width or any(cells[width:])):
            raise ragged((line, cells), width)
        starts.append(line)
        flat += cells[:width]
    if any("'" in line for line in lines):
        flat = list(map(unguarded, flat))
    return Block(list(np.array(flat, object).reshape(-1, width).T), np.array(starts, np.int64))

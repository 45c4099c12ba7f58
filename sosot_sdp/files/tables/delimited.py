"""Delimited text as a sheet. The first rows give the layout, and pandas reads the cells."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.tables.layout import Layout, find_layout, ragged
from sosot_sdp.files.tables.rows import find_separator, split
from sosot_sdp.files.tables.sheet import Block, Sheet

# "#N/A", "#ff0000,1" and a column named "#" are cells, not comments.
_COMMENT = re.compile(r"#+( |$)")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_delimited(chunks: Iterator[str], separator: str | None, decimal: str | None) -> Sheet:
    """`chunks` are pieces of whole lines, the first long enough to show the layout."""
    skipped: list[int] = []
    pieces = _without_comments(chunks, skipped)
    _, lines = next(pieces, (0, [""]))
    if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]):  # Excel's convention
        separator, lines[0] = separator or hint[1], ""
    if separator is None:
        separator = find_separator(lines, decimal)
    separator = _SEPARATORS.get(separator, separator)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
        raise InputError(f"--separator must be tab, space or a sign such as ';', not {separator!r}")
    layout = find_layout(lines, separator)
    notes = list(layout.notes)

    def blocks() -> Iterator[Block]:
        last = None
        above = layout.start - 1
        for offset, piece in chain([(above, lines[above:])], pieces):
            block = _read_block(piece, offset, separator, layout)
            if len(block.lines):
                yield (last := block)
        if last is not None:
            _refuse_summary(last)
        if left := skipped + layout.titles:
            notes.insert(0, f"left out {len(left)} title or comment line(s), from line {min(left)}")

    return Sheet(layout.names, layout.width, blocks(), separator, notes)


def _without_comments(chunks: Iterator[str], skipped: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each chunk's lines, after the number of lines before them. Comments become blank."""
    offset = 0
    for chunk in chunks:
        lines = chunk.removesuffix("\n").split("\n")
        for index, line in enumerate(lines if "#" in chunk else ()):
            if _COMMENT.match(line):
                lines[index] = ""
                skipped.append(offset + index + 1)
        yield offset, lines
        offset += len(lines)


def _read_block(lines: list[str], offset: int, separator: str, layout: Layout) -> Block:
    block = _read_regular(lines, separator, layout.width)
    if block is not None:
        return replace(block, lines=block.lines + offset)
    # pandas pads short rows and cannot say on which line a row began, so these go row by row.
    rows = list(split(lines, separator, offset))
    for line, cells in rows:
        if len(cells) < layout.width or any(cells[layout.width :]):
            raise ragged((line, cells), layout.width)
    columns = [np.array([cells[j] for _, cells in rows], object) for j in range(layout.width)]
    return Block(columns, np.array([line for line, _ in rows], np.int64))


def _read_regular(lines: list[str], separator: str, width: int) -> Block | None:
    """None unless every line is blank or one whole row."""
    if not separator.isascii():
        return None
    # The first row fixes the width, so that a longer one is an error and not an index.
    text = "\n".join([separator.join("x" * width), *lines, ""])
    try:
        frame = pd.read_csv(
            io.StringIO(text.replace("\t", " ") if separator == " " else text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError:
        return None
    if len(frame) != len(lines) + 1:
        return None
    columns = [np.array(list(map(str.strip, frame[j].to_numpy()[1:])), object) for j in frame]
    kept = np.logical_or.reduce([column != "" for column in columns])
    maybe_short = [lines[row] for row in np.flatnonzero(kept & (columns[-1] == ""))]
    if any(len(cells) < width for _, cells in split(maybe_short, separator)):
        return None
    return Block([column[kept] for column in columns], np.flatnonzero(kept) + 1)


def _refuse_summary(block: Block) -> None:
    rows = zip(*(column[-20:] for column in block.columns), strict=True)
    *others, last = (any(map(_SUMMARY.fullmatch, row)) for row in rows)
    if last and not any(others):
        raise InputError(f"line {block.lines[-1]} looks like a summary, not a point; delete it")

"""Rows on their way out, and the DataFrame that they make for a format with types."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import listed, require_dense
from sosot_sdp._support.validation import Array
from sosot_sdp.files.inputs.sheet import Block, Sheet
from sosot_sdp.files.inputs.table import NO_LABEL
from sosot_sdp.files.inputs.typed import TypedBlock

# Spellings that a number keeps whole: not 007, nor more digits than its type has.
_WHOLE = r"-?(0|[1-9][0-9]{0,17})"
_DECIMAL = r"-?(0|[1-9][0-9]{0,14})([%s][0-9]+)?([eE][-+]?[0-9]{1,2})?"


@dataclass(frozen=True)
class Piece:
    """A block, the (n, d) `images` for its columns at `places`, and its decimal `mark`."""

    block: Block
    images: Array
    places: list[int]
    mark: str


def gathered(sheet: Sheet, pieces: Iterable[Piece]) -> tuple[pd.DataFrame, list[str]]:
    """The whole table with its row labels as the index, and the names of the moved columns."""
    frames, rows = [], 0
    for piece in pieces:
        block, others = piece.block, np.setdiff1d(np.arange(sheet.width), piece.places)
        require_dense((rows := rows + len(block.lines), sheet.width), "the output")
        if isinstance(block, TypedBlock):
            kept = block.frame.iloc[block.lines - block.start, others].set_axis(others, axis=1)
        else:
            kept = pd.DataFrame({j: block.columns[j] for j in others}, block.lines, dtype=object)
        frames.append(
            pd.concat([kept, pd.DataFrame(piece.images, kept.index, piece.places)], axis=1)
        )
    frame = pd.concat(frames, ignore_index=True).sort_index(axis=1)
    for j in () if isinstance(block, TypedBlock) else others:
        frame[j] = _typed(frame[j], piece.mark)
    names = sheet.names or [str(j + 1) for j in range(sheet.width)]
    frame.columns = pd.Index([name or f"column {j + 1}" for j, name in enumerate(names)])
    if repeated := set(frame.columns[frame.columns.duplicated()]):
        raise InputError(f"several columns are named {listed(repeated)}; rename them, or write CSV")
    moved = list(frame.columns[sorted(piece.places)])
    if (sheet.index_width or not names[0]) and 0 not in piece.places:
        frame = frame.set_index(frame.columns[0]).rename_axis(names[0] or None)
    return frame, moved


def _typed(cells: "pd.Series[Any]", mark: str) -> "pd.Series[Any]":
    """A column of text as numbers, if every cell is plainly one or is missing."""
    known = cells[~cells.isin(NO_LABEL)]
    if len(known) and known.str.fullmatch(_WHOLE).all():
        numbers = known.astype("int64")
        return numbers if len(known) == len(cells) else numbers.astype("Int64").reindex(cells.index)
    if len(known) and known.str.fullmatch(_DECIMAL % mark).all():
        return known.str.replace(mark, ".").astype(object).astype(float).reindex(cells.index)
    return cells.where(cells != "", None)

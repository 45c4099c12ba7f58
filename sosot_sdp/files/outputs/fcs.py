"""An FCS 3.1 file, by FlowIO. An FCS input keeps its channels and its keywords."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import listed
from sosot_sdp._support.validation import Array
from sosot_sdp.files.inputs.fcs import Recording
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.outputs.pieces import Piece, gathered

# They say how the input was stored, which is not how the output is.
_OF_STORAGE = re.compile(r"(p\d+)?datatype|p\d+e|unicode")


def write_fcs(raw: BinaryIO, sheet: Sheet, pieces: Iterator[Piece]) -> list[str]:
    from flowio import create_fcs

    pieces, notes = chain([first := next(pieces)], pieces), []
    if isinstance(origin := getattr(first.block, "stored", None), Recording):
        values, keywords = _copied(origin, pieces)
        detectors, markers = origin.data.pnn_labels, origin.data.pns_labels
        if origin.data.analysis or origin.data.text.get("beginstext", "").strip(" 0"):
            notes.append("did not copy the input's ANALYSIS or supplemental TEXT segment")
    else:
        table = _numbers(gathered(sheet, pieces)[0])
        values = table.to_numpy(float, na_value=np.nan)
        detectors = markers = list(table)  # some readers refuse a file with no $PnS
        keywords = {f"p{j + 1}r": _range(column, 1) for j, column in enumerate(values.T)}
    with np.errstate(over="ignore"):
        stored = values.astype(np.float32, order="C")
    if (np.isinf(stored) > np.isinf(values)).any():
        raise InputError("a value is too large for the 32 bits of FCS; write Parquet or CSV")
    for name, exact, rounded in zip(detectors, values.T, stored.T, strict=True):
        if np.array_equal(exact, exact.round()) and not np.array_equal(exact, rounded):
            notes.append(f"rounded the whole numbers of {name!r} to the 7 digits that FCS keeps")
    create_fcs(
        raw,
        array("f", stored.tobytes()),
        list(map(_delimitable, detectors)),
        list(map(_delimitable, markers)),
        {_delimitable(key): _delimitable(value) for key, value in keywords.items() if value},
    )
    return notes


def uncompensated(piece: Piece) -> Piece:
    """A piece of compensated events, as their detectors would have recorded them."""
    block: Any = piece.block
    origin, rows = block.stored, block.lines - block.start
    events = origin.events[block.start - 1 :][: len(block.frame)].copy()
    events[rows] = kept = origin.spillover.recorded(events[rows], piece.places, piece.images)
    frame = pd.DataFrame(events, columns=block.frame.columns)
    block = replace(block, columns=list(kept.T), frame=frame)
    return replace(piece, block=block, images=kept[:, piece.places])


def _copied(origin: Recording, pieces: Iterator[Piece]) -> tuple[Array, dict[str, str]]:
    """The (n, d) values to store, in the input's own units, and the keywords that describe them."""
    data, parts, lines = origin.data, [], []
    for piece in pieces:
        parts.append(np.column_stack(piece.block.columns))
        parts[-1][:, piece.places] = piece.images
        lines.append(piece.block.lines)
    values, rows = np.concatenate(parts), np.concatenate(lines) - 1
    original = np.asarray(data.events).reshape(origin.events.shape)
    keywords = {key: value for key, value in data.text.items() if not _OF_STORAGE.fullmatch(key)}
    for j, column in enumerate(values.T):
        channel = data.channels[j + 1]
        decades, lowest = channel["pne"]
        if not decades and np.array_equal(column, origin.events[rows, j], equal_nan=True):
            column[:] = original[rows, j]
            continue
        column *= channel["png"] or 1
        if j == data.time_index:
            column /= float(data.text.get("timestep", "").strip() or 1) or 1
        # Floats may not be stored as logarithms, so such a channel and its range become linear.
        reach = lowest * 10**decades if decades else channel["pnr"]
        keywords[f"p{j + 1}r"] = _range(column, reach)
    return values, keywords | {"originality": "DataModified"}


def _range(column: Array, least: float) -> str:
    """$PnR, at which some readers cut the values off."""
    return str(math.ceil(column[np.isfinite(column)].max(initial=least)))


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.infer_objects()
    for name in frame.columns[frame.dtypes == object]:  # noqa: E721
        if pd.api.types.infer_dtype(frame[name]) in ("integer", "decimal", "boolean", "empty"):
            frame[name] = frame[name].astype(float)
    if others := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]:
        raise InputError(
            f"FCS holds only numbers, and the column(s) {listed(others)} would be lost; write "
            "Parquet, .h5ad or CSV"
        )
    return frame


def _delimitable(text: str) -> str:
    """FlowIO delimits by slashes, and one at either end of a text could not be told from those."""
    return re.sub("/$", "/ ", re.sub("^/", " /", text))

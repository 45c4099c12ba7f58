"""Parquet, by pyarrow. A Parquet input is copied a block at a time, with its own types."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from sosot_sdp.files.outputs.pieces import Piece, gathered
from sosot_sdp.files.tables.sheet import Sheet


def write_parquet(raw: BinaryIO, sheet: Sheet, pieces: Iterator[Piece]) -> list[str]:
    import pyarrow as pa
    from pyarrow import parquet

    pieces = chain([first := next(pieces)], pieces)
    if not isinstance(getattr(first.block, "stored", None), pa.RecordBatch):
        parquet.write_table(pa.Table.from_pandas(gathered(sheet, pieces)[0]), raw)
        return []
    with parquet.ParquetWriter(raw, _copied(first).schema) as writer:
        for piece in pieces:
            writer.write_table(_copied(piece))
    return []


def _copied(piece: Piece) -> Any:
    """The stored rows with their points moved, and pandas' notes on them brought up to date."""
    import pyarrow as pa

    block: Any = piece.block
    table, rows = pa.Table.from_batches([block.stored]), block.lines - block.start
    notes = table.schema.pandas_metadata or {"index_columns": [], "columns": []}
    for j, rule in enumerate(notes["index_columns"]):
        # Evenly spaced labels are stored as a rule, which a dropped row would break.
        if isinstance(rule, dict) and rule["name"] is not None:
            notes["index_columns"][j] = name = str(rule["name"])
            table = table.append_column(name, pa.array(block.frame.iloc[:, j]))
            notes["columns"].append(_entry(name, "int64"))
    labels = [name for name in notes["index_columns"] if isinstance(name, str)]
    names = labels + [name for name in table.column_names if name not in labels]
    table = table.take(rows)
    for j, values in zip(piece.places, piece.images.T, strict=True):
        at = table.column_names.index(names[j])
        table = table.set_column(at, names[j], pa.array(np.ascontiguousarray(values)))
    moved = {names[j] for j in piece.places}
    for entry in notes["columns"]:
        if entry.get("field_name") in moved:
            entry |= _entry(entry["field_name"], "float64") | {"name": entry["name"]}
    if not table.schema.pandas_metadata:
        return table
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(notes)})


def _entry(name: str, kind: str) -> dict[str, Any]:
    types = {"pandas_type": kind, "numpy_type": kind, "metadata": None}
    return {"name": name, "field_name": name} | types

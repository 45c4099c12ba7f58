"""Parquet, by pyarrow. A Parquet input is copied a block at a time, with its own types."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import narwhals as nw
import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import is_a
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.outputs.pieces import Piece, gathered
from sosot_sdp.tables.containers import container_of, noted_as_floats


def write_parquet(raw: BinaryIO, sheet: Sheet, pieces: Iterator[Piece]) -> list[str]:
    import pyarrow as pa
    from pyarrow import parquet

    pieces = chain([first := next(pieces)], pieces)
    if is_a(stored := getattr(first.block, "stored", None), "polars", "DataFrame"):
        nw.concat(map(_polars_rows, pieces)).write_parquet(raw.name)
        return []
    if not isinstance(stored, pa.RecordBatch):
        parquet.write_table(pa.Table.from_pandas(gathered(sheet, pieces)[0]), raw)
        return []
    with parquet.ParquetWriter(raw, _copied(first).schema) as writer:
        for piece in pieces:
            try:
                writer.write_table(_copied(piece))
            except pa.ArrowNotImplementedError as error:  # as for string_view within a struct
                raise InputError(f"pyarrow cannot write a column ({error}); write CSV") from None
    return []


def _polars_rows(piece: Piece) -> Any:
    block: Any = piece.block
    rows = container_of(block.stored[block.lines - block.start], "the table")
    return nw.from_native(rows.replaced(piece.places, piece.images))


def _copied(piece: Piece) -> Any:
    """The stored rows, with their points moved."""
    import pyarrow as pa

    block: Any = piece.block
    table, labels = pa.Table.from_batches([block.stored]), []
    if notes := table.schema.pandas_metadata:
        for j, rule in enumerate(notes["index_columns"]):
            # Evenly spaced labels are stored as a rule, which a dropped row would break.
            if isinstance(rule, dict) and block.frame.shape[1] > table.num_columns:
                name = None if rule["name"] is None else str(rule["name"])
                notes["index_columns"][j] = field = name or f"__index_level_{j}__"
                table = table.append_column(field, pa.array(block.frame.iloc[:, j]))
                types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
                notes["columns"].append({"name": name, "field_name": field} | types)
        labels = [name for name in notes["index_columns"] if isinstance(name, str)]
        table = table.replace_schema_metadata(
            table.schema.metadata | {b"pandas": json.dumps(notes)}
        )
    # The sheet has the labels first.
    order = np.argsort(
        [labels.index(n) if n in labels else len(labels) for n in table.column_names], kind="stable"
    )
    # By slices, since pyarrow's `take` lacks some types, such as string_view.
    runs = np.split(block.lines - block.start, np.flatnonzero(np.diff(block.lines) > 1) + 1)
    table = pa.concat_tables(table.slice(run[0], len(run)) for run in runs).combine_chunks()
    columns, fields = table.columns, list(table.schema)
    for at, values in zip(order[piece.places], piece.images.T, strict=True):
        columns[at], fields[at] = pa.array(values.copy()), fields[at].with_type(pa.float64())
    table = pa.table(columns, schema=pa.schema(fields, table.schema.metadata))
    return noted_as_floats(table, (fields[at].name for at in order[piece.places]))

"""A Parquet file as a sheet, a block at a time. A column of an odd type is read as text."""

import json
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.typed import Rows, format_errors, sheet_of


def read_parquet(stream: BinaryIO, block_cells: int) -> Sheet:
    require_extra("parquet")
    from pyarrow import ArrowNotImplementedError, parquet

    try:
        file = parquet.ParquetFile(stream)
    except ArrowNotImplementedError as error:
        return sheet_of(_polars_rows(stream, block_cells, str(error)), has_names=True)
    fields, notes = file.schema_arrow.names, file.schema_arrow.pandas_metadata or {}
    index = notes.get("index_columns", [])
    entries = {own.get("field_name", own["name"]): own for own in notes.get("columns", ())}
    # pandas stores evenly spaced labels as a rule, and not as a column. Its default labels nothing.
    rules = [rule for rule in index if isinstance(rule, dict)]
    rules = [rule for rule in rules if (rule["name"], rule["start"], rule["step"]) != (None, 0, 1)]
    labels = [level for level in index if level in fields]
    places = {name: j for j, name in enumerate(fields)}
    order = list(dict.fromkeys([*(places[level] for level in labels), *range(len(fields))]))
    names = [entries[level]["name"] or "" for level in labels]
    names += [fields[j] for j in order[len(labels) :]]
    odd = {field.name for field in file.schema_arrow if _holds_lists(field.type)}

    def frames() -> Iterator[Rows]:
        with format_errors("Parquet file"):
            done = 0
            for batch in file.iter_batches(max(1, block_cells // len(fields))):
                try:
                    frame = _frame(batch, entries, odd)
                except Exception:  # which one depends on the type, and on the library that fails
                    odd.update(_unconverted(batch, entries))
                    frame = _frame(batch, entries, odd)
                frame = frame.iloc[:, order].set_axis(names, axis=1)
                for rule in rules:
                    values = rule["start"] + rule["step"] * np.arange(done, done + len(frame))
                    frame.insert(0, rule["name"] or "", values)
                done += len(frame)
                yield frame, batch

    return sheet_of(frames(), has_names=True, index_width=len(rules) + len(labels))


def _holds_lists(kind: Any) -> bool:
    """pandas would make arrays of them, whose text is rounded and abridged."""
    import pyarrow as pa

    if pa.types.is_struct(kind := getattr(kind, "storage_type", kind)):
        return any(_holds_lists(field.type) for field in kind)
    return pa.types.is_nested(kind)


def _frame(batch: Any, entries: dict[str, Any], odd: set[str]) -> pd.DataFrame:
    """In the types of pandas' `entries`, but with the `odd` columns as text.

    It has no index, in which whole numbers with a gap would become floats.
    """
    columns = []
    for j, name in enumerate(batch.column_names):
        if name in odd:
            batch = batch.set_column(j, name, _text(batch.column(j)))
        elif name in entries:
            columns.append(entries[name] | {"name": name})
    notes = json.dumps({"index_columns": [], "columns": columns})
    return batch.replace_schema_metadata({"pandas": notes}).to_pandas(integer_object_nulls=True)


def _unconverted(batch: Any, entries: dict[str, Any]) -> Iterator[str]:
    """The columns that pandas cannot hold, such as dates past the year 9999."""
    for j, name in enumerate(batch.column_names):
        try:
            _frame(batch.select([j]), entries, set())
        except MemoryError:
            raise
        except Exception:
            yield name


def _text(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):  # its zone may be unknown here
        column = column.cast(pa.timestamp(column.type.unit, column.type.tz and "UTC"))
    if pa.types.is_temporal(column.type):
        return column.cast(pa.string())
    return pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())


def _polars_rows(stream: BinaryIO, block_cells: int, reason: str) -> Iterator[Rows]:
    """pyarrow opens no file that has one of polars' own types, such as Int128."""
    if find_spec("polars") is None:
        raise InputError(
            f"a column has a type that pyarrow lacks ({reason}); run `pip install polars`, or "
            "save the table without that column"
        )
    import polars as pl

    def values(column: pl.Series) -> Any:
        is_wide = str(column.dtype).endswith("128")
        if column.dtype.is_float() or (column.dtype.is_integer() and not is_wide):
            return pd.array(column.to_list()) if column.has_nulls() else column.to_numpy()
        return pd.Series(
            (column.cast(pl.String) if column.dtype == pl.Date else column).to_list(), dtype=object
        )

    with format_errors("Parquet file"):
        stream.seek(0)
        table = pl.read_parquet(stream)
        for part in table.iter_slices(max(1, block_cells // table.width)):
            yield pd.DataFrame({column.name: values(column) for column in part}), part

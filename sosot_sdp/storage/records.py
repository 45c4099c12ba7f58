"""Typed records as CSV, one to a line. Text stays text in a spreadsheet, and reads back whole."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeAlias

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.inputs.rows import Row, find_separator, sample, split
from sosot_sdp.files.text import decode, open_source, read_errors

Record: TypeAlias = dict[str, Any]
ColumnTypes: TypeAlias = Mapping[str, type]

_DTYPES: dict[type, Any] = {
    str: "str",
    int: "Int64",
    float: "float64",
    bool: "bool",
    datetime: "datetime64[us, UTC]",
}
_EXPECTED = {
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    datetime: "a time such as 2025-01-31T12:00:00+00:00",
}
# A spreadsheet takes these for a formula. The apostrophe is here so that escaping can be undone.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@']")


def format_line(values: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_format_cell, values))
    return line.getvalue()


def to_frame(records: Iterable[Record], schema: ColumnTypes) -> pd.DataFrame:
    """Missing text is empty, a missing flag False, and a missing number NaN or NA."""
    records = list(records)
    blanks = {str: "", bool: False}
    return pd.DataFrame(
        {
            name: pd.Series([r.get(name, blanks.get(kind)) for r in records], dtype=_DTYPES[kind])
            for name, kind in schema.items()
        }
    )


def read_records(path: PathLike, schema: ColumnTypes, key: str) -> tuple[list[str], list[Record]]:
    """The header and the records, without a last line that was cut short.

    Every record has a `key` cell of one width. Written last, it shows that a line is whole.
    Columns that the schema does not have are read as text.
    """
    try:
        with open_source(path) as source, read_errors():
            # A kill can cut a character in half, which must not pass for another encoding.
            lines = re.split("\r\n?|\n", decode(source.readall().rstrip(bytes(range(128, 256)))))
        header, rows = _find_header(lines, key)
        records: list[Record] = []
        for line, cells in rows:
            row = {name: cell for name, cell in zip(header, cells, strict=False) if name}
            is_cut = len(cells) < len(header) or (records and len(row[key]) < len(records[0][key]))
            if is_cut and line == len(lines):
                break
            if is_cut or any(cells[len(header) :]):
                raise InputError(f"line {line} does not fit the header; mend or delete that line")
            places = {name: f"line {line}, column {name!r}" for name in row if row[name]}
            cast = {k: _parse_cell(row[k], schema.get(k, str), at) for k, at in places.items()}
            records.append(cast | {key: row[key]})
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    return [name for name in header if name], records


def _find_header(lines: list[str], key: str) -> tuple[list[str], Iterator[Row]]:
    """The names in the first row that has `key`, and the rows below it."""
    whole = lines[:-1]  # the last may be cut short
    # With no row yet, the file is as it was written here.
    separator = find_separator(whole, None) if len(whole) > 1 else ","
    for line, cells in sample(whole or lines, separator):
        if key in (names := [cell.lower() for cell in cells]):
            if repeated := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"two columns are named {repeated[0]!r}; rename one")
            return names, split(lines[line:], separator, line)
    raise InputError(f"it has no column {key!r}, so it is no table of results; give another path")


def _format_cell(value: Any) -> str:
    if isinstance(value, str):
        text = re.sub(r"[\x00-\x1f]+", " ", value)
        return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text
    if pd.isna(value):
        return ""
    return value.isoformat(timespec="microseconds") if isinstance(value, datetime) else str(value)


def _parse_cell(word: str, kind: type, place: str) -> Any:
    if kind is str:
        return word[1:] if word[0] == "'" and _NEEDS_APOSTROPHE.match(word[1:]) else word
    with suppress(ValueError, KeyError):
        if kind is bool:
            return {"true": True, "false": False}[word.lower()]
        if kind is datetime:
            return datetime.fromisoformat(word)
        # 1,234 may be a thousand or a fraction. Any other single comma is a decimal mark.
        if not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", word):
            number = float(word.replace(",", "."))
            if kind is float:
                return number
            if math.isfinite(number) and number.is_integer() and abs(number) < 2**53:
                return int(number)
    raise InputError(f"{place} holds {word!r}; make it {_EXPECTED[kind]}, written plainly")

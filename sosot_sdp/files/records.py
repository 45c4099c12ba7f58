"""Typed records as CSV, one to a line. Text stays text in a spreadsheet, and reads back whole."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.text import read_text

Record: TypeAlias = dict[str, Any]
Schema: TypeAlias = Mapping[str, type]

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
_SEPARATORS = ",;\t|"


def format_line(values: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_format_cell, values))
    return line.getvalue()


def to_frame(records: Iterable[Record], schema: Schema) -> pd.DataFrame:
    """Missing text is empty, a missing flag False, and a missing number NaN or NA."""
    records = list(records)
    blanks = {str: "", bool: False}
    return pd.DataFrame(
        {
            name: pd.Series([r.get(name, blanks.get(kind)) for r in records], dtype=_DTYPES[kind])
            for name, kind in schema.items()
        }
    )


def read_records(path: PathLike, schema: Schema, key: str) -> tuple[list[str], list[Record]]:
    """The header and the records, without a last line that was cut short.

    Every record has a `key` cell of one width. Written last, it shows that a line is whole.
    Columns that the schema does not have are read as text.
    """
    try:
        return _parse(_read(path), schema, key)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}.") from None


def _read(path: PathLike) -> str:
    with suppress(OSError, ValueError):
        if Path(path).is_file() and b"\0" not in (data := Path(path).read_bytes()):
            # A kill can cut a character in half, which must not pass for another encoding.
            text = codecs.getincrementaldecoder("utf-8-sig")().decode(data)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    return read_text(path)


def _parse(text: str, schema: Schema, key: str) -> tuple[list[str], list[Record]]:
    lines = text.split("\n")
    start, separator, header = _find_header(lines, key)
    records: list[Record] = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if not "".join(cells).strip():
            continue
        row = {name: cell for name, cell in zip(header, cells, strict=False) if name}
        is_cut = len(cells) < len(header) or (records and len(row[key]) < len(records[0][key]))
        if is_cut and number == len(lines):
            break
        if is_cut or "".join(cells[len(header) :]).strip():
            raise InputError(
                f"line {number} does not fill the header's {len(header)} columns exactly; "
                "mend or delete that line"
            )
        records.append(
            {
                name: _parse_cell(cell, schema.get(name, str), f"line {number}, column {name!r}")
                for name, cell in row.items()
                if cell.strip()
            }
            | {key: row[key].strip()}
        )
    return [name for name in header if name], records


def _find_header(lines: list[str], key: str) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:20]):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            names = [cell.strip().lower() for cell in cells]
            if key in names:
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"two columns are named {repeated[0]!r}; rename one")
                return index, separator, names
    raise InputError(f"it has no column {key!r}, so it is no table of results; give another path")


def _format_cell(value: Any) -> str:
    if isinstance(value, str):
        text = re.sub(r"[\x00-\x1f]+", " ", value)
        return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text
    if pd.isna(value):
        return ""
    return value.isoformat(timespec="microseconds") if isinstance(value, datetime) else str(value)


def _parse_cell(cell: str, kind: type, place: str) -> Any:
    word = cell.strip()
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
    raise InputError(f"{place} holds {cell!r}; make it {_EXPECTED[kind]}, written plainly")

"""From text to rows of cells: the separator."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from statistics import multimode

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import is_number, is_text, marks
from sosot_sdp.files.inputs.sheet import check_width

Row = tuple[int, list[str]]  # the line on which it starts, and its cells


def split(lines: list[str], separator: str, offset: int = 0) -> Iterator[Row]:
    """The rows that are not blank. A space as the separator means any run of spaces and tabs.

    `offset` is the number of the file's lines that come before these.
    """
    source = (line.strip().replace("\t", " ") for line in lines) if separator == " " else lines
    parse = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader = parse(line + "\n" for line in source)
    start = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if reader.line_num > start:  # a stray quote would swallow the rows below it
                list(parse(lines[start - 1 : reader.line_num], strict=True))
            if any(cells):
                yield offset + start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {offset + start} has a quote that is not closed, or an overlong cell; correct it"
        ) from None


def sample(lines: list[str], separator: str) -> list[Row]:
    """The first rows, from which the layout is judged."""
    return list(islice(split(lines, separator), 200))


def body(rows: list[Row]) -> list[Row]:
    """The rows that hold a number and have the usual length."""
    check_width(len(rows[-1][1]) if rows else 0)  # the first piece may hold no more than a header
    rows = [row for row in rows if any(map(is_number, row[1]))]
    width = max(multimode(len(cells) for _, cells in rows), default=0)
    return [row for row in rows if len(row[1]) == width]


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that fits the header and yields numbers; a tab where there is one column."""
    scores: dict[str, tuple[bool, bool]] = {}
    found: dict[str, list[Row]] = {}
    failure = None
    # In a tie the first wins: the later ones also occur inside text and numbers.
    for separator in "\t;|, ":
        try:
            rows = sample(lines, separator)
        except InputError as error:
            failure = error
            continue
        data = found[separator] = body(rows)
        width = len(data[0][1]) if data else 0
        fits = [len(cells) == width for line, cells in rows if data and line >= data[0][0]]
        if width > 1 and 2 * sum(fits) >= len(fits):
            header = any(len(cells) == width for line, cells in rows if line < data[0][0])
            scores[separator] = header, not any(is_text(c) for _, cells in data for c in cells)
    if failure and not scores:
        raise failure
    best = max(scores, key=scores.__getitem__, default="\t")
    if best not in ", " or scores[best][0]:
        return best
    # No header confirms a comma or a space, and both may be part of a number.
    first = found[best][0][0]
    whole = [marks(lines[line - 1].strip()) for line, _ in found[best]]
    if all(decimal in options if decimal else options for options in whole):
        if best == decimal or any(is_text(cells[0]) for _, cells in sample(lines, best)[:1]):
            return "\t"
        raise InputError(
            f"line {first}: {lines[first - 1]!r} may be one number or several; give --separator "
            f"{best!r} for several columns, or --separator tab for one"
        )
    if best == "," and " " in scores and re.search(r"\d,\d+\s+-?\d+,\d", lines[first - 1]):
        advice = "give --separator ',' or --separator space"
        raise InputError(f"line {first} may be split at commas or at spaces; {advice}")
    return best

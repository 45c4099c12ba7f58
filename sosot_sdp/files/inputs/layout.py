"""From the first rows to the layout: the title, the header, and where the data start."""

import re
from itertools import takewhile

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import is_number, is_text, unguarded
from sosot_sdp.files.inputs.rows import Row, body, sample
from sosot_sdp.files.inputs.sheet import Sheet

_TYPO = re.compile(r"[-+]?[\d.,]+\D?\d*")


def find_layout(text: list[str], separator: str) -> tuple[Sheet, int, list[int]]:
    """The sheet with no blocks yet, the line of its first row, and the lines left out above."""
    head = sample(text, separator)
    data = body(head)
    if not data:
        last = head and f"no rows of numbers were found, only such as {head[-1][1]!r:.60}"
        problem = last or "the file has no rows"
        raise InputError(f"{problem}; give a table with one point a row, or set --separator")
    header, start = _find_header(head, data)
    names = _names(header, data) if header else None
    width = len(names or data[0][1])
    titles = [line for line, _ in head if line < start and not (header and line == header[0])]
    start = next((line for line, _ in head if line >= start), start)
    notes, first = [], data[0][1]
    if header and _counts_up(header[1]):
        notes.append(f"took line {header[0]} for pandas' default column names, not for a point")
    elif not header and (any(map(is_text, first)) or (width > 1 and _counts_up(first))):
        notes.append(f"found no header; line {start} is read as a point")
    return Sheet(names, width, iter(()), separator, notes), start, titles


def _find_header(head: list[Row], data: list[Row]) -> tuple[Row | None, int]:
    """The header, if there is one, and the line on which the data start."""
    width = len(data[0][1])
    columns = enumerate(zip(*(cells for _, cells in data), strict=True))
    numeric = [j for j, cells in columns if sum(map(is_number, cells)) > sum(map(is_text, cells))]

    def values(cells: list[str]) -> list[str]:
        return [cells[j] for j in numeric] if len(cells) == width else cells

    def is_heading(cells: list[str]) -> bool:
        """Words where the numbers belong, as opposed to a point with a typo."""
        found = values(cells)
        typo = any(map(is_number, found)) or _TYPO.fullmatch(" ".join(found))
        return any(map(is_text, found)) and not (typo and len(cells) == width)

    line = next((n for n, cells in data if not any(map(is_text, values(cells)))), data[0][0])
    above = [row for row in head if row[0] < line]
    # No heading is looked for below a row of numbers, which would be lost as a title.
    above = list(takewhile(lambda row: any(map(is_text, row[1])), above))
    headings = [row for row in above if is_heading(row[1])]
    if not headings:
        if head[0] == data[0] and _is_labels([values(cells) for _, cells in data], data):
            return head[0], head[0][0] + 1
        return None, head[0][0]
    at, cells = headings[-1]
    for n, rival in headings[:-1]:
        # A title as wide as the table is known by the blank line below it.
        if 1 < width == len(rival) and all(rival[1:]) and set(range(n, at)) <= dict(above).keys():
            raise InputError(f"lines {n} and {at} both look like the header; delete or correct one")
    # A lone cell is a title, unless it may name the column beside R's row numbers.
    numbered = width == 2 and len(cells) == 1 and all(row[0].isdigit() for _, row in data)
    if len(numeric) > 1 and not any(cells[1:]) and not numbered:
        return None, at + 1
    return headings[-1], at + 1


def _is_labels(values: list[list[str]], data: list[Row]) -> bool:
    """Whether a first row of numbers is a header, as pandas writes for unnamed columns."""
    (line, first), rest = data[0], data[1:]
    if rest and first[0] == "" and _counts_up(first[1:]):
        return all(cells[0].isdigit() for _, cells in rest)
    whole = [[bool(re.fullmatch("-?[0-9]+", cell)) for cell in row] for row in values]
    if len(rest) < 5 or not all(whole[0]) or any(map(any, whole[1:])):
        return False
    # The only whole numbers in the table: 0,1,2 is pandas, and others that rise may be years.
    if not _counts_up(first) and len(row := values[0]) > 1 and row == sorted(set(row), key=float):
        advice = "put letters in the column names, or add a header above it"
        raise InputError(f"line {line} may be a header or a point; {advice}")
    return _counts_up(first)


def _names(header: Row, data: list[Row]) -> list[str]:
    """One name for each column; it is empty where the header gives none."""
    names = [unguarded(" ".join(name.split())) for name in header[1]]
    width = len(data[0][1])
    if not any(names[width:]) and not any(any(cells[len(names) :]) for _, cells in data):
        return names[:width]
    # R's write.table gives no cell to the column of row names.
    first = [cells[0] for _, cells in data]
    numbered = all(map(is_number, first)) and all(map(str.isdigit, first))
    if len(names) == width - 1 and (
        first == sorted(set(first), key=float) if numbered else all(map(is_text, first))
    ):
        return ["", *names]
    raise ragged(header, width)


def _counts_up(cells: list[str]) -> bool:
    return cells == [str(j) for j in range(len(cells))]


def ragged(row: Row, width: int) -> InputError:
    return InputError(
        f"line {row[0]} has {len(row[1])} cell(s) where the table has {width}; correct it, "
        "start it with '# ' if it is a remark, or set --separator"
    )

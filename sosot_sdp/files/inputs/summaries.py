"""Summary rows in a file: by their labels anywhere, and by arithmetic alone where that tells."""

from collections import defaultdict
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import listed
from sosot_sdp._support.validation import Array
from sosot_sdp.files.inputs.footer import Footer
from sosot_sdp.files.inputs.sheet import Block
from sosot_sdp.tables.summaries import COLUMNS, Label, labelled_rows, summary_rows, total_row

_HELD = 200_000  # rows of a stream. Of a longer one, only the footer is judged.
_OF_NUMBERS = str.maketrans("", "", "0123456789.,+-eE")


class Summaries:
    """Follows a table's labels and its (n, d) values, and then judges its rows."""

    def __init__(self) -> None:
        self._footer, self._count = Footer(), 0
        self._parts: list[tuple[Array, np.ndarray]] = []
        self._lines: dict[Label, list[np.ndarray]] = defaultdict(list)

    def read_labels(self, block: Block, rows: Any = slice(None)) -> None:
        for j, cells in enumerate(block.columns if self._count < _HELD else ()):
            if cells.dtype == object and "".join(cells).translate(_OF_NUMBERS):
                for label, found in labelled_rows(cells[rows], j).items():
                    self._lines[label].append(block.lines[rows][found])

    def extend(self, values: Array, lines: np.ndarray) -> None:
        self._footer.extend(values, lines)
        if self._count < _HELD:
            self._parts.append((values[:, :COLUMNS].copy(), lines))
        else:
            self._parts.clear()
        self._count += len(values)

    def notes(self) -> list[str]:
        """Notes on rows that may be summaries. Rows that surely are raise InputError."""
        notes = self._footer.notes()
        if not self._parts:
            return notes
        values, lines = map(np.concatenate, zip(*self._parts, strict=True))
        labels = {k: lines.searchsorted(np.concatenate(own)) for k, own in self._lines.items()}
        sure, doubtful = summary_rows(values, labels)
        # A pivot table's margin is the mean of rows that are not here, so no arithmetic finds it.
        for label, rows in labels.items():
            is_margin = label.is_alone and label.word in ("sum", "mean", "all")
            if is_margin and rows.tolist() == [len(lines) - 1]:
                sure.append(rows[0])
        if (row := total_row(values)) is not None:
            sure.append(row)
        if sure:
            first, *more = np.unique(lines[sure]).tolist()
            rest = f", and the lines {listed(more)} too" if more else ""
            raise InputError(f"line {first} is a summary of other rows; delete it{rest}")
        if doubtful:
            which = f"line(s) {listed(lines[doubtful].tolist())}"
            notes.append(f"read {which} as points; if they are summaries, as labelled, delete them")
        return notes

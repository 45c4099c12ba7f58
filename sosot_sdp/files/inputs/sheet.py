"""A table of any format, as its header and a stream of blocks of cells."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.cells import Cells, Column

_MAX_WIDTH = 20_000


@dataclass(frozen=True)
class Block:
    """Some rows: the cells of each column, and the line on which each row starts."""

    columns: list[Cells]
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class Sheet:
    """`names` is None without a header. `notes` is complete once `blocks` is exhausted.

    `separator` is empty where the format stores numbers as numbers. The first `index_width`
    columns are the rows' labels, which a format such as Parquet marks. `detectors` are a
    cytometer's own names for the columns, by which they are found too.
    """

    names: list[str] | None
    width: int
    blocks: Iterator[Block]
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    index_width: int = 0
    detectors: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_width(self.width)

    def column(self, j: int) -> Column:
        """An empty column, labelled for messages."""
        return Column(repr(self.names[j]) if self.names and self.names[j] else str(j + 1))

    def spelling(self, name: object) -> str:
        """The header's spelling of a name, if only case or spacing tells them apart."""
        plain = " ".join(str(name).split())
        for own in (self.names or (), self.detectors):
            if alike := [known for known in own if known.casefold() == plain.casefold()]:
                return alike[0] if len(alike) == 1 and plain not in self.detectors else plain
        return plain

    def has(self, name: object) -> bool:
        return (own := self.spelling(name)) in (self.names or ()) or own in self.detectors

    def find(self, wanted: Sequence[object], flag: str) -> list[int]:
        """The places of columns given by name, or by position from 1 if there is no header."""
        known = self.names or [str(j + 1) for j in range(self.width)]
        names = [self.spelling(name) for name in wanted]
        if not names or len(set(names)) < len(names):
            raise InputError(f"{flag} must name at least one column, and none twice")
        places, by_name = [], defaultdict(list)
        for j, name in enumerate(known):
            by_name[name].append(j)
        for j, name in enumerate(self.detectors):
            by_name[name] += [j] * (name != known[j])
        for name in names:
            if not (name and (found := by_name[name])):
                choices = dict.fromkeys(filter(None, [*known, *self.detectors]))
                listed = ", ".join(map(repr, choices))
                takes = listed if self.names else f"positions from 1 to {len(known)} (no header)"
                raise InputError(f"there is no column {name!r}; {flag} takes {takes}")
            # A row label, such as a column of an AnnData's obs, may be named like a coordinate.
            found = [j for j in found if (j >= self.index_width) == (flag == "--columns")] or found
            if len(found) > 1:
                raise InputError(f"the header has {len(found)} columns named {name!r}; rename them")
            places += found
        if len(set(places)) < len(places):
            raise InputError(f"{flag} names a channel by both its marker and its detector")
        return places


def check_width(width: int) -> None:
    if width > _MAX_WIDTH:
        limit = f"the table has {width:,} columns, and the limit is {_MAX_WIDTH:,}"
        raise InputError(f"{limit}; if a point is a column, transpose it")

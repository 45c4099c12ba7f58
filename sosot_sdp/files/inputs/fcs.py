"""The events of a flow cytometer's FCS file as a sheet, on a linear scale."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import pandas as pd

from sosot_sdp._support.validation import Array, whole_number
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.spillover import KEYWORDS, Spillover, read_spillover
from sosot_sdp.files.inputs.typed import Rows, Wanted, plain_name, sheet_of

_BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Recording:
    """FlowIO's `data` behind a sheet, its (n, d) linear `events`, and what compensated them."""

    data: Any
    events: Array
    spillover: Spillover | None


def read_fcs(stream: BinaryIO, wanted: Wanted) -> Sheet:
    """A column is named by its marker, or by its detector if it has no marker of its own."""
    require_extra("fcs")
    from sosot_sdp.files.inputs.data_sets import read_data_set

    number = 1 if wanted.dataset is None else whole_number(wanted.dataset, "--dataset")
    data = read_data_set(stream.read(), number)
    markers = list(map(plain_name, data.pns_labels))
    detectors = list(map(plain_name, data.pnn_labels))
    names = [
        marker if marker and (markers + detectors).count(marker) == 1 else detector
        for marker, detector in zip(markers, detectors, strict=True)
    ]
    spillover = read_spillover(data.text, detectors) if wanted.compensate else None
    origin = Recording(data, data.as_array(), spillover)

    def parts() -> Iterator[Rows]:
        for start in range(0, len(origin.events), _BLOCK_ROWS):
            events = origin.events[start : start + _BLOCK_ROWS]
            values = spillover.compensated(events) if spillover else events
            yield pd.DataFrame(values, columns=names), origin

    sheet = sheet_of(parts(), has_names=True)
    return replace(sheet, notes=list(_notes(origin, wanted)), detectors=detectors)


def _notes(origin: Recording, wanted: Wanted) -> Iterator[str]:
    text, count = origin.data.text, len(origin.events)
    if wanted.dataset is None and int(text.get("nextdata", 0)):
        yield "read only the first of its data sets; --dataset chooses another"
    if count != origin.data.event_count:
        yield f"read {count:,} events, though its $TOT says {origin.data.event_count:,}"
    if origin.spillover:
        yield f"compensated {len(origin.spillover.places)} channel(s) by its spillover matrix"
    elif text.keys() & KEYWORDS:
        yield "did not apply its spillover matrix; --compensate does"

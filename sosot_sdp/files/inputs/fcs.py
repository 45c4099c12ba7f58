"""The events of a flow cytometer's FCS file, read by FlowIO."""

from dataclasses import replace
from typing import BinaryIO

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.typed import sheet_of

_BLOCK_ROWS = 20_000


def read_fcs(stream: BinaryIO) -> Sheet:
    """A column is named by its marker, or by its detector if it has no marker of its own."""
    require_extra("fcs")
    from flowio import FlowData

    data = FlowData(stream)
    if any(key.endswith("datatype") and key != "datatype" for key in data.text):
        raise InputError("its channels are of different types; export it as FCS 3.1")
    markers = [marker.strip() for marker in data.pns_labels]
    names = [
        marker if marker and (markers + data.pnn_labels).count(marker) == 1 else detector
        for marker, detector in zip(markers, data.pnn_labels, strict=True)
    ]
    frame = pd.DataFrame(data.as_array(), columns=names)
    parts = ((frame.iloc[k : k + _BLOCK_ROWS], None) for k in range(0, len(frame), _BLOCK_ROWS))
    notes = ["read the events on a linear scale, with no compensation and no transform"]
    return replace(sheet_of(parts, has_names=True), notes=notes, detectors=data.pnn_labels)

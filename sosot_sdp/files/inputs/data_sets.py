"""One data set of an FCS file, parsed by FlowIO, past the slips that instruments are known for."""

import io
import re
from typing import Any

from flowio import FlowData
from flowio.fcs_keywords import FCS_STANDARD_KEYWORDS

from sosot_sdp._support.errors import InputError

_STANDARD = re.compile("|".join([r"p\d+[a-z]+", "spill", *FCS_STANDARD_KEYWORDS]))
_BYTE_ORDERS = "1,2,3,4", "1,2", "4,3,2,1", "2,1"
_EXPORT = "export it again as FCS 3.1 from your cytometry program"


def read_data_set(content: bytes, number: int) -> Any:
    """FlowIO's `FlowData` of the data set with that number, from 1."""
    offset, found = 0, _DataSet(content, 0, only_text=True, ignore_offset_discrepancy=True)
    for count in range(1, number):
        if (step := int(found.text.get("nextdata", 0))) <= 0:
            raise InputError(f"it has {count} data set(s), so --dataset cannot be {number}")
        offset += step
        found = _DataSet(content, offset, only_text=True, ignore_offset_discrepancy=True)
    _require_readable(found)
    data = _DataSet(content, offset, _span(found))
    if len(data.events) % data.channel_count:
        raise InputError(f"its data offsets do not span a whole number of events; {_EXPORT}")
    return data


class _DataSet(FlowData):  # type: ignore[misc]
    """FlowIO parses the keywords and uses them in one call, so they are mended as it sets them.

    A `span` replaces the file's own offsets of the first and last byte of the events.
    """

    def __init__(
        self, content: bytes, offset: int, span: tuple[int, int] | None = None, **options: bool
    ) -> None:
        self._first_bytes, self._span = memoryview(content)[offset:], span
        super().__init__(io.BytesIO(content), nextdata_offset=offset, **options)
        del self._first_bytes

    @property
    def text(self) -> dict[str, str]:
        return self._text

    @text.setter
    def text(self, parsed: dict[str, str]) -> None:
        delimiter = chr(self._first_bytes[self.header["text_start"]])
        self._text: dict[str, str] = {}
        for key, value in parsed.items():
            # An empty value looks like an escaped delimiter, and joins its keyword to the next.
            parts = key.split(delimiter)
            self._text[parts[-1] if any(map(_STANDARD.fullmatch, parts)) else key] = value
        for key in {"byteord", "datatype", "mode"} & self._text.keys():
            self._text[key] = self._text[key].replace(" ", "").upper()
        if self._span:
            self.header["data_start"], self.header["data_stop"] = self._span
            self._text["begindata"], self._text["enddata"] = map(str, self._span)


def _widths(found: Any) -> list[int]:
    return [int(found.text[f"p{k + 1}b"]) for k in range(found.channel_count)]


def _require_readable(found: Any) -> None:
    """Refuse what FlowIO would misread, or fail on with no word of the cause."""
    text, cause = found.text, None
    if text["mode"] != "L":
        cause = "it holds histograms, and no list of events"
    elif text["datatype"] not in ("I", "F", "D"):
        cause = f"its values are of the type {text['datatype']!r}, and not binary numbers"
    elif any(re.fullmatch(r"p\d+datatype", k) and v != text["datatype"] for k, v in text.items()):
        cause = "its channels are of different types"
    elif text["byteord"] not in _BYTE_ORDERS:
        cause = f"its bytes are in the order {text['byteord']}, which FlowIO does not read"
    elif text["datatype"] == "I" and (odd := set(_widths(found)) - {8, 16, 32}):
        cause = f"it has {min(odd)}-bit values, and FlowIO reads only 8, 16 and 32 bits"
    if cause:
        raise InputError(f"{cause}; {_EXPORT}")


def _span(found: Any) -> tuple[int, int] | None:
    """Of the offsets in the header and in the keywords, those that $TOT bears out, if any.

    Many instruments give the byte after the last as the end.
    """
    spans = [(found.header["data_start"], found.header["data_stop"])]
    if found.version != "2.0":
        spans.append((int(found.text["begindata"]), int(found.text["enddata"])))
    bits = {"F": 32, "D": 64}.get(found.data_type)
    size = found.event_count * sum([bits] * found.channel_count if bits else _widths(found)) // 8
    for excess in (0, 1):
        if starts := {start for start, stop in spans if stop - start + 1 == size + excess}:
            return (min(starts), min(starts) + size - 1) if len(starts) == 1 else None
    return None

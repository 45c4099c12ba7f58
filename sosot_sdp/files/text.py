"""From a path to text: compression, encodings and line ends."""

import codecs
import gzip
import os
import re
import zlib

from sosot_sdp.errors import InputError

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
}
# Absent from text, and near certain to be among the first bytes of anything else.
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with every line end as a line feed."""
    try:
        # One read and no seeking, so that pipes work.
        with open(path, "rb") as stream:
            data = stream.read()
    except IsADirectoryError:
        raise InputError("this is a directory; name a CSV file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error):
            raise InputError("the gzip data are damaged or cut short; copy it again") from None
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}, not a text table; save it as CSV")
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError("this is not text in a known encoding; save it as CSV in UTF-8") from None
    if "\0" in text or "\1" in text or _CONTROL.search(text, 0, 4096):
        raise InputError("this is binary data, not a text table; save it as CSV")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    # Without a mark, UTF-16 shows by the zero half of each digit and separator.
    even, odd = data[:4096:2], data[1:4096:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return data.decode("utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252")

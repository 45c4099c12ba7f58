"""From a path to text, as a stream: standard input, compression, encodings and line ends."""

import gzip
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from charset_normalizer import from_bytes

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike

STANDARD_INPUT = "-"
_FORMATS = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "old-style workbook",
    b"PAR1\x15": "Parquet file",
    b"\x93NUMPY": "NumPy array",
    b"\x89HDF": "AnnData file",
    **{f"FCS{version}    ".encode(): "FCS file" for version in (2.0, 3.0, 3.1, 3.2)},
}
# Absent from text, and near certain to be among the first bytes of anything else.
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
# A multiple of four bytes that splits neither a UTF-16 surrogate pair nor a UTF-8 sequence.
_BETWEEN_CHARACTERS = re.compile(rb"(?s)(.{4})*?..[^\xd8-\xdb]{2}(?![\x80-\xbf])")
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**21
_ENCODINGS = ["utf_8", "cp1252", *(f"utf_{n}{end}" for n in (16, 32) for end in ("", "_le", "_be"))]


class Source(io.RawIOBase):
    """Bytes whose `head` can be looked at without seeking, which a pipe cannot do."""

    def __init__(self, stream: Any, limit: int | None) -> None:
        self.head: bytes = stream.read(_HEAD_BYTES)
        self.format = next((k for mark, k in _FORMATS.items() if self.head.startswith(mark)), None)
        self._stream, self._unread, self._limit, self._count = stream, self.head, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = len(buffer)
        data, self._unread = self._unread[:size] or self._stream.read(size), self._unread[size:]
        self._count += len(data)
        _check_size(self._count, self._limit)
        buffer[: len(data)] = data
        return len(data)

    def seekable_stream(self) -> BinaryIO:
        """The file itself if it is one, and otherwise a copy in memory."""
        if isinstance(self._stream, io.BufferedReader) and self._stream.seekable():
            self._stream.seek(0)
            return self._stream
        return io.BytesIO(self.readall())


@contextmanager
def open_source(path: PathLike, limit: int | None = None) -> Iterator[Source]:
    """The bytes of a file or of standard input, unzipped, and refused beyond `limit` of them."""
    with ExitStack() as stack:
        with read_errors():
            if os.fspath(path) == STANDARD_INPUT:
                stream = sys.stdin.buffer
            else:
                stream = stack.enter_context(open(path, "rb"))
                _check_size(os.fstat(stream.fileno()).st_size, limit)
            source = Source(stream, limit)
            if source.head.startswith(b"\x1f\x8b"):
                source = Source(gzip.GzipFile(fileobj=io.BufferedReader(source)), limit)
        yield source


@contextmanager
def read_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data are damaged or cut short; copy it again") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None


def decode(data: bytes) -> str:
    """Text in any of the encodings that tables are saved in."""
    # Its own ranking is made for prose, and takes UTF-8 full of signs for Windows-1252.
    found = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    texts = map(str, sorted(found, key=lambda match: _ENCODINGS.index(match.encoding)))
    text = min(
        texts, key=lambda text: ("\0" in text, -text.count("\n") - text.count("\r")), default="\0"
    )
    if "\0" in text or "\1" in text or _CONTROL.search(text, 0, _HEAD_BYTES):
        raise InputError("this is binary data, or text in no known encoding; save it as CSV")
    return text.replace("\ufeff", "")


def text_chunks(source: Source) -> Iterator[str]:
    """The text in pieces of whole lines, with every line end as a line feed."""
    stream, lines, text = io.BufferedReader(source), io.IncrementalNewlineDecoder(None, True), ""
    with read_errors():
        data = stream.read(_CHUNK_BYTES)
        while len(following := stream.read(_CHUNK_BYTES)) == _CHUNK_BYTES:
            cut = found.end() if (found := _BETWEEN_CHARACTERS.match(following)) else 0
            text += lines.decode(decode(data + following[:cut]))
            data = following[cut:]
            if end := _end_of_rows(text):
                yield text[:end]
                text = text[end:]
        if text := text + lines.decode(decode(data + following), final=True).rstrip("\x1a"):
            yield text


def _end_of_rows(text: str) -> int:
    """After the last line that does not end inside a quoted cell."""
    end = start = text.rfind("\n") + 1
    # A lone inch mark never closes, hence the bound.
    for _ in range(200 * (text.count('"', 0, end) % 2)):
        start, stop = text.rfind("\n", 0, max(0, start - 1)) + 1, start
        if text.count('"', start, stop) % 2:
            return start
    return end


def _check_size(size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        advice = "Fit on a random sample of its rows; `sosot transport` moves a table of any size"
        raise InputError(f"the table is over the limit of {limit / 1e9:g} GB. {advice}")

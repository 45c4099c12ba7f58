"""From a path to text, as a stream: standard input, compression, encodings and line ends."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from sosot_sdp._support.errors import InputError

STANDARD_INPUT = "-"
_FORMATS = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "old-style workbook",
    b"PAR1\x15": "Parquet file",
    b"\x93NUMPY": "NumPy array",
}
# Absent from text, and near certain to be among the first bytes of anything else.
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_HEAD_BYTES = 4096
_CHUNK_CHARACTERS = 2**21


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252"), error.end


# A stream cannot be read again, and the first byte that is not UTF-8 may come on its last line.
codecs.register_error("sosot-windows-1252", _as_windows_1252)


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
def open_source(path: str | os.PathLike[str], limit: int | None = None) -> Iterator[Source]:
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
    except IsADirectoryError:
        raise InputError("this is a directory; name a CSV file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data are damaged or cut short; copy it again") from None
    except UnicodeError:
        raise InputError("this is not text in a known encoding; save it as CSV in UTF-8") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None


def text_chunks(source: Source) -> Iterator[str]:
    """The text in pieces of whole lines, with every line end as a line feed."""
    if source.format:
        raise InputError(f"this is not a text table but a {source.format}; save it as CSV")
    encoding = _encoding(source.head)
    errors = "sosot-windows-1252" if encoding == "utf-8" else "strict"
    stream = io.TextIOWrapper(io.BufferedReader(source), encoding, errors)
    with read_errors():
        while text := stream.read(_CHUNK_CHARACTERS) + stream.readline():
            # Not inside a quoted cell. A lone inch mark never closes, hence the bound.
            is_open = text.count('"') % 2 == 1
            for _ in range(200 * is_open):
                text += (line := stream.readline())
                if line.count('"') % 2:
                    break
            if "\0" in text or "\1" in text or _CONTROL.search(text, 0, _HEAD_BYTES):
                raise InputError("this is binary data, not a text table; save it as CSV")
            yield text.replace("\ufeff", "").rstrip("\x1a")


def read_text(path: str | os.PathLike[str]) -> str:
    with open_source(path) as source:
        return "".join(text_chunks(source))


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero half of each digit and separator.
    even, odd = head[::2], head[1::2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return "utf-8"


def _check_size(size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        raise InputError(
            f"the table is over the limit of {limit / 1e9:g} GB. Fit on a random sample of its "
            "rows; `sosot transport` then moves a table of any size"
        )

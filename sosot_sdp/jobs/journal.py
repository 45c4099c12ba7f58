"""A CSV to which a long computation adds each record as it comes, and from which it resumes."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.atomic import replacing, write_errors
from sosot_sdp.storage.records import ColumnTypes, Record, format_line, read_records


def _anything(record: Record) -> str:
    return "its data, settings, versions or backend's code differ from these"


class Journal:
    """The records so far. The schema's last column holds `key`, which names the computation.

    Without a path they are kept in memory only. `explain` says how a record with another key
    differs. A file may lack the `optional` columns, and then gains them.
    """

    def __init__(
        self,
        path: Path | None,
        schema: ColumnTypes,
        key: str,
        explain: Callable[[Record], str] = _anything,
        optional: Iterable[str] = (),
    ) -> None:
        self._optional = set(optional)
        self._path, self._schema, self._key, self._explain = path, schema, key, explain
        self._key_column = list(schema)[-1]
        self.records: list[Record] = []
        self.rewrite(self._load())  # which also takes off a half-written line

    def append(self, record: Record) -> None:
        record = record | {self._key_column: self._key}
        if self._path is not None:
            with write_errors(self._path), self._path.open("ab") as stream:
                stream.write(self._line(record).encode(errors="replace"))
                stream.flush()
                os.fsync(stream.fileno())
        self.records.append(record)

    def rewrite(self, records: Iterable[Record]) -> None:
        self.records = list(records)
        if self._path is not None:
            with replacing(self._path) as stream:
                stream.write(format_line(self._schema))
                stream.writelines(map(self._line, self.records))

    def _line(self, record: Record) -> str:
        return format_line(record.get(name) for name in self._schema)

    def _load(self) -> list[Record]:
        if self._path is None or not self._path.exists() or self._path.stat().st_size == 0:
            return []
        header, records = read_records(self._path, self._schema, self._key_column)
        keys = [record[self._key_column] for record in records]
        if len(keys) == 1 and keys[0] != self._key and self._key.startswith(keys[0]):
            records = []  # the first line was cut inside its key
        if others := [r for r in records if r[self._key_column] != self._key]:
            raise InputError(
                f"{self._path} holds another {self._key_column}: {self._explain(others[0])}. "
                "Give another path, or move that file."
            )
        if changed := (set(header) | self._optional) ^ set(self._schema):
            raise InputError(
                f"{self._path} cannot be resumed, because the columns "
                f"{sorted(changed)} were added or removed. "
                "Undo that, or give another path."
            )
        return records


@contextmanager
def open_journal(
    path: PathLike | None,
    schema: ColumnTypes,
    key: str,
    explain: Callable[[Record], str] = _anything,
    optional: Iterable[str] = (),
) -> Iterator[Journal]:
    """The journal at `path`, locked against a second writer."""
    if path is None:
        yield Journal(None, schema, key)
        return
    lock = FileLock(f"{Path(path).resolve()}.lock", timeout=0)
    with write_errors(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another process is writing {path}. Wait for it, or give another path."
            ) from None
    try:
        yield Journal(Path(path), schema, key, explain, optional)
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()

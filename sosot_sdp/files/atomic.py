"""Write a file whole or not at all."""

import io
import os
import shutil
import stat
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, TextIO

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). "
            "Check the path and the free space, and close any program that has it open."
        ) from error


def require_distinct(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse an output that is an input or another output, under any name.

    "-" is a standard stream. No output may stand where another needs a folder, either.
    """
    taken = {_identity(path, 0): f"an input ({path})" for path in inputs}
    for out in (outputs := list(outputs)):
        name = "Standard output" if os.fspath(out) == "-" else os.fspath(out)
        if (file := _identity(out, 1)) and file in taken:
            advice = "Give each output, such as -o, --save or --plot, a path of its own."
            raise InputError(f"{name} is {taken[file]}. {advice}")
        taken[file] = f"another output ({name})"
    for out in outputs:
        for folder in Path(out).parents:
            if (file := _identity(folder.absolute(), 1)) and file in taken:
                raise InputError(f"{out} is inside {taken[file]}. Give another folder.")


def _identity(path: PathLike, stream: int) -> Hashable:
    """What all the names of a file share. None for a terminal or a pipe, which come to no harm."""
    try:
        found = os.stat(stream if os.fspath(path) == "-" else path)
    except OSError:
        name = os.path.realpath(path)
        return name.casefold() if sys.platform in ("darwin", "win32") else name
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def require_replaceable(path: PathLike, signature: str) -> None:
    """Refuse a path that holds anything but a file of ours, which begins with `signature`."""
    with write_errors(path):
        if not os.path.exists(path):
            return
        with open(path, "rb") as stream:
            start = stream.read(len(signature.encode()))
    if start and start != signature.encode():
        raise InputError(f"{path} exists and holds something else. Move it, or give another path.")


@contextmanager
def replacing(path: PathLike, signature: str = "") -> Iterator[TextIO]:
    """A stream whose text takes the place of `path` only once it is all on disk."""
    require_replaceable(path, signature)
    with replacing_bytes(path) as raw:
        stream = io.TextIOWrapper(raw, encoding="utf-8", errors="replace", newline="")
        try:
            yield stream
        finally:
            stream.detach()


@contextmanager
def replacing_bytes(path: PathLike) -> Iterator[BinaryIO]:
    """As `replacing`, for bytes and whatever `path` holds now."""
    target = Path(path).resolve()
    with write_errors(path):
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Give the path of a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        # In a folder of its own, the draft has a name that no other writer has, and the usual mode.
        with TemporaryDirectory(".part", ".", target.parent) as folder:
            with open(draft := Path(folder, "draft"), "wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            draft.replace(target)

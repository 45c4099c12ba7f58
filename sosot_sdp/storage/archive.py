"""The file of a saved model: a zip of one JSON document and the arrays that it refers to."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp._version import __version__
from sosot_sdp.files.atomic import replacing_bytes, write_errors

VERSION = 4  # that is written; older ones are read too
_DOCUMENT = "sosot-model.json"
# A zip names its first member at this offset, so even a truncated model is known as one.
_NAME_OFFSET = 30
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
)


def require_room_for_archive(path: PathLike) -> None:
    """Refuse a path that holds anything but a model."""
    with write_errors(path):
        if Path(path).exists() and Path(path).stat().st_size and not _is_archive(path):
            raise InputError(f"{path} exists and is not a model. Move it, or give another path.")


def write_archive(path: PathLike, contents: dict[str, Any]) -> None:
    """`contents` is anything that JSON holds, with NumPy arrays anywhere inside it."""
    arrays: dict[str, bytes] = {}

    def refer(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name, buffer = f"arrays/{len(arrays)}.npy", io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        arrays[name] = buffer.getvalue()
        return {"array": name}

    heading = {"version": VERSION, "written_by": f"sosot_sdp {__version__}"}
    document = json.dumps(heading | contents, default=refer, indent=1).encode()
    require_room_for_archive(path)
    with replacing_bytes(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, data in ({_DOCUMENT: document} | arrays).items():
            # A ZipInfo has a fixed date, so equal models give equal files.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


@contextmanager
def read_archive(path: PathLike) -> Iterator[dict[str, Any]]:
    """The contents. A field that the caller finds missing or wrong is reported as damage too."""
    try:
        if not _is_archive(path):
            raise InputError(
                f"{path} is not a sosot model. Give a file from fit.save or sosot estimate --save."
            )
        with zipfile.ZipFile(path) as archive:
            document = archive.read(_DOCUMENT)
            if (heading := json.loads(document))["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {heading['version']}, and this sosot_sdp reads up "
                    f"to {VERSION}. Upgrade to {heading.get('written_by')} or later."
                )

            def resolve(fields: dict[str, Any]) -> Any:
                if fields.keys() != {"array"}:
                    return fields
                return np.load(io.BytesIO(archive.read(fields["array"])), allow_pickle=False)

            yield json.loads(document, object_hook=resolve)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except (*_DAMAGE, NotImplementedError) as error:
        raise InputError(
            f"{path} is a model that is cut short or damaged ({type(error).__name__}: {error}). "
            "Copy or save it again."
        ) from None


def _is_archive(path: PathLike) -> bool:
    with open(path, "rb") as stream:
        if stream.read(_NAME_OFFSET + len(_DOCUMENT))[_NAME_OFFSET:] == _DOCUMENT.encode():
            return True
    try:
        with zipfile.ZipFile(path) as archive:
            return _DOCUMENT in archive.namelist()
    except zipfile.BadZipFile:
        return False

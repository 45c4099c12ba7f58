"""Other people's backends, by `module:Class` or by the name that their package registers."""

import copy
import pkgutil
import sys
from collections.abc import Sequence
from importlib import invalidate_caches, metadata, util
from importlib.machinery import PathFinder
from pathlib import Path

from sosot_sdp._support.errors import BackendUnavailableError, InputError
from sosot_sdp.backends.base import Backend

GROUP = "sosot_sdp.backends"


def entry_points() -> dict[str, str]:
    """Each registered name, with its `module:Class`. Nothing is imported."""
    return {entry.name.lower(): entry.value for entry in metadata.entry_points(group=GROUP)}


def imported(path: str, name: str | None = None, folders: Sequence[Path] = ()) -> Backend:
    """The backend at `module:Class`, which may also be an instance, under `name` or its own."""
    try:
        for folder in folders:
            _make_importable(path.partition(":")[0].partition(".")[0], str(folder.resolve()))
        found = pkgutil.resolve_name(path)
        # Nothing else is called: the path may come from a sweep's file.
        found = found() if isinstance(found, type) and issubclass(found, Backend) else found
    except Exception as error:
        raise BackendUnavailableError(
            f"The backend {path} cannot be loaded ({type(error).__name__}: {error}). It must be a "
            "Backend that takes no arguments, in a module that is installed or in this folder."
        ) from error
    if not isinstance(found, Backend):
        raise InputError(f"{path} is no subclass of sosot.Backend. Name one as module:Class.")
    found = copy.copy(found)
    found.name = name or getattr(found, "name", path)
    return found


def _make_importable(module: str, folder: str) -> None:
    """The folder stays on the path, last, so that child processes find the module too."""
    invalidate_caches()
    if (
        module not in sys.modules
        and not util.find_spec(module)
        and PathFinder.find_spec(module, [folder])
    ):
        sys.path.append(folder)

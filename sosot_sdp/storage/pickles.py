"""Pickles that outlive a refactoring: each object is a kind, a version and its fields.

No class knows of this. `copyreg` goes by exact type, so a user's subclass pickles as usual.
"""

import copyreg
import sys
from collections.abc import Sequence
from functools import cached_property, partial
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from typing import Any

from sosot_sdp._support.errors import InputError
from sosot_sdp.storage.kinds import KINDS, class_of, make

# Raise it when a released kind's fields change, and convert the older ones in `migrations.py`.
VERSION = 2
# These are part of the record. Other cached properties are computed again after loading.
_STORED_PROPERTIES = {"certificate", "solution"}


def unpickle(kind: str, version: int) -> Any:
    """What `pickle.load` calls to restore this package's objects. You need not call it.

    Args:
        kind: the stored name of the object's class.
        version: that of the pickle's format.

    Returns:
        An empty object of that kind, which `pickle.load` then fills.

    Raises:
        InputError: a later release wrote the pickle.
    """
    if version < VERSION:
        from sosot_sdp.storage.migrations import stand_in

        return object.__new__(stand_in(kind, version))
    if version > VERSION or kind not in KINDS:
        raise InputError(f"This {kind} was pickled by a later release. Upgrade sosot_sdp.")
    if type(empty := make(kind)) not in copyreg.dispatch_table:
        register_kinds()
    return empty


unpickle.__module__ = "sosot_sdp"


def register_kinds() -> None:
    """Have every stored class that is imported by now pickle as its kind."""
    for kind, path in KINDS.items():
        module, _, name = f"sosot_sdp.{path}".rpartition(".")
        if hasattr(sys.modules.get(module), name):
            copyreg.pickle(class_of(kind), partial(_reduce, kind))


def _reduce(kind: str, value: Any) -> Any:
    fields = {
        name: field
        for name, field in vars(value).items()
        if name in _STORED_PROPERTIES
        or not isinstance(getattr(type(value), name, None), cached_property)
    }
    return unpickle, (kind, VERSION), fields


class OldModuleFinder(MetaPathFinder):
    """Unversioned pickles name modules that are gone. It is asked only of those not found."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith("sosot_sdp."):
            return None
        return import_module("sosot_sdp.storage.migrations").old_module(name)

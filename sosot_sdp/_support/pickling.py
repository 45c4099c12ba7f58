"""Pickles that outlive a refactoring: they hold a class's name and a version, and no module."""

from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar

from sosot_sdp._support.errors import InputError

# Raise it when a stored field changes, and convert the older ones in that class's `_upgraded`.
VERSION = 1
# Importing these defines every stored class. They are tried in turn, the lightest first.
_LAYERS = ("backends", "geometry.distributions", "estimation", "analysis")

_classes: dict[str, type["Versioned"]] = {}


class Versioned:
    """A class of ours that users may pickle. Its name is then part of a stored format."""

    # Other cached properties are computed again after loading.
    _stored_properties: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("sosot_sdp."):
            _classes[cls.__name__] = cls

    def __reduce_ex__(self, protocol: Any) -> Any:
        kind = type(self)
        if _classes.get(kind.__name__) is not kind:  # a user's subclass, in a module of theirs
            return super().__reduce_ex__(protocol)
        fields = {
            name: value
            for name, value in vars(self).items()
            if name in self._stored_properties
            or not isinstance(getattr(kind, name, None), cached_property)
        }
        return unpickle, (kind.__name__, VERSION), (VERSION, fields)

    def __setstate__(self, state: Any) -> None:
        version, fields = state if isinstance(state, tuple) else (0, state)
        if version is None or isinstance(version, dict):  # Python's own form for __slots__
            for name, value in fields.items():
                object.__setattr__(self, name, value)
            version, fields = VERSION, version or {}
        vars(self).update(fields if version == VERSION else self._upgraded(version, dict(fields)))

    @classmethod
    def _upgraded(cls, version: int, fields: dict[str, Any]) -> dict[str, Any]:
        """Today's fields from those of an older version. Version 0 is release 0.1."""
        return fields


def unpickle(name: str, version: int) -> Versioned:
    """An empty instance of a stored class, which `pickle.load` then fills."""
    for layer in _LAYERS:
        if name not in _classes:
            import_module(f"sosot_sdp.{layer}")
    if version > VERSION or name not in _classes:
        raise InputError(f"This {name} was pickled by a later release. Upgrade sosot_sdp.")
    return object.__new__(_classes[name])


unpickle.__module__ = "sosot_sdp"

"""Checks of the names, keys and lists in a sweep's description."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sosot_sdp._support.errors import InputError


def as_list(value: Any, name: str) -> list[Any]:
    """One value or several, none of them twice."""
    is_many = isinstance(value, Collection) and not isinstance(value, str | Mapping)
    values = list(value) if is_many else [value]
    if not values:
        raise InputError(f"{name} is empty; give at least one value.")
    # Tables may hold arrays, which do not compare. They are told apart by their names later.
    plain = [item for item in values if not isinstance(item, Collection) or isinstance(item, str)]
    for index, item in enumerate(plain):
        if item in plain[:index]:
            raise InputError(f"{name} has {item!r} twice; give each once.")
    return values


def check_keys(table: Iterable[str], known: list[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{key!r} is no setting of {place}. Use: {', '.join(known)}.")


def check_name(name: object, what: str) -> None:
    if not (
        isinstance(name, str) and re.fullmatch(r"[^\x00-\x1f]+", name) and name == name.strip()
    ):
        raise InputError(f"{what} must be one line of text with no outer spaces, not {name!r}.")

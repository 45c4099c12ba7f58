"""A hash of what decides a computation's results, its code included. It names a journal."""

import hashlib
import json
import re
import site
import sys
import sysconfig
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def fingerprint(*parts: object) -> str:
    """The same in every process, and another once a value or any of the user's code changes."""
    text = json.dumps(_describe(parts, {}))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _describe(value: object, seen: dict[int, object]) -> object:
    """`value` as JSON. Users' classes and functions go by their code, and by all that it names."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple):
        return [_describe(part, seen) for part in value]
    if id(value) in seen:
        return "as above"
    seen[id(value)] = value  # held, so that no later object gets its id
    return _describe(_parts(value), seen)


def _parts(value: object) -> object:
    match value:
        case list():
            return tuple(value)
        case dict():
            return tuple(value.items())
        case ModuleType():
            return _module_version(value)
        case type() | FunctionType() if not _is_users(value.__module__):
            return value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)
        case type():
            own = [(k, v) for k, v in vars(value).items() if callable(v) or not _is_internal(k)]
            return value.__qualname__, value.__bases__, tuple(own)
        case FunctionType():
            names = sorted(_names_in(value.__code__) & value.__globals__.keys())
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            named = [value.__globals__[name] for name in names]
            return value.__code__, value.__defaults__, value.__kwdefaults__, cells, named
        case CodeType():
            return value.co_code.hex(), value.co_names, value.co_consts
        case MethodType():
            return value.__func__, value.__self__
        case partial():
            return value.func, value.args, value.keywords
        case property():
            return value.fget
        case _ if hasattr(value, "__wrapped__"):  # static, class and cached methods
            return value.__wrapped__
        case _ if hasattr(value, "__dict__") and _is_users(type(value).__module__):
            return type(value), vars(value)
    return re.sub(r" at 0x\w+", "", repr(value))


def _is_internal(name: str) -> bool:
    return name.startswith(("__", "_abc_"))


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _is_users(module: str) -> bool:
    """Whether a module can be edited with no new version number: a script, or a file beside it."""
    if module.partition(".")[0] in ("sosot_sdp", *sys.stdlib_module_names) and module != "__main__":
        return False
    file = getattr(sys.modules.get(module), "__file__", None)
    return module == "__main__" or not (file and file.startswith(_INSTALLED))


def _module_version(module: ModuleType) -> str:
    file = getattr(module, "__file__", None)
    if file and _is_users(module.__name__):
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return f"{module.__name__} {getattr(module, '__version__', '')}"

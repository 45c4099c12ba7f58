"""Smooth optimal transport by kernel sum-of-squares semidefinite programming."""

from importlib import import_module, util

import lazy_loader

from sosot_sdp import _old_paths

# The names of __init__.pyi, each loaded on first use: the command starts without NumPy, and only
# a CVXPY model or backend imports CVXPY.
_exported, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_old_paths.install()


def __getattr__(name: str) -> object:
    if name not in __all__ and name[:1].isalpha() and util.find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")  # as in `sosot.errors.InputError`
    return _exported(name)

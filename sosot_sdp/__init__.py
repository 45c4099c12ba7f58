"""Smooth optimal transport by kernel sum-of-squares semidefinite programming."""

import sys
from importlib import import_module

import lazy_loader

from sosot_sdp.storage import pickles

# The names of __init__.pyi, each loaded on first use: the command starts without NumPy, and only
# a CVXPY model or backend imports CVXPY.
_exported, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(pickles.OldModuleFinder())


def __getattr__(name: str) -> object:
    if name in ("backends", "files", "sklearn"):  # the modules that the manual shows
        return import_module(f"{__name__}.{name}")
    found = globals()[name] = _exported(name)
    pickles.register_kinds()  # whatever a name can return has been imported with it
    return found

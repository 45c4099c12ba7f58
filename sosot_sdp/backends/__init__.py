"""The backends, by name. Nothing here imports CVXPY until one of its solvers is needed."""

from ..errors import InputError
from .barrier import Barrier
from .base import FORMULATIONS, Backend, Outcome, Request, Size
from .clarabel import Clarabel
from .generic import Generic, installed_sdp_solvers
from .ipm import Ipm
from .mosek import Mosek
from .scs import Scs

__all__ = [
    "BUILT_IN",
    "FORMULATIONS",
    "Backend",
    "Outcome",
    "Request",
    "Size",
    "backend_names",
    "get_backend",
]

BUILT_IN: dict[str, Backend] = {
    backend.name: backend for backend in (Ipm(), Barrier(), Scs(), Clarabel(), Mosek())
}


def backend_names() -> list[str]:
    """The five built-in backends, usable or not, then CVXPY's other installed SDP solvers."""
    return list(dict.fromkeys([*BUILT_IN, *installed_sdp_solvers()]))


def get_backend(backend: str | Backend) -> Backend:
    if isinstance(backend, Backend):
        return backend
    name = backend.lower() if isinstance(backend, str) else None
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name in backend_names():
        return Generic(name)
    raise InputError(
        f"backend is {backend!r}, which is not an installed SDP solver. "
        f"Choose one of: {', '.join(backend_names())}."
    )

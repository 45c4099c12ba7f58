"""The backends, by name. Nothing here imports CVXPY until one of its solvers is needed."""

from sosot_sdp._support.errors import InputError
from sosot_sdp.backends.barrier import Barrier
from sosot_sdp.backends.base import FORMULATIONS, Backend, Request, Size, SolverResult
from sosot_sdp.backends.clarabel import Clarabel
from sosot_sdp.backends.generic import Generic, installed_sdp_solvers
from sosot_sdp.backends.ipm import Ipm
from sosot_sdp.backends.mosek import Mosek
from sosot_sdp.backends.scs import Scs
from sosot_sdp.backends.ssn import Ssn

__all__ = [
    "BUILT_IN",
    "FORMULATIONS",
    "Backend",
    "Request",
    "Size",
    "SolverResult",
    "backend_names",
    "get_backend",
]

BUILT_IN: dict[str, Backend] = {
    backend.name: backend for backend in (Ipm(), Barrier(), Ssn(), Scs(), Clarabel(), Mosek())
}


def backend_names() -> list[str]:
    """The built-in backends, usable or not, then CVXPY's other installed SDP solvers."""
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

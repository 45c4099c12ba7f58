"""The backends, by name. Nothing here imports CVXPY until one of its solvers is needed."""

from pathlib import Path

from sosot_sdp._support.errors import InputError
from sosot_sdp.backends.barrier import Barrier
from sosot_sdp.backends.base import FORMULATIONS, Backend, Request, Size, SolverResult
from sosot_sdp.backends.clarabel import Clarabel
from sosot_sdp.backends.generic import Generic, installed_sdp_solvers
from sosot_sdp.backends.ipm import Ipm
from sosot_sdp.backends.mosek import Mosek
from sosot_sdp.backends.plugins import entry_points, imported
from sosot_sdp.backends.programs.csdp import Csdp
from sosot_sdp.backends.programs.dsdp import Dsdp
from sosot_sdp.backends.programs.sdpa import Sdpa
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
    backend.name: backend
    for backend in (Ipm(), Barrier(), Ssn(), Scs(), Clarabel(), Mosek(), Csdp(), Sdpa(), Dsdp())
}


def backend_names() -> list[str]:
    """The names that `solve` takes as its `backend`.

    Returns:
        The built-in backends, usable or not; other packages'; and CVXPY's other SDP solvers.
        The command `sosot backends` says which are usable.
    """
    return list(dict.fromkeys([*BUILT_IN, *entry_points(), *installed_sdp_solvers()]))


def get_backend(backend: str | Backend, *folders: Path) -> Backend:
    """By name, or by `module:Class`. A module that is not installed is looked for in `folders`,
    or in the working folder.
    """
    if isinstance(backend, Backend):
        return backend
    if isinstance(backend, str):
        if (name := backend.lower()) in BUILT_IN:
            return BUILT_IN[name]
        if ":" in backend:
            return imported(backend, folders=folders or [Path()])
        if name in (registered := entry_points()):
            return imported(registered[name], name)
        if name in installed_sdp_solvers():
            return Generic(name)
    raise InputError(
        f"backend is {backend!r}, which is not an installed SDP solver. "
        f"Choose one of: {', '.join(backend_names())}; or write module:Class for your own."
    )

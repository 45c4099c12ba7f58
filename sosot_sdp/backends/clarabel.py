"""Clarabel: interior point, with a dense block of side r(r+1)/2 in its linear system."""

from typing import Any

from sosot_sdp.backends.base import Request, Size, SolverStatus
from sosot_sdp.backends.conic import ConicBackend
from sosot_sdp.sdp.solution import Status

_STATUSES = {
    "Solved": Status.CONVERGED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
    "AlmostSolved": Status.STALLED,
    "InsufficientProgress": Status.STALLED,
}
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")


class Clarabel(ConicBackend):
    name = "clarabel"
    thread_option = "max_threads"
    takes_stacks = True
    # Ten times the usual regularisation carries it through a singular first system.
    safer_options = ({"static_regularization_constant": 1e-7},)

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options: dict[str, Any] = dict.fromkeys(_TOLERANCES, request.tol)
        # Otherwise a limit is reported as "AlmostSolved" whenever these looser tolerances hold.
        options |= {f"reduced_{name}": 0.0 for name in _TOLERANCES}
        # The model is scaled already. Clarabel's own scaling made it fail where Q is singular.
        options["equilibrate_enable"] = False
        options["accept_unknown"] = True  # keep the last iterate of a stall
        if request.max_iter is not None:
            options["max_iter"] = request.max_iter
        if seconds is not None:
            options["time_limit"] = seconds
        return options | dict(request.options)

    def report(self, result: Any) -> SolverStatus:
        native = str(result.status)
        return SolverStatus(_STATUSES.get(native, Status.FAILED), native, result.iterations)

    def memory(self, size: Size, formulation: str) -> float:
        block = size.rank * (size.rank + 1) / 2
        return super().memory(size, formulation) + 64 * size.blocks * block**2

"""SCS: first order, so light on memory and slow to reach many digits."""

from dataclasses import replace
from typing import Any

from sosot_sdp.backends.base import Request, Size
from sosot_sdp.backends.conic import ConicBackend, SolverStatus, constraint_entries
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.solution import Status

# SCS measures residuals its own way; at its own `tol` the certificate came out up to 10 times that.
_TIGHTER = 0.1
# The diagonal dual is scaled already, and SCS's own rescaling slows it severalfold. Its linear
# algebra is so cheap that a longer memory for Anderson's acceleration pays.
_DIAGONAL_DUAL: dict[str, Any] = {
    "normalize": False,
    "adaptive_scale": False,
    "scale": 1.0,
    "alpha": 1.9,
    "acceleration_type_1": False,
    "acceleration_lookback": 40,
    "acceleration_interval": 5,
}
_SOLVED, _INTERRUPTED = 1, -5


class Scs(ConicBackend):
    name = "scs"
    scaling = "spectral"
    takes_stacks = True

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options: dict[str, Any] = dict.fromkeys(("eps_abs", "eps_rel"), _TIGHTER * request.tol)
        if request.max_iter is not None:
            options["max_iters"] = request.max_iter
        if seconds is not None:
            options["time_limit_secs"] = seconds
        return options | dict(request.options)

    def scaling_for(self, size: Size) -> Scaling:
        """Only SCS gains by the diagonal form: an interior-point method's system stays dense."""
        return "inverse" if size.is_diagonal else self.scaling

    def request_for(self, size: Size, request: Request) -> Request:
        if not size.is_diagonal or request.formulation != "dual":
            return request
        # In this form SCS's residuals overstate the certificate's, so `tol` needs no margin.
        eps = dict.fromkeys(("eps_abs", "eps_rel"), request.tol)
        return replace(request, options=_DIAGONAL_DUAL | eps | dict(request.options))

    def report(self, result: Any) -> SolverStatus:
        info = result["info"]
        if info["status_val"] == _INTERRUPTED:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        # Any limit gives "solved (inaccurate …)", however bad the point; only the text says which.
        if "time_limit" in info["status"]:
            status = Status.TIME_LIMIT
        elif "max_iters" in info["status"]:
            status = Status.ITERATION_LIMIT
        else:
            status = Status.CONVERGED if info["status_val"] == _SOLVED else Status.FAILED
        linear_solver = {"linear_solver": info.get("lin_sys_solver")}
        return SolverStatus(status, info["status"], info["iter"], linear_solver)

    def memory(self, size: Size, formulation: str) -> float:
        factor = 130 * constraint_entries(size, self.scaling_for(size))
        factor += 16 * (size.n_fill + size.features) ** 2
        return super().memory(size, formulation) + factor

"""Any other SDP solver that CVXPY has installed."""

from typing import Any

import numpy as np

from sosot_sdp._support.errors import SosotWarning, warn
from sosot_sdp.backends.base import Request, Size, SolverStatus
from sosot_sdp.backends.conic import ConicBackend
from sosot_sdp.sdp.solution import Status

_CVXOPT_TOLERANCES = ("abstol", "reltol", "feastol")
# It takes any other name too, and ignores it.
_CVXOPT_OPTIONS = (*_CVXOPT_TOLERANCES, "maxiters", "max_iters", "refinement", "kktsolver")
_CVXOPT_LIMIT = 100  # its default


def installed_sdp_solvers() -> list[str]:
    """CVXPY's installed solvers that take a PSD cone, in lower case."""
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    return [
        name.lower()
        for name in INSTALLED_CONIC_SOLVERS
        if any("PSD" in cone.__name__ for cone in SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS)
    ]


class Generic(ConicBackend):
    def __init__(self, name: str) -> None:
        self.name = name

    def unavailable_reason(self) -> str | None:
        return None if self.name in installed_sdp_solvers() else f"CVXPY has no {self.name}."

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.name == "cvxopt":
            options = dict.fromkeys(_CVXOPT_TOLERANCES, request.tol)
            options |= {"maxiters": request.max_iter} if request.max_iter else {}
        return options | dict(request.options)

    def check(self, request: Request) -> None:
        super().check(request)
        limits = {"time_limit": request.time_limit}
        if self.name == "cvxopt":
            self.refuse_options(request, _CVXOPT_OPTIONS)
        else:
            limits["max_iter"] = request.max_iter
        for name, limit in limits.items():
            if limit is not None:
                warn(
                    f"{name} does not reach {self.name}, which will run without it. "
                    "If the solver has such a setting, pass it in options.",
                    SosotWarning,
                )

    def report(self, result: Any) -> None:
        return None

    def read(self, result: Any, request: Request) -> tuple[Any, SolverStatus | None]:
        """CVXOPT calls both a limit and a stall "unknown", and CVXPY then drops its iterate."""
        if self.name != "cvxopt" or result["status"] != "solver_error":
            return result, None
        limit = self.native_options(request, None).get("maxiters")
        native = result.get("solver_specific_stats") or {}  # kept from CVXPY 1.10
        iterations = native.get("iterations")
        at_limit = bool(limit) if iterations is None else iterations >= (limit or _CVXOPT_LIMIT)
        status = Status.ITERATION_LIMIT if at_limit else Status.STALLED
        if native.get("x") is not None:
            values = {"primal": native["x"], "eq_dual": native["y"], "ineq_dual": native["z"]}
            result = result | {key: np.ravel(value) for key, value in values.items()}
            result |= {"status": "optimal_inaccurate", "value": native["primal objective"]}
        return result, SolverStatus(status, "unknown", iterations)

    def memory(self, size: Size, formulation: str) -> float:
        """As for an interior-point method that keeps its scaled constraints dense."""
        variables = size.n_fill + size.features
        # The matrices are variables in the dense primal, and in the block dual.
        if (formulation == "primal") == (size.blocks == 1):
            variables += size.blocks * size.rank * (size.rank + 1) // 2
        return super().memory(size, formulation) + 32 * variables * (
            variables + size.blocks * size.rank**2
        )

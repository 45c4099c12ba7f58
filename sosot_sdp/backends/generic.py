"""Any other SDP solver that CVXPY has installed."""

from importlib import metadata
from typing import Any

from sosot_sdp._support.errors import SosotWarning, warn
from sosot_sdp.backends.base import Request, Size
from sosot_sdp.backends.conic import ConicBackend

# For the solvers that are known: the distribution, its tolerances and its iteration limit.
_KNOWN: dict[str, tuple[str, tuple[str, ...], str | None]] = {
    "cvxopt": ("cvxopt", ("abstol", "reltol", "feastol"), "maxiters"),
    "sdpa": ("sdpa-python", ("epsilonStar", "epsilonDash"), "maxIteration"),
}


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
        self._distribution, self._tolerances, self._max_iter = _KNOWN.get(name, (name, (), None))

    def version(self) -> str | None:
        try:
            return metadata.version(self._distribution)
        except metadata.PackageNotFoundError:
            return None

    def unavailable_reason(self) -> str | None:
        return None if self.name in installed_sdp_solvers() else f"CVXPY has no {self.name}."

    def native_options(self, request: Request, seconds: float | None) -> dict[str, Any]:
        options: dict[str, Any] = dict.fromkeys(self._tolerances, request.tol)
        if request.max_iter is not None and self._max_iter:
            options[self._max_iter] = request.max_iter
        return options | dict(request.options)

    def check(self, request: Request) -> None:
        super().check(request)
        limits = {"time_limit": request.time_limit}
        if self._max_iter is None:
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

    def memory(self, size: Size, formulation: str) -> float:
        """As for an interior-point method that keeps its scaled constraints dense."""
        variables = size.n_fill + size.features
        if formulation == "primal":
            variables += size.rank * (size.rank + 1) // 2
        return super().memory(size, formulation) + 32 * variables * (variables + size.rank**2)

"""DSDP (Benson and Ye, 2008): a dual-scaling interior-point method."""

from pathlib import Path
from types import MappingProxyType
from typing import Any

from sosot_sdp.backends.base import Request, SolverStatus
from sosot_sdp.backends.programs.base import PROBLEM, SOLUTION, ProgramBackend, last_match
from sosot_sdp.sdp.solution import Status


class Dsdp(ProgramBackend):
    name = package = "dsdp"
    program = "dsdp5"
    problem_kinds = ("dense", "block", "linear")
    defaults = MappingProxyType(
        {
            **dict.fromkeys(["gaptol", "r0", "penalty", "zbar", "mu0", "rho", "pnormtol"]),
            **{"maxit": 500, "drho": 1, "reuse": 2, "bigM": 0},
            "boundy": 1e4,  # it starts near this bound on x, and is slow to come back from afar
        }
    )
    safer_options = (
        {"boundy": 1e7, "reuse": 4},
        {"drho": 0, "rho": 3.0, "reuse": 4},
        {"drho": 0, "rho": 1.5, "reuse": 0},  # short steps, each from a new Schur matrix
    )

    def native_options(self, request: Request) -> dict[str, Any]:
        return {"gaptol": request.tol, "maxit": request.max_iter}

    def arguments(self, options: dict[str, Any], folder: Path) -> list[str]:
        flags = [word for name, value in options.items() for word in (f"-{name}", str(value))]
        return [PROBLEM, "-save", SOLUTION, "-print", "1", *flags]

    def report(self, code: int, log: str, options: dict[str, Any]) -> SolverStatus:
        words = (
            last_match(r"^DSDP ((?:Conv|Term|Finished|Dual Unb|Primal Unb).*?)[. ]*$", log) or ""
        )
        largest = float(last_match(r"^Max Y: *(\d[^,]*)", log) or 0)
        if words.startswith("Converged") and largest < 0.99 * options["boundy"]:
            status = Status.CONVERGED
        elif "Maximum Number" in words:
            status = Status.ITERATION_LIMIT
        else:
            status = Status.FAILED if "Infeasible" in words or "Bound" in words else Status.STALLED
        iterations = last_match(r"^(\d+) +-?\d\.\d+e", log)
        return SolverStatus(status, words, int(iterations) if iterations else None)

"""SDPA (Yamashita, Fujisawa and Kojima, 2003): a primal-dual interior-point method."""

from pathlib import Path
from types import MappingProxyType
from typing import Any

from sosot_sdp.backends.base import Request, SolverStatus
from sosot_sdp.backends.programs.base import PROBLEM, SOLUTION, ProgramBackend, last_match
from sosot_sdp.sdp.solution import Status

# Its file of parameters has a line for each, in this order, and then four formats for numbers.
_PARAMETERS = {
    "maxIteration": 100,
    "epsilonStar": 1e-7,
    "lambdaStar": 1e2,
    "omegaStar": 2.0,
    "lowerBound": -1e5,
    "upperBound": 1e5,
    "betaStar": 0.1,
    "betaBar": 0.2,
    "gammaStar": 0.9,
    "epsilonDash": 1e-7,
}
_FORMATS = ["%+.16e", "NOPRINT", "%+.16e", "%+.16e"]  # by default it prints four digits
_UNFINISHED = ("noINFO", "pFEAS", "dFEAS", "pdFEAS")


class Sdpa(ProgramBackend):
    name = program = package = "sdpa"
    problem_kinds = ("dense", "block", "linear")
    thread_option = "numThreads"
    version_query = ("--version",), r"(\d+\.\d+\.\d+)"
    defaults = MappingProxyType(_PARAMETERS | {"numThreads": 0})
    safer_options = ({"lambdaStar": 1e3}, {"lambdaStar": 1e5, "betaBar": 0.3, "gammaStar": 0.8})

    def native_options(self, request: Request) -> dict[str, Any]:
        tolerances = dict.fromkeys(("epsilonStar", "epsilonDash"), request.tol)
        return tolerances | {"maxIteration": request.max_iter}

    def arguments(self, options: dict[str, Any], folder: Path) -> list[str]:
        lines = [*(options[name] for name in _PARAMETERS), *_FORMATS]
        (folder / "param.sdpa").write_text("".join(f"{line} ;\n" for line in lines))
        threads = ["-numThreads", str(options["numThreads"])] if options["numThreads"] else []
        return ["-ds", PROBLEM, "-o", SOLUTION, "-p", "param.sdpa", *threads]

    def report(self, code: int, log: str, options: dict[str, Any]) -> SolverStatus:
        phase = last_match(r"phase\.value *= *(\w+)", log) or ""
        iterations = int(last_match(r"Iteration *= *(\d+)", log) or 0)
        if phase not in _UNFINISHED:
            status = Status.CONVERGED if phase == "pdOPT" else Status.FAILED
        else:
            is_cut = iterations >= options["maxIteration"]
            status = Status.ITERATION_LIMIT if is_cut else Status.STALLED
        return SolverStatus(status, phase, iterations)

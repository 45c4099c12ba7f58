"""CSDP (Borchers, 1999): a primal-dual interior-point method."""

from pathlib import Path
from types import MappingProxyType
from typing import Any

from sosot_sdp.backends.base import Request, SolverStatus
from sosot_sdp.backends.programs.base import PROBLEM, SOLUTION, ProgramBackend, last_match
from sosot_sdp.sdp.solution import Status

# By its exit code.
_ENDINGS = (
    (Status.CONVERGED, "solved"),
    (Status.FAILED, "primal infeasible"),
    (Status.FAILED, "dual infeasible"),
    (Status.STALLED, "solved to reduced accuracy"),
    (Status.ITERATION_LIMIT, "maximum iterations"),
    (Status.STALLED, "stuck at the edge of primal feasibility"),
    (Status.STALLED, "stuck at the edge of dual feasibility"),
    (Status.STALLED, "lack of progress"),
    (Status.FAILED, "a singular matrix"),
    (Status.FAILED, "NaN or inf"),
)


class Csdp(ProgramBackend):
    name = program = "csdp"
    package = "coinor-csdp"
    problem_kinds = ("dense", "block", "linear")
    version_query = (), r"CSDP (\d\S*)"
    defaults = MappingProxyType(
        {
            **dict.fromkeys(["axtol", "atytol", "objtol", "pinftol", "dinftol"]),
            **dict.fromkeys(["minstepfrac", "maxstepfrac", "minstepp", "minstepd"]),
            **{"maxiter": 100, "usexzgap": 1, "tweakgap": 0, "affine": 0, "fastmode": 0},
            "perturbobj": 0.0,  # a perturbed optimum can fail the certificate
        }
    )
    safer_options = ({"perturbobj": 1.0},)

    def native_options(self, request: Request) -> dict[str, Any]:
        return dict.fromkeys(("axtol", "atytol", "objtol"), request.tol) | {
            "maxiter": request.max_iter
        }

    def arguments(self, options: dict[str, Any], folder: Path) -> list[str]:
        (folder / "param.csdp").write_text("".join(f"{k}={v}\n" for k, v in options.items()))
        return [PROBLEM, SOLUTION]

    def report(self, code: int, log: str, options: dict[str, Any]) -> SolverStatus:
        status, words = dict(enumerate(_ENDINGS)).get(code, (Status.FAILED, "failure"))
        iterations = last_match(r"^Iter: *(\d+)", log)
        return SolverStatus(status, f"{code}: {words}", int(iterations) if iterations else None)

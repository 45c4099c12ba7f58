"""A problem as a file for a solver that runs elsewhere, and its answer as a `Solution`."""

from sosot_sdp._support.errors import InputError, UnverifiedWarning, warn
from sosot_sdp._support.validation import PathLike, positive
from sosot_sdp.api.solution import Solution
from sosot_sdp.backends.programs.formats import SIGNATURE, read_point, write_problem
from sosot_sdp.files.atomic import replacing
from sosot_sdp.files.text import decode, open_source, read_errors
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import DEFAULT_ACCEPT, Status
from sosot_sdp.sdp.standard import standard_form


def write_sdpa(problem: Program, path: PathLike) -> None:
    """Write a problem in SDPA's sparse format, for a solver that runs elsewhere.

    Its optimum is `dual_value` for the dense SDP, with γ as its first variables, and minus that for
    a block or a linear problem, with θ first. `read_sdpa_solution` takes a solver's answer back.

    Args:
        problem: a dense, a block or a linear problem.
        path: the file to write, usually ending in `.dat-s`.

    Raises:
        InputError: the problem is a changed model, or `path` cannot be written or holds a file
            that this function did not write.
    """
    form = standard_form(problem)
    with replacing(path, SIGNATURE) as stream:
        write_problem(form, stream)


def read_sdpa_solution(
    problem: Program, path: PathLike, *, accept: float = DEFAULT_ACCEPT
) -> Solution:
    """A solver's answer to the file that `write_sdpa` wrote of `problem`, with its certificate.

    Args:
        problem: the problem that was written.
        path: the solution file of CSDP or DSDP, or SDPA's output file.
        accept: the largest certificate error that is `verified`.

    Returns:
        The `Solution`, with an `UnverifiedWarning` if its certificate does not hold. The file does
        not say why the solver stopped, so `status` is "converged" if it holds, or else "stalled".

    Raises:
        InputError: the file cannot be read, or is no whole solution of a problem of this size.
    """
    form, accept = standard_form(problem), positive(accept, "accept")
    try:
        with open_source(path) as source, read_errors():
            point = read_point(form, decode(source.readall()))
    except (InputError, ValueError) as error:
        raise InputError(
            f"{path} is no solution of this problem: {error}. Give the file that CSDP, SDPA or "
            "DSDP wrote for it."
        ) from error
    solution = Solution(
        point=point,
        status=Status.CONVERGED if point.certificate.error <= accept else Status.STALLED,
        backend="an outside solver",
        formulation="dual" if problem.kind == "dense" else "primal",
        accept=accept,
        advice="Check that the file answers this very problem, and ask the solver for more digits. "
        "SDPA prints only four, unless xPrint and YPrint in its parameter file are %+.16e.",
    )
    if not solution.verified:
        warn(solution.message, UnverifiedWarning)
    return solution

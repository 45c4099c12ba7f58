"""The path that these programs share: write the problem, run within the limits, read back."""

import logging
import re
import shutil
import subprocess
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

from sosot_sdp._support.errors import BackendError, InputError
from sosot_sdp.backends.base import Backend, Request, Size, SolverResult, SolverStatus
from sosot_sdp.backends.programs.formats import read_point, write_problem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import Status
from sosot_sdp.sdp.standard import standard_form

PROBLEM, SOLUTION = "problem.dat-s", "solution.txt"

_log = logging.getLogger(__name__)


class ProgramBackend(Backend):
    """A program that runs in a folder of its own, on the file `PROBLEM`, and writes `SOLUTION`.

    Attributes:
        program, package: its name on the PATH, and that of the Debian package.
        defaults: each of its options, with our value, or None for the program's own.
        version_query: the arguments that make it print its version, and a pattern that finds that.
    """

    problem_kinds: tuple[str, ...] = ("dense", "block", "linear")
    uses_formulation = False
    program: ClassVar[str]
    package: ClassVar[str]
    defaults: ClassVar[Mapping[str, float | None]]
    version_query: ClassVar[tuple[tuple[str, ...], str] | None] = None

    @abstractmethod
    def native_options(self, request: Request) -> dict[str, Any]:
        """`tol` and `max_iter` in the program's own words; None leaves an option as it is."""

    @abstractmethod
    def arguments(self, options: dict[str, Any], folder: Path) -> list[str]:
        """Those of its command line. It may write a file of parameters into `folder`."""

    @abstractmethod
    def report(self, code: int, log: str, options: dict[str, Any]) -> SolverStatus:
        """Why it stopped, from its exit code and what it printed."""

    def unavailable_reason(self) -> str | None:
        if shutil.which(self.program):
            return None
        return (
            f"{self.name} needs the program {self.program} on the PATH. On Debian or Ubuntu, run "
            f"`sudo apt-get install {self.package} libopenblas0`."
        )

    def version(self) -> str | None:
        path = shutil.which(self.program)
        return _version(path, *self.version_query) if path and self.version_query else None

    def memory(self, size: Size, formulation: str) -> float:
        """Its Newton matrix, a dozen copies of the blocks, and its lists of the entries."""
        is_dense = size.kind == "dense"
        variables = size.n_fill + (not is_dense) * size.features
        last = min(size.n_fill, size.features) if is_dense else size.features
        entries = size.n_fill * size.rank**2 / 2 if is_dense else size.entries / 2
        blocks = size.blocks * size.rank**2 + last**2
        return 16 * variables**2 + 150 * blocks + 100 * (not size.is_compact) * entries

    def check(self, request: Request) -> None:
        self.refuse_callback(request)
        self.refuse_options(request, tuple(self.defaults))
        for name, value in request.options.items():
            if not isinstance(value, Real) or not abs(float(value)) < float("inf"):
                raise InputError(f"{self.name}'s option {name} must be a number, not {value!r}.")
            if isinstance(self.defaults[name], int) and value != int(float(value)):
                raise InputError(f"{self.name}'s option {name} must be whole, not {value!r}.")

    def takes_tol(self, request: Request) -> bool:
        return self._options(request) != self._options(replace(request, tol=request.tol / 2))

    def run(self, problem: Program, request: Request) -> SolverResult:
        started, options, unit = time.perf_counter(), self._options(request), problem.unit
        # Its tolerances and its starting point are absolute, so it is given costs of about 1.
        form = standard_form(problem.rescaled(1 / unit))
        with TemporaryDirectory(prefix="sosot-") as name:
            with open((folder := Path(name)) / PROBLEM, "w") as stream:
                write_problem(form, stream)
            command = [self.program, *self.arguments(options, folder)]
            launched = time.perf_counter()
            ended = _run(command, folder, request)
            seconds = time.perf_counter() - launched
            if ended is None:
                point, report = None, SolverStatus(Status.TIME_LIMIT, "ended at the time limit")
            else:
                try:
                    point = read_point(form, (folder / SOLUTION).read_text(errors="replace"))
                except (OSError, ValueError) as error:
                    raise BackendError(
                        f"{self.name} exited with code {ended.returncode} and left no solution "
                        f"({error}). Its last output: {' '.join(ended.stdout[-300:].split())}"
                    ) from error
                report = self.report(ended.returncode, ended.stdout, options)
        arrays = point and problem.from_rescaled(point.gamma, point.B, point.theta, unit)
        point = Point.of(problem, *arrays) if arrays else Point.missing(problem)
        return report.result(point, time.perf_counter() - started - seconds)

    def _options(self, request: Request) -> dict[str, Any]:
        ours = {k: v for k, v in self.native_options(request).items() if v is not None}
        given = {**self.defaults, **ours, **request.options}
        kinds = {name: int if isinstance(self.defaults[name], int) else float for name in given}
        return {name: kinds[name](value) for name, value in given.items() if value is not None}


def _run(
    command: list[str], folder: Path, request: Request
) -> subprocess.CompletedProcess[str] | None:
    """None if the time limit ended it."""
    try:
        ended = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=request.seconds_left(),
        )
    except subprocess.TimeoutExpired:
        return None
    except OSError as error:
        raise BackendError(
            f"{command[0]} cannot be started ({error}). Install it again."
        ) from error
    _log.log(logging.INFO if request.verbose else logging.DEBUG, "%s", ended.stdout)
    return ended


def last_match(pattern: str, log: str) -> str | None:
    return next(reversed(re.findall(pattern, log, re.MULTILINE)), None)


@cache
def _version(path: str, arguments: tuple[str, ...], pattern: str) -> str | None:
    try:
        ended = subprocess.run(
            [path, *arguments], capture_output=True, errors="replace", timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return last_match(pattern, ended.stdout)

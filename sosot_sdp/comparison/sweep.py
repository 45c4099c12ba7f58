"""A sweep: its checked settings, its runs in order, and the key under which it resumes."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import BUILT_IN, FORMULATIONS, Backend, Request, get_backend
from sosot_sdp.backends.solving import make_request
from sosot_sdp.comparison.cases import Case, Truth, check_name
from sosot_sdp.comparison.grids import Data, as_list, check_keys, expand
from sosot_sdp.comparison.suites import SUITES
from sosot_sdp.files.toml import read_toml
from sosot_sdp.geometry.measures import Samples, as_samples, match_columns
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.jobs.isolation import serialize
from sosot_sdp.sdp.program import Program

Problems: TypeAlias = str | os.PathLike[str] | Program | Sequence[Any] | Mapping[str, Any]
SamplePair: TypeAlias = tuple[Points | Samples, Points | Samples]

DEFAULTS: dict[str, Any] = {
    "backends": list(BUILT_IN),
    "formulations": FORMULATIONS,
    "tols": 1e-8,
    "repeats": 1,
    "time_limit": 60.0,
    "memory_limit_gb": None,
    "threads": 1,
    "max_iter": None,
    "accept": None,
}


@dataclass(frozen=True)
class Run:
    """One row to be: `number` is its place in the sweep."""

    number: int
    case: Case
    repeat: int
    backend: Backend
    request: Request


@dataclass(frozen=True)
class Sweep:
    cases: list[Case]
    backends: list[Backend]
    requests: list[Request]
    repeats: int
    time_limit: float
    memory_limit_gb: float | None
    threads: int

    @cached_property
    def runs(self) -> list[Run]:
        # Every solver runs before any is repeated, so a slow spell does not fall on just one.
        grid = (
            (case, *choice)
            for case in self.cases
            for choice in itertools.product(range(self.repeats), self.backends, self._for(case))
        )
        return [Run(number, *choice) for number, choice in enumerate(grid)]

    def _for(self, case: Case) -> list[Request]:
        """A changed model is run as it is written, once for each tolerance."""
        if case.formulation is None:
            return self.requests
        return [*{r.tol: replace(r, formulation=case.formulation) for r in self.requests}.values()]

    @property
    def key(self) -> str:
        """A hash of all that decides the rows. The letter keeps it text in a spreadsheet."""
        return "s" + fingerprint(
            [(case.name, case.digest) for case in self.cases],
            [(b.name, type(b), b.version(), vars(b)) for b in self.backends],
            [(r.formulation, r.tol, r.accept, r.max_iter) for r in self.requests],
            (self.repeats, self.time_limit, self.memory_limit_gb, self.threads),
        )


def plan(
    problems: Problems,
    overrides: Mapping[str, Any],
    data: SamplePair | None = None,
    truths: Mapping[str, Truth] | None = None,
) -> Sweep:
    """Check everything before the first run. Overrides that are None are left out."""
    cases, described = load_cases(problems, data, truths)
    given = {key: value for key, value in overrides.items() if value is not None}
    settings = DEFAULTS | described | given
    time_limit = positive(settings["time_limit"], "time_limit")
    gigabytes = settings["memory_limit_gb"]
    backends = [get_backend(backend) for backend in as_list(settings["backends"], "backends")]
    for backend in backends:
        check_name(getattr(backend, "name", None), "A backend's name")
        serialize(backend, f"Backend {backend.name!r}")
    as_list([backend.name for backend in backends], "backends")
    requests = [
        make_request(formulation, tol, settings["max_iter"], time_limit, settings["accept"])
        for formulation in as_list(settings["formulations"], "formulations")
        for tol in as_list(settings["tols"], "tols")
    ]
    return Sweep(
        cases,
        backends,
        requests,
        whole_number(settings["repeats"], "repeats"),
        time_limit,
        None if gigabytes is None else positive(gigabytes, "memory_limit_gb"),
        whole_number(settings["threads"], "threads"),
    )


def load_cases(
    problems: Problems, data: SamplePair | None = None, truths: Mapping[str, Truth] | None = None
) -> tuple[list[Case], dict[str, Any]]:
    """The cases, and whatever settings their suite or file gives."""
    description = _description(problems)
    if description is None:
        if data is not None:
            raise InputError("data goes with a description of a sweep; a Problem has its own.")
        return _given_cases(problems, truths or {}), {}
    if truths:
        raise InputError("truths goes with Problem objects; leave it out for a suite or a file.")
    check_keys(description, ["problems", *DEFAULTS], "a sweep")
    if "problems" not in description:
        raise InputError("The sweep has no problems. Add a [[problems]] table.")
    grids = as_list(description.pop("problems"), "problems")
    samples = None if data is None else _samples(data)
    cases = [case for grid in grids for case in expand(grid, samples)]
    if len({case.name for case in cases}) < len(cases):
        raise InputError("Two problems would share a name. Give each [[problems]] its own name.")
    return cases, description


def _description(problems: Problems) -> dict[str, Any] | None:
    if isinstance(problems, str) and problems in SUITES:
        return dict(SUITES[problems])
    if isinstance(problems, str) and "." not in problems and not os.path.exists(problems):
        raise InputError(f"{problems!r} is no file, and no suite. Choose: {', '.join(SUITES)}.")
    if isinstance(problems, str | os.PathLike):
        return read_toml(problems)
    if isinstance(problems, Mapping) and isinstance(problems.get("problems"), list | dict):
        return dict(problems)
    return None


def _given_cases(problems: Any, truths: Mapping[str, Truth]) -> list[Case]:
    if not isinstance(problems, Mapping):
        listed = problems if isinstance(problems, list | tuple) else [problems]
        problems = {f"problem {index}": problem for index, problem in enumerate(listed, 1)}
    if not problems:
        raise InputError("problems is empty; give at least one.")
    check_keys(truths, list(problems), "truths, whose keys are the problems' names")
    return [Case.of(name, problem, truths.get(name)) for name, problem in problems.items()]


def _samples(data: SamplePair) -> Data:
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise InputError("data must be a pair (x, y) of point clouds.")
    mu, nu = as_samples(data[0], "x"), as_samples(data[1], "y")
    return mu, match_columns(mu, nu, ("x", "y"))

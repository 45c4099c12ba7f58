"""A sweep: its checked settings, its runs in order, and the keys that tell them from others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import BUILT_IN, FORMULATIONS, Backend, Request, get_backend
from sosot_sdp.backends.driver import make_request
from sosot_sdp.backends.variant import Variant
from sosot_sdp.comparison.cases import Case, Truth, as_list, check_keys, check_name
from sosot_sdp.comparison.datasets import as_pair
from sosot_sdp.comparison.grids import expand
from sosot_sdp.comparison.suites import SUITES
from sosot_sdp.comparison.table import FORMAT
from sosot_sdp.files.toml import read_toml
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.jobs.isolation import serialize
from sosot_sdp.sdp.program import Program
from sosot_sdp.storage.records import Record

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
    accept: float | None

    @cached_property
    def runs(self) -> list[Run]:
        # Every solver runs before any is repeated, so a slow spell does not fall on just one.
        return [
            Run(case, repeat, backend, request)
            for case, repeat, backend in product(self.cases, range(self.repeats), self.backends)
            for request in self._requests(case, backend)
        ]

    @property
    def limits(self) -> Record:
        """What all the rows of one table share, so that they can be ranked together."""
        return {
            "time_limit": self.time_limit,
            "memory_limit_gb": self.memory_limit_gb,
            "threads": self.threads,
            "max_iter": self.requests[0].max_iter,
            "accept": self.accept,
        }

    @property
    def key(self) -> str:
        """A hash of the limits. The letter keeps it text in a spreadsheet."""
        return "s" + fingerprint(self.limits)

    def settings_of(self, run: Run) -> Record:
        """The cells of a run's row that are known before it starts."""
        options = run.backend.options if isinstance(run.backend, Variant) else {}
        return {
            **run.case.settings,
            **self.limits,
            "problem": run.case.name,
            "backend": run.backend.name,
            "options": "; ".join(f"{name}={value}" for name, value in options.items()),
            "formulation": run.request.formulation,
            "ignores_formulation": not run.backend.uses_formulation,
            "tol": run.request.tol,
            "accept": run.request.accept,
            "repeat": run.repeat,
            "verified": False,
            "problem_key": run.case.key,
            "solver_key": self._solver_keys[run.backend.name],
            "format": FORMAT,
        }

    @cached_property
    def _solver_keys(self) -> dict[str, str]:
        return {b.name: "b" + fingerprint(type(b), b.version(), vars(b)) for b in self.backends}

    def _requests(self, case: Case, backend: Backend) -> list[Request]:
        """One for each tolerance where the formulation is fixed, or changes nothing."""
        if case.formulation is None and backend.uses_formulation:
            return self.requests
        only = case.formulation or self.requests[0].formulation
        return [*{r.tol: replace(r, formulation=only) for r in self.requests}.values()]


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
    listed = as_list(described.get("backends", DEFAULTS["backends"]), "backends")
    # A flag can choose among the variants that the file defines.
    variants = {str(entry.get("name")): entry for entry in listed if isinstance(entry, Mapping)}
    backends = [
        _backend(
            variants.get(entry, entry) if isinstance(entry, str) and "backends" in given else entry,
            _folder(problems),
        )
        for entry in as_list(settings["backends"], "backends")
    ]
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
        None if settings["accept"] is None else requests[0].accept,
    )


def _backend(entry: Any, folder: Path) -> Backend:
    if not isinstance(entry, Mapping):
        return get_backend(entry, folder, Path())
    check_keys(entry, ["name", "backend", "options"], "a variant in backends")
    if not {"name", "backend"} <= entry.keys():
        raise InputError('Write a variant as {name = "mine", backend = "scs", options = {...}}.')
    return Variant(
        entry["name"], get_backend(entry["backend"], folder, Path()), entry.get("options")
    )


def _folder(problems: Problems) -> Path:
    """Where the paths in a sweep's file start from."""
    return Path(problems).parent if isinstance(problems, str | os.PathLike) else Path()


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
    samples = None if data is None else as_pair(data)
    cases = [case for grid in grids for case in expand(grid, samples, _folder(problems))]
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

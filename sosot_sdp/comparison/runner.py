"""`compare`: plan a sweep, run what its CSV does not hold yet, and give each run its row."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import groupby
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sosot_sdp._support.errors import AccuracyWarning, InputError, SosotError, warn
from sosot_sdp._support.validation import PathLike
from sosot_sdp.backends import Backend
from sosot_sdp.comparison.cases import Case, Instance, Truth
from sosot_sdp.comparison.sweep import Problems, Run, SamplePair, Sweep, plan
from sosot_sdp.comparison.table import (
    ADDED,
    CRASHED,
    FORMAT,
    SCHEMA,
    TOO_LARGE,
    UNAVAILABLE,
    check_rows,
    disagreeing,
    identity,
    make_table,
)
from sosot_sdp.comparison.trial import failure, trial
from sosot_sdp.jobs.dispatch import chosen_executor, run_jobs
from sosot_sdp.jobs.isolation import Job, JobResult, ResourceLimits, Termination
from sosot_sdp.jobs.journal import Journal, open_journal
from sosot_sdp.sdp.solution import Status
from sosot_sdp.storage.records import Record

# A solver is told the limit too. This lets one that obeys it hand over its last iterate.
_GRACE_SECONDS = 0.5
_STATUS_OF = {
    Termination.OUT_OF_TIME: Status.TIME_LIMIT.value,
    Termination.OUT_OF_MEMORY: TOO_LARGE,
    Termination.DIED: CRASHED,
}


def compare(
    problems: Problems,
    backends: Sequence[str | Backend | Mapping[str, Any]] | None = None,
    formulations: Sequence[str] | None = None,
    *,
    tols: float | Sequence[float] | None = None,
    repeats: int | None = None,
    time_limit: float | None = None,
    memory_limit_gb: float | None = None,
    threads: int | None = None,
    max_iter: int | None = None,
    accept: float | None = None,
    data: SamplePair | None = None,
    truths: Mapping[str, Truth] | None = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Solve problems × backends × formulations × tolerances × repeats, each in its own process.

    There is a row for every run, whatever became of it. A setting left at None is the suite's or
    the file's, or else the default named here.

    Args:
        problems: whatever `solve` takes, in a dict by name or in a list; the name of a built-in
            suite, such as "quick"; or a sweep's TOML file, or its contents as a dict.
        backends: names, paths such as "module:Class", `Variant`s or other `Backend`s; the
            built-in ones.
        formulations: "dual", "primal" or both; both. A backend that ignores it runs once.
        tols: the accuracies to ask for; 1e-8.
        repeats: how often to time each; 1.
        time_limit: seconds to compile and solve, after which the process is ended; 60.
        memory_limit_gb: the same for its memory; 90% of what is free.
        threads: for every solver; 1.
        max_iter, accept: as for `solve`.
        data: two point clouds (x, y), on which a described sweep builds its problems.
        truths: the true answers of `Problem`s, by name.
        out: a CSV that gets each row as it comes. Only the runs that it lacks are run, and
            the table holds all its rows, so a later call can add backends or problems.
        executor: runs several at once. `scheduler` does so on the Dask cluster at that address.
        progress: whether to show a bar.

    Returns:
        A DataFrame with a row for each run; docs/sweeps.md lists its columns. A solver that is
        missing, crashes or meets a limit gives a row, and no error.

    Raises:
        InputError: a problem or a setting cannot be used, or `out` holds another sweep.

    Example:
        >>> import sosot_sdp as sosot
        >>> table = sosot.compare({"problems": {"d": 1, "fill": 15}}, ["ipm"], progress=False)
        >>> table[["backend", "n_fill", "verified"]]
          backend  n_fill  verified
        0     ipm      15      True
    """
    settings = {
        "backends": backends,
        "formulations": formulations,
        "tols": tols,
        "repeats": repeats,
        "time_limit": time_limit,
        "memory_limit_gb": memory_limit_gb,
        "threads": threads,
        "max_iter": max_iter,
        "accept": accept,
    }
    sweep = plan(problems, settings, data, truths)
    with (
        chosen_executor(executor, scheduler) as pool,
        open_journal(out, SCHEMA, sweep.key, partial(_differences, sweep), ADDED) as journal,
    ):
        check_rows(journal.records, out)
        _complete(sweep, journal, out, pool, progress)
        table = make_table(journal.records)
        journal.rewrite(dict(zip(SCHEMA, row, strict=True)) for row in table.to_numpy(object))
    if names := disagreeing(table):
        warn(
            f"The verified runs of {', '.join(names)} disagree with the best one: such a problem "
            "is too ill-conditioned for its certificate. Lower accept, or add a ridge.",
            AccuracyWarning,
        )
    return table


def _complete(
    sweep: Sweep, journal: Journal, out: PathLike | None, executor: Executor | None, progress: bool
) -> None:
    kept, missing = _missing_runs(journal.records, sweep, out)
    journal.rewrite(kept)
    total = len(sweep.runs)
    with tqdm(total=total, initial=total - len(missing), unit="run", disable=not progress) as bar:

        def keep(row: Record) -> None:
            journal.append(row)
            bar.set_postfix_str(f"{row['backend']}: {row['status']}", refresh=False)
            bar.update()

        _run_sweep(sweep, missing, executor, keep)


def _missing_runs(
    records: list[Record], sweep: Sweep, path: PathLike | None
) -> tuple[list[Record], list[tuple[Run, Record]]]:
    """The rows so far, numbered anew; and each missing run, with the start of its row.

    Rows that this sweep does not plan come first.
    """
    names = _stored_names(records, sweep)
    planned = [(run, sweep.settings_of(run) | names.get(run.case.name, {})) for run in sweep.runs]
    backends = {identity(row): run.backend for run, row in planned}
    records = [r for r in records if not _is_available_now(r, backends.get(identity(r)))]
    for column, key, what in (
        ("problem", "problem_key", "data or settings"),
        ("backend", "solver_key", "code, version or options"),
    ):
        keys = {record[column]: record.get(key) for record in records}
        for _, row in planned:
            if keys.get(row[column], row[key]) != row[key]:
                raise InputError(
                    f"{path} holds another sweep: its {column} {row[column]!r} has other "
                    f"{what}. Give this one another name, delete those rows, or give another path."
                )
    done = {identity(record): record for record in records}
    if len(done) < len(records):
        raise InputError(f"{path} has two rows for one run. Delete one, or give another path.")
    rows = [record for key, record in done.items() if key not in backends]
    rows += [done.get(identity(row), row) for _, row in planned]
    for number, row in enumerate(rows):
        row |= {"run": number, "runs": len(rows)}
    return records, [(run, row) for run, row in planned if identity(row) not in done]


def _differences(sweep: Sweep, record: Record) -> str:
    """Why a row's `sweep` key is not this sweep's."""
    if record.get("format") != FORMAT:
        return "another release wrote it, so it can be reported but not extended"
    ours = sweep.limits
    names = [k for k, value in ours.items() if k != "accept" and record.get(k) != value]
    was = [f"{name} was {record.get(name, 'not set')}" for name in names or ["accept"]]
    return f"its {' and '.join(was)}, and all the rows of a table have the same limits"


def _stored_names(records: list[Record], sweep: Sweep) -> dict[str, Record]:
    """A described problem's name lists the settings that vary, so the file may have another."""
    stored = {record.get("problem_key"): record["problem"] for record in records}
    described = (case for case in sweep.cases if not case.is_built and case.key in stored)
    return {case.name: {"problem": stored[case.key]} for case in described}


def _is_available_now(record: Record, backend: Backend | None) -> bool:
    """Whether a planned run was left out for want of a solver or a licence that has come since."""
    if record["status"] != UNAVAILABLE or "rank" not in record:  # no rank: no SDP was built
        return False
    if backend is None or record.get("kind") not in backend.problem_kinds:
        return False
    return backend.unavailable_reason() is None


def _run_sweep(
    sweep: Sweep,
    runs: list[tuple[Run, Record]],
    executor: Executor | None,
    keep: Callable[[Record], None],
) -> None:
    """Complete the row of each of `runs`, and call `keep` with it as soon as it exists."""
    with closing(run_jobs(_jobs(sweep, runs, keep), executor)) as results:
        for row, result in results:
            keep(row | _outcome(result))


def _jobs(
    sweep: Sweep, runs: list[tuple[Run, Record]], keep: Callable[[Record], None]
) -> Iterator[tuple[Record, Job]]:
    """Each problem is built once and here, so every solver on every worker gets the same SDP."""
    memory = sweep.memory_limit_gb and 1e9 * sweep.memory_limit_gb
    limits = ResourceLimits(sweep.time_limit + _GRACE_SECONDS, memory, sweep.threads)
    for case, its_runs in groupby(runs, key=lambda pair: pair[0].case):
        try:
            instance, seconds = _build(case, sweep.threads)
        except SosotError as error:
            for _, row in its_runs:
                keep(row | failure(error))
            continue
        instance = replace(instance, truth=case.truth())
        built = instance.columns() | {"build_time": seconds}
        for run, row in its_runs:
            steps = partial(trial, instance, run.backend, run.request, limits)
            yield built | row | {"n_fill": built["n_fill"]}, Job.of(steps, limits)


def _build(case: Case, threads: int) -> tuple[Instance, float | None]:
    if case.is_built:
        return case.build(), None
    # Sobol pairs load their module and their tables on first use, which the clock must not count.
    import_module("scipy.stats.qmc").Sobol(1)
    with threadpool_limits(threads):
        started = time.perf_counter()
        return case.build(), time.perf_counter() - started


def _outcome(result: JobResult) -> Record:
    row = {
        "total_time": result.clocked_seconds,
        "peak_memory_mb": result.peak_bytes / 1e6,
        "started": result.started,
        "finished": result.finished,
        **result.machine,
        **result.facts,
    }
    if result.termination is not Termination.FINISHED:
        row |= {
            "status": _STATUS_OF[result.termination],
            "message": result.reason,
            "verified": False,
        }
    # On one line, as the CSV will have it.
    return {k: " ".join(v.split()) if isinstance(v, str) else v for k, v in row.items()}

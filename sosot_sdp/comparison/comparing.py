"""`compare`: plan a sweep, run what its CSV does not hold yet, and return the table."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd
from tqdm import tqdm

from sosot_sdp._support.errors import AccuracyWarning, warn
from sosot_sdp._support.validation import PathLike
from sosot_sdp.backends import Backend
from sosot_sdp.comparison.cases import Truth
from sosot_sdp.comparison.extending import differences, extend
from sosot_sdp.comparison.runner import run_sweep
from sosot_sdp.comparison.sweep import Problems, SamplePair, Sweep, plan
from sosot_sdp.comparison.table import SCHEMA, check_rows, disagreeing, make_table
from sosot_sdp.files.records import Record
from sosot_sdp.jobs.dispatch import chosen_executor
from sosot_sdp.jobs.journal import Journal, open_journal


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
        backends: names, `Variant`s or other `Backend`s; the built-in ones.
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
        open_journal(out, SCHEMA, sweep.key, lambda row: differences(row, sweep)) as journal,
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
    kept, missing = extend(journal.records, sweep, out)
    journal.rewrite(kept)
    total = len(sweep.runs)
    with tqdm(total=total, initial=total - len(missing), unit="run", disable=not progress) as bar:

        def keep(row: Record) -> None:
            journal.append(row)
            bar.set_postfix_str(f"{row['backend']}: {row['status']}", refresh=False)
            bar.update()

        run_sweep(sweep, missing, executor, keep)

"""From a sweep's runs to their rows, whatever becomes of each."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import groupby

from threadpoolctl import threadpool_limits

from sosot_sdp._support.errors import SosotError
from sosot_sdp.comparison.cases import Case, Instance
from sosot_sdp.comparison.sweep import Run, Sweep
from sosot_sdp.comparison.table import CRASHED, TOO_LARGE
from sosot_sdp.comparison.trial import failure, trial
from sosot_sdp.files.records import Record
from sosot_sdp.jobs.dispatch import run_jobs
from sosot_sdp.jobs.isolation import Job, JobResult, ResourceLimits, Termination
from sosot_sdp.sdp.solution import Status

# A solver is told the limit too. This lets one that obeys it hand over its last iterate.
_GRACE_SECONDS = 0.5
_STATUS_OF = {
    Termination.OUT_OF_TIME: Status.TIME_LIMIT.value,
    Termination.OUT_OF_MEMORY: TOO_LARGE,
    Termination.DIED: CRASHED,
}


def run_sweep(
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

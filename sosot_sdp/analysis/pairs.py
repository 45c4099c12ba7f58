"""Fit many pairs: here, or in child processes."""

import math
import pickle
from collections.abc import Generator, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from sosot_sdp._support.errors import SosotError
from sosot_sdp._support.logs import Begin
from sosot_sdp.analysis.worker import attempt, steps
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.task import Task
from sosot_sdp.estimation import Estimate, Options
from sosot_sdp.jobs.dispatch import run_jobs
from sosot_sdp.jobs.isolation import Job, ResourceLimits, Termination
from sosot_sdp.tables.reader import Input
from sosot_sdp.tables.schema import Schema

Pair: TypeAlias = tuple[Input, Input]
# The caller's key, the fit or why there is none, and the seconds that it took.
Results: TypeAlias = Generator[tuple[Any, Fit | SosotError, float | None], None, None]


def in_children(
    tasks: Iterable[tuple[Any, Task]], executor: Executor | None, time_limit: float = math.inf
) -> Results:
    """In the order in which they finish. A crash or the time limit costs only its own pair."""
    limits = ResourceLimits(time_limit)
    jobs = (((key, task), Job.of(partial(steps, *task.arguments), limits)) for key, task in tasks)
    with closing(run_jobs(jobs, executor, reuse=True)) as results:
        for (key, task), result in results:
            is_whole = result.termination is Termination.FINISHED
            found = pickle.loads(result.facts["result"]) if is_whole else SosotError(result.reason)
            yield key, _finished(task, found), result.clocked_seconds


def _here(tasks: Iterable[tuple[Any, Task]]) -> Results:
    for key, task in tasks:
        yield key, _finished(task, attempt(*task.arguments)), None


def _finished(task: Task, found: Estimate | SosotError) -> Fit | SosotError:
    return found if isinstance(found, SosotError) else task.finish(found)[0]


@dataclass
class Fitter:
    """Fits batches of pairs that must all succeed. `total` counts the fits to be asked for."""

    schema: Schema
    options: Options
    executor: Executor | None
    begin: Begin
    total: int = 1
    done: int = 0

    def __call__(self, step: str, pairs: Mapping[Hashable, Pair]) -> dict[Hashable, Fit]:
        found = {}
        self.begin(step, self.done / self.total)
        tasks = ((name, Task(self.schema, *pair, self.options)) for name, pair in pairs.items())
        with closing(in_children(tasks, self.executor) if self.executor else _here(tasks)) as fits:
            for name, fit, _ in fits:
                if isinstance(fit, SosotError):
                    raise type(fit)(f"Batch {name!r}: {fit}") from fit
                found[name], self.done = fit, self.done + 1
                self.begin(step, self.done / self.total)
        return {name: found[name] for name in pairs}

"""Run `estimate` on many pairs: here, or on an executor in child processes."""

import pickle
import warnings
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from sosot_sdp._support.errors import SosotError, SosotWarning
from sosot_sdp._support.logs import Begin, progress_bar
from sosot_sdp.analysis.composition import Pair
from sosot_sdp.estimation import Fit, estimate
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.dispatch import chosen_executor, run_jobs
from sosot_sdp.jobs.isolation import Job, ResourceLimits, Steps, Termination, serialize


@dataclass
class Fitter:
    """`settings` are keywords of `estimate`. `total` counts the fits to be asked for."""

    settings: dict[str, Any]
    executor: Executor | None
    begin: Begin
    total: int = 1
    done: int = 0

    def __call__(self, step: str, pairs: Mapping[Hashable, Pair]) -> dict[Hashable, Fit]:
        found = {}
        self.begin(step, self.done / self.total)
        with closing(self._run(pairs)) as results:
            for name, result in results:
                if isinstance(result, SosotError):
                    raise type(result)(f"Batch {name!r}: {result}") from result
                found[name], self.done = result, self.done + 1
                self.begin(step, self.done / self.total)
        return {name: found[name] for name in pairs}

    def _run(self, pairs: Mapping[Hashable, Pair]) -> Any:
        if self.executor is None:
            yield from ((name, _fit(pair, self.settings)) for name, pair in pairs.items())
            return
        jobs = (
            (name, Job.of(partial(_steps, pair, self.settings), ResourceLimits(float("inf"))))
            for name, pair in pairs.items()
        )
        with closing(run_jobs(jobs, self.executor, reuse=True)) as results:
            for name, result in results:
                is_whole = result.termination is Termination.FINISHED
                yield (
                    name,
                    pickle.loads(result.facts["fit"]) if is_whole else SosotError(result.reason),
                )


@contextmanager
def fitter(
    settings: dict[str, Any],
    executor: Executor | None,
    scheduler: str | None,
    progress: bool | None,
) -> Iterator[Fitter]:
    with chosen_executor(executor, scheduler) as pool, progress_bar(progress) as begin:
        yield Fitter(settings, pool, begin)


def _fit(pair: Pair, settings: dict[str, Any]) -> Fit | SosotError:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SosotWarning)  # the fit keeps them
        try:
            return estimate(*pair, progress=False, **settings)
        except SosotError as error:
            return error


def _steps(pair: Pair, settings: dict[str, Any]) -> Steps:
    yield Clock.START
    yield {"fit": serialize(_fit(pair, settings), "The fit")}

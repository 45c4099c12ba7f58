"""Hand jobs to an executor, and give back each result as soon as it exists."""

import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import TypeVar

from sosot_sdp._support.errors import BackendUnavailableError, InputError, SosotError
from sosot_sdp.jobs.isolation import ChildPool, Job, JobResult

Key = TypeVar("Key")

# Every waiting job holds a copy of its data.
_MOST_BYTES_WAITING = 1e9


def run_jobs(
    jobs: Iterable[tuple[Key, Job]], executor: Executor | None = None, *, reuse: bool = False
) -> Generator[tuple[Key, JobResult]]:
    """Without an executor, one job at a time. Closing the generator cancels what is left.

    With `reuse`, a child that finished a job takes the next, where there is no executor or it has
    threads. Otherwise each job has a new one.
    """
    with closing(ChildPool()) as children:
        run = children.run if reuse else Job.run
        if executor is None:
            yield from ((key, run(job)) for key, job in jobs)
            return
        cancelled = threading.Event()
        # Only threads can share these. Elsewhere a running job goes on, up to its limits.
        has_threads = isinstance(executor, ThreadPoolExecutor)
        task = partial(run, cancelled=cancelled) if has_threads else Job.run
        waiting: dict[Future[JobResult], tuple[Key, int]] = {}
        try:
            for key, job in jobs:
                with _executor_errors():
                    waiting[executor.submit(task, job)] = key, len(job.payload)
                is_full = sum(size for _, size in waiting.values()) > _MOST_BYTES_WAITING
                yield from _collect(waiting, timeout=None if is_full else 0)
            while waiting:
                yield from _collect(waiting, timeout=None)
        finally:
            running = [future for future in waiting if not future.cancel()]
            cancelled.set()
            if has_threads:
                wait(running)  # until they have ended their children


def chosen_executor(
    executor: Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    """The user's executor, or the workers of their Dask scheduler, or neither."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor. For Dask, give scheduler=ADDRESS."
        )
    if executor is not None and scheduler is not None:
        raise InputError("Give an executor (--jobs) or a scheduler, not both.")
    return nullcontext(executor) if scheduler is None else dask_executor(scheduler)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler, which gives a lost worker's jobs to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise BackendUnavailableError(
            'A scheduler needs Dask. Install it with `pip install "dask[distributed]"` '
            "(this package's extra [dask])."
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client:
        yield client.get_executor(pure=False)


def _collect(
    waiting: dict[Future[JobResult], tuple[Key, int]], timeout: float | None
) -> Iterator[tuple[Key, JobResult]]:
    done, _ = wait(waiting, timeout, FIRST_COMPLETED)
    # Failures come last, so that they cost no finished job its result.
    for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
        key, _ = waiting.pop(future)
        with _executor_errors():
            result = future.result()
        yield key, result


@contextmanager
def _executor_errors() -> Iterator[None]:
    """A job's own failure is a `JobResult`. Anything else must not be blamed on the job."""
    try:
        yield
    except Exception as error:
        raise SosotError(
            f"The executor failed ({type(error).__name__}: {error}). Check that its workers are "
            "up and have this package, then run again: a sweep with a CSV resumes."
        ) from error

"""Real child processes: when one takes another job, and that none outlives the call."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from multiprocessing import get_context

import pytest
from unruly import is_gone, pids_in, wait_until

from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.dispatch import run_jobs
from sosot_sdp.jobs.isolation import ChildPool, Job, ResourceLimits, Termination

SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
EXECUTORS = pytest.mark.parametrize(
    "executor", [nullcontext, partial(ThreadPoolExecutor, 1)], ids=["none", "threads"]
)


def job(action=lambda: None, seconds=60, **limits):
    """`action` must be a lambda or a local function, or the child would import this file."""

    def steps():
        yield {"pid": os.getpid()}
        yield Clock.START
        yield {"value": action()}

    return Job.of(steps, ResourceLimits(seconds, **limits))


def results_of(jobs, executor=None, reuse=True):
    found = dict(run_jobs(enumerate(jobs), executor, reuse=reuse))
    return [found[number] for number in range(len(jobs))]


def pids_of(results):
    return [result.facts["pid"] for result in results]


@EXECUTORS
def test_a_child_takes_jobs_until_one_goes_wrong_and_that_costs_no_other(executor):
    faults = {
        Termination.DIED: job(lambda: os.kill(os.getpid(), signal.SIGKILL)),
        Termination.OUT_OF_TIME: job(lambda: time.sleep(600), seconds=0.05),
        Termination.OUT_OF_MEMORY: job(lambda: len(b"x" * 10**8), memory=8e7),
    }
    jobs = [job(), *(each for fault in faults.values() for each in (fault, job()))]
    with executor() as pool:
        results = results_of(jobs, pool)
        pids = pids_of(results)
        assert all(map(is_gone, pids))
    assert [result.termination for result in results[1::2]] == list(faults)
    assert {result.termination for result in results[::2]} == {Termination.FINISHED}
    assert pids[1::2] == pids[:-1:2]
    assert len(set(pids)) == 4


def test_a_job_inherits_no_output_filter_or_peak_memory_and_cannot_read_the_next():
    def untidy():
        sys.stdout.write("earlier words")
        warnings.simplefilter("error")
        return len(b"x" * 10**8), sys.stdin.read()

    def dying():
        warnings.warn("later words", stacklevel=1)
        os._exit(7)

    results = first, second, third = results_of([job(untidy), job(memory=8e7), job(dying)])
    assert len(set(pids_of(results))) == 1
    assert (first.facts["value"], second.termination) == ((10**8, ""), Termination.FINISHED)
    assert first.peak_bytes > 1e8 or sys.platform != "linux"
    assert "7" in third.reason.split(".")[0]
    assert "later words" in third.reason
    assert "earlier words" not in third.reason


def test_a_process_that_a_job_leaves_ends_before_the_next_job():
    with closing(ChildPool()) as children:
        result = children.run(job(lambda: subprocess.Popen(SLEEPER, start_new_session=True).pid))
        assert result.termination is Termination.FINISHED
        wait_until(lambda: is_gone(result.facts["value"]))


def test_an_idle_child_that_died_or_has_other_threads_is_replaced():
    with closing(ChildPool()) as children:
        os.kill(pid := children.run(job()).facts["pid"], signal.SIGKILL)
        wait_until(lambda: is_gone(pid))
        jobs = (job(lambda: os.environ["OMP_NUM_THREADS"], threads=count) for count in (1, 2))
        assert [children.run(each).facts.get("value") for each in jobs] == ["1", "2"]


def test_without_reuse_and_on_a_process_pool_each_job_has_a_new_child():
    assert len(set(pids_of(results_of([job(), job()], reuse=False)))) == 2
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert len(set(pids_of(results_of([job(), job()], pool)))) == 2


def test_stopping_early_ends_the_idle_and_the_busy_children(tmp_path):
    marker = str(tmp_path / "pid")

    def hang():
        with open(marker, "w") as stream:
            stream.write(str(os.getpid()))
        time.sleep(600)

    with ThreadPoolExecutor(2) as pool:
        with closing(run_jobs(enumerate([job(hang), job()]), pool, reuse=True)) as results:
            pids = [next(results)[1].facts["pid"], *pids_in(marker)]
            assert not any(map(is_gone, pids))
        assert all(map(is_gone, pids))

import gc
import os
import pickle
import warnings

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sosot_sdp.jobs.isolation import Job, JobResult, Termination

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The collector would otherwise walk every imported library again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """The tests' matrices are small, and a busy machine makes spinning BLAS threads very slow."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the processes that tests start
    with threadpool_limits(1):
        yield


@pytest.fixture
def runs_here(monkeypatch):
    """Jobs run in this process, which saves a second each. The list has an entry for each job."""
    started = []

    def run(job):
        result = JobResult(Termination.FINISHED)
        started.append(job)
        with warnings.catch_warnings():  # a job sets its process's filters
            for message in pickle.loads(job.payload)():
                result.facts |= message if isinstance(message, dict) else {}
        result.finished = result.started
        return result

    monkeypatch.setattr(Job, "run", run)
    return started

import gc
import os
from contextlib import closing

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sosot_sdp.jobs.isolation import ChildPool, Job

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


@pytest.fixture(scope="session")
def _children():
    with closing(ChildPool()) as children:
        yield children


@pytest.fixture
def runs_here(_children, monkeypatch):
    """Jobs share a child across the tests, which saves a second each. The list has those run."""
    started = []

    def run(job, cancelled=None):
        started.append(job)
        return _children.run(job, cancelled)

    monkeypatch.setattr(Job, "run", run)
    return started

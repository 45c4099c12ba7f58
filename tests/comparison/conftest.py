import gc
import pickle

import pytest

from sosot_sdp.jobs.isolation import Job, JobResult, Termination


@pytest.fixture
def runs_here(monkeypatch):
    """Jobs run in this process, which saves a second each. The list has an entry for each job."""
    started = []

    def run(job):
        result = JobResult(Termination.FINISHED)
        started.append(job)
        for message in pickle.loads(job.payload)():
            result.facts |= message if isinstance(message, dict) else {}
        result.finished = result.started
        return result

    monkeypatch.setattr(Job, "run", run)
    yield started
    gc.unfreeze()

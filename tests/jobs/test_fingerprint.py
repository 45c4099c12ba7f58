"""A resumed computation is the same computation, and a repeated one is run again."""

import subprocess
import sys

import pytest
from cases import small_problem
from distributed import Client

import sosot_sdp as sosot
from sosot_sdp.jobs.fingerprint import fingerprint

SOURCE = """
import sosot_sdp as sosot
from sosot_sdp.backends import get_backend

NAME = "ipm"

def helper(tries=1):
    return get_backend(NAME)

class Base(sosot.Backend):
    name = "mine"
    steps = {"a", "b"}

    @staticmethod
    def pick():
        return (lambda: helper())()

class Mine(Base):
    def run(self, problem, request):
        return self.pick().run(problem, request)
"""


def backend(source):
    exec(source, names := {"__name__": "__main__"})
    return names["Mine"]()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"ipm"', '"barrier"'),
        ("tries=1", "tries=2"),
        ("helper())", "helper(3))"),
        ("problem, request)\n", "problem, request.restarted())\n"),
        ('"b"', '"c"'),
    ],
)
def test_any_edit_to_the_code_that_a_backend_reaches_changes_its_fingerprint(old, new):
    assert fingerprint(backend(SOURCE.replace(old, new))) != fingerprint(backend(SOURCE))


def test_another_process_and_a_comment_do_not_change_it():
    code = f"# remark\n{SOURCE}\nfrom {fingerprint.__module__} import *\nprint(fingerprint(Mine()))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == fingerprint(backend(SOURCE))


def test_an_edited_backend_does_not_get_the_old_rows(runs_here, tmp_path):
    def run(source):
        out = tmp_path / "rows.csv"
        return sosot.compare([small_problem()], [backend(source)], ["dual"], out=out)

    assert run(SOURCE).started.equals(run(SOURCE).started)
    with pytest.raises(sosot.InputError, match="'mine'"):
        run(SOURCE.replace("self.pick().run(problem, request)", "None"))


def test_dasks_own_executor_runs_every_repeat():
    with Client(
        processes=False, n_workers=1, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as dask:
        executor = dask.get_executor()
        table = sosot.compare([small_problem()], ["ipm"], ["dual"], repeats=2, executor=executor)
    assert table.started.nunique() == table.total_time.nunique() == 2

"""Sweeps that really run, each solve in its own process."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import unruly
from cases import clouds, planted_blocks, small_problem
from distributed import LocalCluster
from pandas.testing import assert_frame_equal

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend
from sosot_sdp.cli.main import main
from sosot_sdp.jobs.isolation import Job

THREE = {"problems": [{"n": 30, "fill": [6, 8, 10]}]}
INCIDENTAL = [
    *("total_time", "compile_time", "solve_time", "cpu_time", "build_time", "started", "finished"),
    *("peak_memory_mb", "base_memory_mb", "worker", "shared_machine", "solver_key"),
]


@pytest.fixture(scope="module")
def undisturbed(_children):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "run", lambda job, cancelled=None: _children.run(job, cancelled))
        table = sosot.compare(THREE, ["ipm"], ["dual"])
    assert table["verified"].all()
    assert not table["shared_machine"].any()
    return table.assign(backend="hangs", solver_version="", ignores_formulation=False).drop(
        columns=INCIDENTAL
    )


def test_every_run_gets_its_row_and_the_sweep_goes_on(tmp_path):
    class FromANotebook(sosot.Backend):
        name = "=honest"

        def run(self, problem, request):
            from threadpoolctl import threadpool_info

            assert "unruly" not in sys.modules  # no earlier run had this process
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
            # The child stops by its own CPU clock, so the machine's load plays no part.
            burn = "import time\nwhile time.process_time() < 0.3: pass"
            subprocess.run([sys.executable, "-S", "-c", burn], check=True)
            return get_backend("ipm").run(problem, request)

    problem, marker, out = small_problem(), tmp_path / "pids", tmp_path / "new" / "rows.csv"
    backends = [unruly.HangsOnce(marker, 16), unruly.Dies(), unruly.Lies(), unruly.Raises()]
    backends += [unruly.Swells(), unruly.Unlicensed(), FromANotebook()]
    solution, points = sosot.solve(problem), clouds()[0]
    truth = sosot.Truth(
        solution.cost + 1, points, solution.transport(points) + np.array([0.3, 0.4])
    )
    table = sosot.compare(
        {"NA": problem},
        backends,
        ["dual"],
        time_limit=1.5,
        memory_limit_gb=0.3,
        truths={"NA": truth},
        out=out,
    )
    rows = table.set_index("backend")
    assert rows["status"].to_dict() == {
        "hangs": "time_limit",
        "dies": "crashed",
        "lies": "converged",
        "raises": "crashed",
        "swells": "too_large",
        "unlicensed": "unavailable",
        "=honest": "converged",
    }
    assert list(rows.index[rows["verified"]]) == ["=honest"]
    assert rows.loc["=honest", "cpu_time"] >= 0.28
    assert rows.loc[["lies", "=honest"], "retries"].tolist() == [2, 0]
    assert "SIGKILL" in rows.loc["dies", "message"]
    assert "last words" in rows.loc["dies", "message"]
    assert rows.loc["raises", "message"] == "RuntimeError: first line second line"
    assert rows.loc["swells", "peak_memory_mb"] > 300
    assert rows.loc["lies", "cost_error"] == pytest.approx(
        abs(rows.loc["lies", "cost"] - solution.cost)
    )
    errors = rows.loc["=honest", ["cost_error", "true_cost_error", "true_map_error"]]
    assert list(errors) == pytest.approx([0, 1, 0.5])
    assert all(map(unruly.is_gone, unruly.pids_in(marker)[1:]))
    assert_frame_equal(sosot.read_results(out), table, check_exact=True)
    assert [path.name for path in out.parent.iterdir()] == ["rows.csv"]


@pytest.mark.parametrize(
    ("how", "executor"), [(signal.SIGKILL, "None"), (signal.SIGINT, "ThreadPoolExecutor(1)")]
)
def test_a_sweep_ended_halfway_resumes(runs_here, tmp_path, undisturbed, how, executor):
    marker, out, script = tmp_path / "pids", tmp_path / "rows.csv", tmp_path / "no_guard.py"
    script.write_text(f"""
import signal, sys
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.append({str(Path(__file__).parent.parent)!r})
import sosot_sdp as sosot, unruly
backend = unruly.HangsOnce({str(marker)!r}, 8)
sosot.compare({THREE}, [backend], ["dual"], out={str(out)!r}, executor={executor})
""")

    def resume():
        return sosot.compare(THREE, [unruly.HangsOnce(marker, 8)], ["dual"], out=out)

    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as process:
        try:
            _, *children = unruly.pids_in(marker)
            with pytest.raises(sosot.InputError, match=out.name):
                resume()
        finally:
            process.send_signal(how)
    unruly.wait_until(lambda: all(map(unruly.is_gone, children)))
    before = sosot.read_results(out)
    assert len(before) == 1
    with out.open("ab") as stream:
        stream.write('d=2 fill=8,hangs,"half a ℓ'.encode()[:-1])

    table = resume()
    assert_frame_equal(table.drop(columns=INCIDENTAL), undisturbed)
    assert_frame_equal(table.head(1), before)
    assert len(out.read_text().splitlines()) == 4
    assert_frame_equal(resume(), table)

    saved = out.read_bytes()
    other_data = {"problems": [THREE["problems"][0] | {"seeds": 1}]}
    for problems, settings in [(THREE, {"time_limit": 5}), (other_data, {})]:
        with pytest.raises(sosot.InputError, match=out.name):
            sosot.compare(problems, [unruly.HangsOnce(marker, 8)], ["dual"], out=out, **settings)
    assert out.read_bytes() == saved


def test_dask_gives_the_local_rows_although_a_worker_is_lost(tmp_path, undisturbed):
    marker = tmp_path / "pids"
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    )

    def kill_a_busy_worker():
        worker, *children = unruly.pids_in(marker)
        assert worker in [nanny.pid for nanny in cluster.workers.values()]
        os.kill(worker, signal.SIGKILL)
        unruly.wait_until(lambda: all(map(unruly.is_gone, children)))

    with cluster, ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_a_busy_worker)
        backends = [unruly.HangsOnce(marker, 10)]
        table = sosot.compare(THREE, backends, ["dual"], scheduler=cluster.scheduler_address)
        killing.result()
    assert_frame_equal(table.drop(columns=INCIDENTAL), undisturbed)
    assert set(table["worker"]) == {"dask 0", "dask 1"}
    assert table["shared_machine"].any()


def test_a_broken_executor_is_not_blamed_on_a_solver(tmp_path):
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(sosot.SosotError, match="RuntimeError"):
        sosot.compare(small_problem(), ["ipm"], executor=closed, out=tmp_path / "rows.csv")
    assert sosot.read_results(tmp_path / "rows.csv").empty


def test_the_command_on_two_tables(runs_here, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, points in zip(("a.csv", "b.csv"), clouds(), strict=True):
        pd.DataFrame(1000 * points, columns=["p", "q"]).to_csv(name, index=False)
    Path("sweep.toml").write_text('backends = ["ipm"]\ntols = 1e-7\n[[problems]]\nfill = 8\n')
    command = ["compare", "a.csv", "b.csv", "--config", "sweep.toml", "--formulations", "primal"]
    command += ["--backends", "scs,clarabel"]

    data = Path("a.csv").read_bytes()
    assert main([*command, "--out", "a.csv"]) == 2
    assert Path("a.csv").read_bytes() == data

    assert main(command) == 0
    printed = capsys.readouterr()
    assert "2/2" in printed.err
    assert printed.out.count("1 of 1") == 2
    table = sosot.read_results("results.csv")
    assert list(table["backend"]) == ["scs", "clarabel"]
    assert table["value_error"].max() < 1e-6
    assert table.loc[0, ["tol", "n_source", "n_target"]].tolist() == [1e-7, 30, 23]
    assert 900 < table.loc[0, "scale"] < 1000
    assert len(pd.read_csv("results.summary.csv")) == 2
    assert "<svg" in Path("results.html").read_text("utf-8")


def test_a_problem_too_large_to_build_has_rows(tmp_path):
    table = sosot.compare({"problems": {"fill": 10**7}}, ["scs"], tols=[1e-4, 1e-8], repeats=2)
    assert list(table["status"]) == ["too_large"] * 8
    assert not table.duplicated(["formulation", "tol", "repeat"]).any()
    sosot.write_report(table, tmp_path / "report.html")
    assert "too large" in (tmp_path / "report.html").read_text("utf-8")


def test_block_problems_and_changed_models(runs_here, tmp_path):
    planted, point = planted_blocks(), np.array([3.0, 3.0])
    model = sosot.primal_model(planted.problem)
    problems = {"block": planted.problem, "pinned": model.changed(model.transport(point) == -1)}
    arguments = {"backends": ["ipm", "clarabel"], "formulations": ["dual"], "progress": False}
    table = sosot.compare(problems, out=tmp_path / "rows.csv", **arguments)
    assert list(table["status"]) == ["converged", "converged", "unavailable", "converged"]
    assert list(table["formulation"]) == ["dual", "dual", "primal", "primal"]
    assert "ipm" in table["message"][2]
    pinned = problems["pinned"].solve("CLARABEL", canon_backend="SCIPY")
    assert pinned < planted.value - 1e-4
    expected = [planted.value, planted.value, pinned]
    assert list(table["dual_value"][table["verified"]]) == pytest.approx(expected, abs=1e-6)
    sosot.write_report(table, tmp_path / "rows.html")

    # The same change, written again, is the same sweep; another is not.
    model = sosot.primal_model(planted.problem)
    problems["pinned"] = model.changed(model.transport(point) == -1)
    assert_frame_equal(sosot.compare(problems, out=tmp_path / "rows.csv", **arguments), table)
    problems["pinned"] = model.changed(model.transport(point) == -2)
    with pytest.raises(sosot.InputError, match="pinned"):
        sosot.compare(problems, out=tmp_path / "rows.csv", **arguments)

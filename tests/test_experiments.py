"""The benchmarks run, at tiny sizes. Their timings are not judged here."""

import operator
import os
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

EXPERIMENTS = Path(__file__).parent.parent / "experiments"


@pytest.fixture
def run(monkeypatch, capsys):
    """In this process, as a new one would spend most of its time on imports."""
    monkeypatch.syspath_prepend(EXPERIMENTS)

    def output(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(EXPERIMENTS / script), run_name="__main__")
        return capsys.readouterr().out

    return output


@pytest.mark.parametrize(
    ("script", "column"),
    [
        ("solver_speed.py", "wrongly_verified"),
        ("estimate_scaling.py", "time_ratio"),
        ("command_footprint.py", "peak MB"),
        ("block_sdp.py", "% negative"),
        ("covariates.py", "rejects"),
    ],
)
def test_speed_benchmarks(run, script, column, monkeypatch):
    monkeypatch.setattr("measuring.in_new_processes", lambda f, cases: [f(*c) for c in cases])
    assert column in run(script, "--quick")


@pytest.mark.usefixtures("run")
def test_each_measured_case_has_a_new_process():
    pids = import_module("measuring").in_new_processes(operator.call, [(os.getpid,)] * 2)
    assert len({*pids, os.getpid()}) == 3


def test_the_solver_tables(run, runs_here, tmp_path):
    assert "| d = 2 | 8 | 8 |" in run("compare_solvers.py", tmp_path, "--quick")
    assert (tmp_path / "solvers.png").exists()


def test_the_accuracy_benchmark_resumes(run, tmp_path):
    out = tmp_path / "runs.csv"
    assert "Ablation" in run("accuracy.py", "--quick", "--out", out)
    first = pd.read_csv(out)
    first[first.job != "paper"].to_csv(out, index=False)
    run("accuracy.py", "--quick", "--out", out)
    second = pd.read_csv(out)
    assert sorted(second.method) == sorted(first.method)
    kept = [table[table.job != "paper"].seconds.tolist() for table in (first, second)]
    assert kept[0] == pytest.approx(kept[1])


def test_the_benchmark_on_a_folder_of_pairs(run, tmp_path, monkeypatch):
    monkeypatch.setattr("measuring.in_new_processes", lambda f, cases: [f(*c) for c in cases])
    x, other, test = np.random.default_rng(0).uniform(-1, 1, (3, 300, 2))
    np.savez(tmp_path / "known.npz", x=x, y=np.exp(other), test=test, image=np.exp(test))
    header, row = run("outside_data.py", tmp_path, "--effort", 0.1).splitlines()
    assert header.split()[3] == "error"
    ours, entropic, gaussian = (float(row.split()[k]) for k in (3, -4, -3))
    assert max(ours, entropic) < gaussian < 10


def test_the_pairs_with_known_maps(run, tmp_path):
    run("make_pairs.py", tmp_path, "wide", "--names", "exp", "--dimensions", 3, "--rows", 500)
    run("make_pairs.py", tmp_path, "photograph")
    assert np.load(tmp_path / "exp-3.npz")["cost"] == pytest.approx(2.116, rel=0.02)
    pair = np.load(tmp_path / "china-2.npz")
    assert pair["y"].mean() == pytest.approx(np.mean(pair["x"] ** 2), abs=0.03)


def test_a_public_survey_gets_the_target_s_law_on_held_out_rows(run):
    _, *rows = run("real_tables.py", "--effort", 0.1, "surveys", "--names", "fair").splitlines()
    for row in rows:
        before, after = map(float, row.split()[3:5])
        assert after < 2 < before
    assert len(rows) == 2


def test_a_checkout_beside_itself_has_the_same_errors():
    sizes = ["--rows", "150", "--seeds", "1", "--dimensions", "1", "--names", "tanh"]
    script = [sys.executable, EXPERIMENTS / "side_by_side.py", EXPERIMENTS.parent, "--effort=0.1"]
    lines = subprocess.check_output([*script, "families", *sizes], text=True).splitlines()
    (ratios,) = (line.split()[-3:] for line in lines if line.startswith("this ÷ other"))
    assert float(ratios[0]) > 0
    assert ratios[1:] == ["1", "1"]


def test_the_benchmarks_of_alignment_and_dependent_rows(run, tmp_path, monkeypatch):
    monkeypatch.setattr("measuring.seconds", lambda call: 0.0)
    assert "blobs" in run("dependent_rows.py", "power", "--quick")
    rng = np.random.default_rng(0)
    names = np.repeat(["half", "one", "half", "two"], 30)
    cells = rng.normal(size=(120, 2)) + np.repeat([0, 9], 60)[:, None] + (names == "one")[:, None]
    table = pd.DataFrame({"dataset": names, "cell_type": np.repeat(["a", "b"], 60)})
    table.assign(p=cells[:, 0], q=cells[:, 1]).to_csv(tmp_path / "cells.csv", index=False)
    lines = run("alignment.py", "lines", tmp_path / "cells.csv", "--effort", 0.01).splitlines()
    (_, before, _), (kept, mixing, _) = (map(float, lines[k].split()[-3:]) for k in (1, 3))
    assert (kept, mixing > before) == (1, True)


def test_the_benchmarks_of_the_analyses(run, tmp_path):
    assert "worst ratio" in run("analyses.py", "--quick")
    rng = np.random.default_rng(0)
    gates = rng.choice([1, 8], 2500)
    pd.DataFrame(rng.normal(1500 + 150 * gates[:, None], 200, (2500, 7))).to_csv(tmp_path / "v.csv")
    pd.Series(gates).to_csv(tmp_path / "g.csv")
    assert "worst align" in run("cytometry.py", tmp_path / "v.csv", tmp_path / "g.csv", "--quick")

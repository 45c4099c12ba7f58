import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import clouds

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

SMALL = ["--fill", "40", "--max-rank", "14", "--effort", "0.2"]


@pytest.fixture
def files(tmp_path):
    paths = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    for path, points, order in zip(paths, clouds(2, 60, 50), ("pq", "qp"), strict=True):
        pd.DataFrame(points, columns=["p", "q"]).assign(label="text")[[*order, "label"]].to_csv(
            path
        )
    return paths


def test_json_is_the_librarys_answer_and_alone_on_standard_output(files):
    command = [sys.executable, "-m", "sosot_sdp", "estimate", *files, *SMALL, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    record, fit = (
        json.loads(done.stdout),
        sosot.estimate(*clouds(2, 60, 50), fill=40, max_rank=14, effort=0.2),
    )
    assert record["cost"] == pytest.approx(fit.cost, rel=1e-6)
    assert record["w2_squared"] == 2 * record["cost"] == pytest.approx(record["w2"] ** 2)
    assert record["verified"] is True
    assert "label" in done.stderr
    assert "solving" in done.stderr


def test_the_model_is_saved_though_standard_output_has_closed(files, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    path = tmp_path / "map.sosot"
    command = [sys.executable, "-u", "-m", "sosot_sdp", "estimate", *files, *SMALL, "--save", path]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert "Traceback" not in done.stderr
    assert sosot.load(path).sizes == (60, 50)


def test_columns_backend_and_formulation(files, capsys):
    flags = ["--columns", "q", "--backend", "clarabel", "--formulation", "primal"]
    assert main(["estimate", *files, *SMALL, *flags]) == 0
    out = capsys.readouterr().out
    assert "clarabel (primal)" in out
    assert "columns         q\n" in out


def test_bounds_hold_in_the_saved_model(files, tmp_path):
    flags = ["--lower=-9,none", "--upper", "0.5", "--save", str(tmp_path / "map.sosot")]
    x, y = clouds(2, 60, 50)
    assert y.max() > 0.6
    assert main(["estimate", *files, *SMALL, *flags]) == 0
    assert sosot.load(tmp_path / "map.sosot").transport(x).max() == pytest.approx(0.5)


def test_an_unverified_result_exits_non_zero(files, capsys):
    assert main(["estimate", *files, *SMALL, "--backend=scs", "--max-iter=1", "--json"]) == 3
    out, err = capsys.readouterr()
    assert json.loads(out)["verified"] is False
    assert "iteration_limit" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--backend", "nope"], "'nope'"),
        (["--lower", "1,2,3"], "bounds"),
        (["--columns", "z"], "z"),
        (["--tol", "0"], "tol"),
    ],
)
def test_bad_flags_get_a_message(files, capsys, flags, message):
    assert main(["estimate", *files, *flags]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err.partition("sosot: error:")[2]


def test_mismatched_files_are_named(files, tmp_path, capsys):
    np.savetxt(tmp_path / "wide.csv", np.full((5, 3), 0.5), delimiter=",")
    assert main(["estimate", files[0], str(tmp_path / "wide.csv")]) == 2
    assert "wide.csv has 3" in capsys.readouterr().err


def test_backends_check(capsys):
    assert main(["backends", "--check", "--json"]) == 0
    entries = {entry["backend"]: entry for entry in json.loads(capsys.readouterr().out)}
    for name in ("ipm", "barrier", "scs", "clarabel", "cvxopt"):
        assert [check["passed"] for check in entries[name]["checks"]] == [True, True]
    assert entries["mosek"]["usable"] or "licence" in entries["mosek"]["reason"]


def test_backends_check_can_fail(monkeypatch, capsys):
    monkeypatch.setattr("sosot_sdp.backends.barrier.Barrier.default_max_iter", 2)
    assert main(["backends", "--check", "barrier"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"sosot {sosot.__version__}\n"


def test_json_has_a_solve_where_the_answer_is_a_closed_form(tmp_path, capsys):
    paths = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    for path, points in zip(paths, clouds(2, 3, 3), strict=True):
        pd.DataFrame(points, columns=["p", "q"]).to_csv(path, index=False)
    main(["estimate", *paths, *SMALL, "--json"])
    record = json.loads(capsys.readouterr().out)
    assert "closed form" in record["method"]
    assert record["problem"] == "dense"
    assert record["certificate"]["error"] < 1e-6

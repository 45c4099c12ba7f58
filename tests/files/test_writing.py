"""Files appear whole, and a Parquet file's index stays with its rows."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sosot_sdp as sosot
from sosot_sdp.cli.console import exit_on_sigterm
from sosot_sdp.cli.main import main
from sosot_sdp.files import read_table
from sosot_sdp.files.atomic import replacing_bytes

X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])


@pytest.fixture(scope="module")
def shift():
    return sosot.estimate(X, X + 1, effort=0.05)


def test_two_threads_leave_one_whole_result(shift, tmp_path):
    both = threading.Barrier(2, timeout=30)

    def move(rows):
        X[:rows].to_csv(tmp_path / f"{rows}.csv", index=False)
        out = tmp_path / "out.csv"
        sosot.transport_file(shift, tmp_path / f"{rows}.csv", out, on_block=lambda _: both.wait())

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(move, [60, 7]))
    found = pd.read_csv(tmp_path / "out.csv")
    assert len(found) in (60, 7)
    np.testing.assert_allclose(found, X[: len(found)] + 1)
    assert {path.name for path in tmp_path.iterdir()} == {"60.csv", "7.csv", "out.csv"}


@pytest.mark.parametrize("out", ["out.csv", "out.tsv.gz"])
def test_guarded_labels_are_read_back_as_they_were(shift, tmp_path, out):
    labels = ["+/+", "-/-", "=1", "@x", "'+x", "'t Hof", "'-5", "-5", "-", "a'"] * 6
    X.assign(g=labels).to_parquet(tmp_path / "in.parquet")
    maps = sosot.BatchMaps(fits=dict.fromkeys(labels, shift), unmatched=np.zeros((10, 2)))
    for source, target in [("in.parquet", out), (out, "again.csv")]:
        sosot.transport_file(maps, tmp_path / source, tmp_path / target, by="g")
    assert pd.read_csv(tmp_path / "again.csv").g[:4].tolist() == ["'+/+", "'-/-", "'=1", "'@x"]
    table = read_table(tmp_path / "again.csv", by="g")
    assert table.labels.tolist() == labels
    np.testing.assert_allclose(table.frame, X + 2)


def test_overlapping_writers_do_not_mix_and_the_mode_is_kept(tmp_path):
    path = tmp_path / "model"
    path.touch(0o600)
    with replacing_bytes(path) as first, replacing_bytes(path) as second:
        first.write(b"one")
        second.write(b"another")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"one", 0o600)


def test_sigterm_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")

    def write():
        with exit_on_sigterm(), replacing_bytes(path) as stream:
            stream.write(b"new")
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL  # or the tests would end here
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit, match="143"):
        write()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.fixture
def saved(shift, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shift.save("model")
    X.to_csv("a.csv", index=False)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_standard_output(saved):
    command = [sys.executable, "-m", "sosot_sdp", "transport", "model", "a.csv"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    lines = [line for line in done.stderr.splitlines() if "warning" not in line]
    assert (done.returncode, len(lines)) == (1, 1)
    assert lines[0].startswith("sosot: error:")


@pytest.mark.parametrize(
    ("command", "path"),
    [
        ("transport model ./a.csv", "a.csv"),
        ("transport model a.csv", "model"),
        ("estimate b.csv a.csv", "a.csv"),
        ("estimate a.csv a.csv --save model", "model"),
    ],
)
def test_standard_output_is_not_appended_to_an_input(saved, tmp_path, capsys, command, path):
    before, console = (tmp_path / path).read_bytes(), os.dup(1)
    with open(path, "a") as stream:
        os.dup2(stream.fileno(), 1)
        try:
            code = main(command.split())
        finally:
            os.dup2(console, 1)
            os.close(console)
    assert (code, (tmp_path / path).read_bytes()) == (2, before)
    assert str(path) in capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    [
        "estimate a.csv b.png --save z.png --plot z.png",
        "estimate a.csv b.png --save here/z.png --plot ./z.png",
        "estimate a.csv b.png --plot b.png",
        "test a.csv b.png --plot here/b.png",
        "barycenter a.csv b.png -o z.csv --save z.csv",
        "barycenter a.csv b.png --plot b.png",
        "align a.csv b.png -o out --save out/a.aligned.csv",
        "align a.csv b.png -o out --save out",
        "pairwise a.csv b.png -o a.csv",
        "compare a.csv b.png --fill 4 --backends ipm --out z.csv --paper z.html",
    ],
)
def test_no_file_is_written_twice_or_over_an_input(saved, tmp_path, command):
    (X + 1).to_csv("b.png", index=False)
    os.symlink(tmp_path, "here")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()}

    before = contents()
    assert main(command.split()) == 2
    assert contents() == before


@pytest.mark.parametrize(
    "ids", [range(100, 160), range(60), range(0, -120, -2), np.arange(60) ** 2]
)
def test_a_named_index_is_kept_and_is_no_coordinate(shift, tmp_path, monkeypatch, ids):
    monkeypatch.setattr("sosot_sdp.files.inputs.formats._BLOCK_CELLS", 50)
    X.set_axis(pd.Index(ids, name="id")).to_parquet(tmp_path / "x.parquet")
    sosot.transport_file(shift, tmp_path / "x.parquet", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert found["id"].tolist() == list(ids)
    np.testing.assert_allclose(found[["a", "b"]], X + 1)
    table = read_table(tmp_path / "x.parquet")
    assert list(table.frame) == ["a", "b"]
    assert "'id'" in table.notes[0]

"""Files appear whole, and a Parquet file's index stays with its rows."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sosot_sdp as sosot
from sosot_sdp.files import read_table
from sosot_sdp.files.writing import replacing_bytes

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


def test_overlapping_writers_do_not_mix_and_the_mode_is_kept(tmp_path):
    path = tmp_path / "model"
    path.touch(0o600)
    with replacing_bytes(path) as first, replacing_bytes(path) as second:
        first.write(b"one")
        second.write(b"another")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"one", 0o600)


@pytest.mark.parametrize(
    "ids", [range(100, 160), range(60), range(0, -120, -2), np.arange(60) ** 2]
)
def test_a_named_index_is_kept_and_is_no_coordinate(shift, tmp_path, monkeypatch, ids):
    monkeypatch.setattr("sosot_sdp.files.tables.formats._BLOCK_CELLS", 50)
    X.set_axis(pd.Index(ids, name="id")).to_parquet(tmp_path / "x.parquet")
    sosot.transport_file(shift, tmp_path / "x.parquet", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert found["id"].tolist() == list(ids)
    np.testing.assert_allclose(found[["a", "b"]], X + 1)
    table = read_table(tmp_path / "x.parquet")
    assert list(table.frame) == ["a", "b"]
    assert "'id', which is the table's index" in table.notes[0]

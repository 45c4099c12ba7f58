"""Columns that pandas or pyarrow cannot hold, beside the coordinates of a Parquet file."""

import sys

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import sosot_sdp as sosot
from sosot_sdp.files import read_table

X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
GAPPED = X.assign(a=X.a.mask(X.index.isin([2, 3, 11])))
KEPT = GAPPED.dropna().index.tolist()
SEVENTHS = [k / 7 for k in range(5)]
# A value, its type, and the text that it has in a CSV file.
ODD = {
    "string_view": ("x", pa.string_view(), "x"),
    "views in a list": (["x"], pa.list_(pa.string_view()), "['x']"),
    "views in a struct": ({"k": "x"}, pa.struct([("k", pa.string_view())]), "{'k': 'x'}"),
    "floats in a list": (SEVENTHS, pa.list_(pa.float64()), str(SEVENTHS)),
    "nanoseconds": (1, pa.time64("ns"), "00:00:00.000000001"),
    "a far date": (2_932_897, pa.date32(), "10000-01-01"),
    "an unknown zone": (0, pa.timestamp("ms", "No/Where"), "1970-01-01 00:00:00.000Z"),
}
LABELS = pd.Categorical([1, None, 2, 2**60 + 1] * 10)


@pytest.fixture(scope="module")
def fit():
    return sosot.estimate(X, X + 1, effort=0.05)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sosot_sdp.files.inputs.formats._BLOCK_CELLS", 90)


def move(fit, text, read=parquet.read_table):
    """To Parquet, which the caller checks, and to text."""
    pd.testing.assert_frame_equal(
        read_table("in.parquet", columns=["a", "b"], drop_incomplete=True).frame,
        GAPPED.dropna(ignore_index=True),
    )
    for out in ("out.parquet", "out.csv"):
        sosot.transport_file(fit, "in.parquet", out, drop_incomplete=True)
    cells = pd.read_csv("out.csv", dtype=str, keep_default_na=False).odd
    assert cells.tolist() == [text if row % 2 else "" for row in KEPT]
    moved = read("out.parquet", columns=["a", "b"])
    np.testing.assert_allclose(
        np.c_[moved["a"], moved["b"]], fit.transport(GAPPED.dropna()), atol=1e-9
    )


@pytest.mark.parametrize("kind", ODD)
def test_an_odd_column_is_unaffected(fit, kind):
    value, dtype, text = ODD[kind]
    column = [None, value] * 20
    table = pa.table(GAPPED).add_column(0, "odd", pa.array(column, dtype))
    parquet.write_table(table, "in.parquet")
    move(fit, text)
    kept = parquet.read_table("out.parquet")["odd"].combine_chunks()
    assert kept.equals(pa.array([column[row] for row in KEPT], dtype))


def test_a_type_that_pandas_cannot_read_back(fit):
    dtype = pd.ArrowDtype(pa.struct([("k", pa.int8())]))
    GAPPED.assign(odd=pd.array([None, {"k": 1}] * 20, dtype)).to_parquet("in.parquet")
    move(fit, "{'k': 1}")


def test_a_polars_int128(fit, monkeypatch):
    table = pl.DataFrame(GAPPED.to_dict("list")).with_columns(
        odd=pl.Series([None, 10**30 - 1] * 20, dtype=pl.Int128),
        kind=pl.Series(["u", "v"] * 20, dtype=pl.Enum(["v", "u"])),
    )
    table.write_parquet("in.parquet")
    move(fit, "9" * 30, pl.read_parquet)
    kept = pl.read_parquet("out.parquet")
    assert kept.schema == table.schema
    assert kept.drop("a", "b").equals(table.drop("a", "b")[KEPT])
    assert list(read_table("in.parquet", by="odd", drop_incomplete=True).groups()) == ["9" * 30]
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(sosot.InputError, match="pip install polars"):
        read_table("in.parquet")


@pytest.mark.parametrize("place", ["column", "index", "obs"])
def test_whole_numbers_with_a_gap_keep_their_labels(fit, place):
    table = X.assign(site=LABELS)
    if place == "obs":
        obs = table[["site"]].set_axis(X.index.map(str).astype(object))
        data = anndata.AnnData(X.to_numpy(), obs, pd.DataFrame(index=X.columns.astype(object)))
        data.obs.index, data.var.index = obs.index, X.columns.astype(object)
        data.write_h5ad(path := "in.h5ad")
    else:
        (table.set_index("site") if place == "index" else table).to_parquet(path := "in.parquet")
    labels = ["1", "2", "1152921504606846977"]
    assert list(read_table(path, by="site", drop_incomplete=True).groups()) == labels
    sosot.transport_file(fit, path, "out.csv")
    assert pd.read_csv("out.csv", dtype=str).site.dropna().tolist() == labels * 10

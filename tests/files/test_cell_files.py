"""The same cells in every format, in and out."""

import json
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cytometer import fcs
from pyarrow import parquet
from scipy import sparse

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.files import read_table

MARKERS = ["CD4", "CD8"]
X = np.random.default_rng(0).normal(size=(60, 2))
SHIFT = np.array([1.0, -0.5])
OBS = pd.DataFrame(
    {"kind": ["007", "=1"] * 30, "age": np.arange(60) % 9, "dose": [0.25, np.nan] * 30},
    pd.Index([f"c{k}" for k in range(60)], object, name="cell"),
).astype({"kind": object})


def table(points):
    return OBS.assign(**dict(zip(MARKERS, points.T, strict=True)))


def cells(points, obs=OBS):
    var = pd.DataFrame({"panel": [1, 2]}, pd.Index(MARKERS, object))
    data = anndata.AnnData(np.ones_like(points), obs.copy(), var, {"lab": "ours"})
    data.layers["log"] = sparse.csr_matrix(points.astype(np.float32))
    return data


def write_cells(data, path):
    """anndata 0.12 cannot write the strings of pandas 3."""
    for frame in (data.obs, data.var):
        frame.index = frame.index.astype(object)
    data.write_h5ad(path, convert_strings_to_categoricals=False)


def write_fcs(points, path, clock="Time"):
    """With a gain of 2 on the first channel, and a clock."""
    events = np.c_[points * [2, 1], np.arange(len(points))]
    Path(path).write_bytes(fcs(events, {"$P1S": "CD4", "$P1G": 2, "$P2N": "CD8", "$P3N": clock}))


@pytest.fixture(scope="module")
def fit():
    return sosot.estimate(table(X), table(X + SHIFT), columns=MARKERS, effort=0.05)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sosot_sdp.files.inputs.h5ad._BLOCK_CELLS", 50)
    monkeypatch.setattr("sosot_sdp.files.inputs.formats._BLOCK_CELLS", 150)
    table(X).to_csv("x.csv")
    table(X).to_parquet("x.parquet")
    write_cells(cells(X), "x.h5ad")
    write_fcs(X, "x.fcs")


def test_every_container_gives_the_same_cost():
    y = X * [2, 1] + SHIFT
    sources = [
        read_table("x.csv", columns=MARKERS).frame,
        pl.from_pandas(table(X)),
        cells(X),
        read_table("x.h5ad", layer="log").frame,
        read_table("x.fcs").frame,
    ]
    costs = [
        sosot.estimate(x, cells(y), columns=MARKERS, layer="log", effort=0.05).cost for x in sources
    ]
    np.testing.assert_allclose(costs, np.mean((y - X) ** 2), rtol=1e-6)
    for frame in sources[3:]:
        pd.testing.assert_frame_equal(frame, sources[0], atol=1e-6, check_column_type=False)


@pytest.mark.parametrize("source", ["csv", "parquet", "h5ad", "fcs"])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "h5ad"])
def test_every_format_is_written_from_every_other(fit, source, suffix):
    before = Path(f"x.{source}").read_bytes()
    assert sosot.transport_file(fit, f"x.{source}", f"out.{suffix}", layer="log").rows == 60
    assert Path(f"x.{source}").read_bytes() == before
    if suffix == "h5ad":
        data = anndata.read_h5ad("out.h5ad")
        out = data.obs.join(data.to_df("log" if source == "h5ad" else None))
    elif suffix == "parquet":
        out = pd.read_parquet("out.parquet")
    else:
        out = pd.read_csv("out.csv").replace("'=1", "=1")
    out = out.set_index("cell") if "cell" in out else out
    np.testing.assert_allclose(out[MARKERS], X + SHIFT, atol=1e-6)
    expected = pd.DataFrame({"Time": np.arange(60.0)}) if source == "fcs" else OBS
    assert out.drop(columns=MARKERS).to_csv() == expected.to_csv()
    assert [out[k].dtype.kind for k in expected] == [expected[k].dtype.kind for k in expected]


def test_parquet_keeps_its_own_types_and_labels_past_a_dropped_row(fit):
    frame = pd.DataFrame(
        {
            "CD4": pd.array([0, None] + [1] * 58),
            "when": pd.date_range("2020", periods=60, tz="UTC"),
            "CD8": X[:, 1],
            "genes": [[1, 2], []] * 30,
            "id": pd.array([None, 2**60 + 1] * 30),
        },
        pd.RangeIndex(100, 220, 2, name="event"),
    )
    frame.to_parquet("in.parquet")
    sosot.transport_file(fit, "in.parquet", "out.parquet", drop_incomplete=True)
    expected = frame.drop(102).astype({"CD4": float})
    expected[MARKERS] += SHIFT
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)
    assert parquet.read_schema("out.parquet").field("genes").type == pa.list_(pa.int64())
    sosot.transport_file(fit, "in.parquet", "out.h5ad", drop_incomplete=True)
    obs = anndata.read_h5ad("out.h5ad").obs
    assert (obs.id["106"], obs.when["104"]) == (2**60 + 1, "2020-01-03 00:00:00+00:00")


def test_the_command_aligns_an_h5ad_file_and_saves_its_layer(capsys):
    obs = pd.concat([OBS.assign(site=1), OBS.rename(str.upper).assign(site=2)])
    obs["kind"] = obs.kind.astype(object)
    write_cells(cells(np.r_[X, X + SHIFT], obs), "all.h5ad")
    command = ["align", "all.h5ad", "--by", "site", "--reference", "2", "--labels", "kind"]
    command += ["--layer", "log", "--effort", "0.05"]
    assert main([*command, "-o", "all.h5ad"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert main([*command, "-o", "aligned.h5ad", "--save", "model"]) == 0
    data = anndata.read_h5ad("aligned.h5ad")
    np.testing.assert_allclose(data.layers["log"], np.tile(X + SHIFT, (2, 1)), atol=1e-5)
    assert data.obs.to_csv() == obs.to_csv()
    assert (data.X.min(), data.uns, data.var.panel.tolist()) == (1, {"lab": "ours"}, [1, 2])
    assert main(["transport", "model", "x.h5ad", "--batch", "1", "-o", "one.parquet"]) == 0
    np.testing.assert_allclose(pd.read_parquet("one.parquet")[MARKERS], X + SHIFT, atol=1e-5)


def test_several_aligned_files_keep_their_formats(capsys):
    table(X + SHIFT).to_parquet("y.parquet")
    command = ["align", "x.fcs", "y.parquet", "--reference", "y.parquet", "--same-composition"]
    command += ["--columns", "cd8,cd4", "--effort", "0.05", "-o"]
    assert main([*command, "both.h5ad"]) == 2
    assert "-o " in capsys.readouterr().err
    assert main([*command, "out"]) == 0
    for moved in (pd.read_csv("out/x.aligned.csv"), pd.read_parquet("out/y.aligned.parquet")):
        np.testing.assert_allclose(moved[MARKERS], X + SHIFT, atol=1e-5)


def test_the_command_takes_components_of_a_wide_table(capsys):
    plane = np.linalg.qr(np.random.default_rng(0).normal(size=(1030, 2))).Q.T
    np.save("a.npy", X[:20] @ plane)
    np.save("b.npy", (X[:20] + SHIFT) @ plane)
    command = ["test", "a.npy", "b.npy", "--components", "2", "--permutations", "19", "--json"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sosot_sdp.files.inputs.formats._BLOCK_CELLS", 10**5)
        assert main(command) == 0
    assert {c["column"] for c in json.loads(capsys.readouterr().out)["columns"]} == {"PC1", "PC2"}


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("x.h5ad", {"obsm": "X_pca"}, "'X_pca'"),
        ("x.h5ad", {"by": "site"}, r"\['site'\].*'kind'"),
        ("x.h5ad", {"columns": ["CD3"]}, r"\['CD3'\]"),
        ("cut.h5ad", {}, "AnnData"),
        ("cut.fcs", {}, "FCS"),
    ],
)
def test_a_faulty_file_or_choice(path, options, message):
    for suffix in ("h5ad", "fcs"):
        Path(f"cut.{suffix}").write_bytes(Path(f"x.{suffix}").read_bytes()[:-100])
    with pytest.raises(sosot.InputError, match=f"{path}: .*{message}"):
        read_table(path, **options)


def test_a_file_too_large_to_make_dense_is_refused(monkeypatch):
    monkeypatch.setattr("sosot_sdp._support.frames._BYTES_AN_ENTRY", 10**12)
    with pytest.raises(sosot.ProblemTooLargeError, match=r"60 × 2"):
        read_table("x.h5ad", layer="log")


@pytest.mark.parametrize(
    ("module", "extra", "path", "out"),
    [
        ("anndata", "anndata", "x.h5ad", "out.csv"),
        ("anndata", "anndata", "x.csv", "out.h5ad"),
        ("flowio", "fcs", "x.fcs", "out.csv"),
        ("flowio", "fcs", "x.csv", "out.fcs"),
        ("pyarrow", "parquet", "x.csv", "out.parquet"),
    ],
)
def test_a_missing_extra_is_named_in_one_line(fit, monkeypatch, module, extra, path, out):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sosot.InputError, match=rf"^.*pip install {module}.*\[{extra}\].*\Z"):
        sosot.transport_file(fit, path, out)
    assert not Path(out).exists()


@pytest.mark.parametrize("suffix", ["parquet", "h5ad", "csv"])
def test_evenly_spaced_row_labels_with_no_name_are_kept(fit, suffix):
    frame = pd.DataFrame(X, pd.RangeIndex(10, 130, 2), MARKERS)
    frame.assign(CD4=frame.CD4.mask(frame.index == 12)).to_parquet("i.parquet")
    sosot.transport_file(fit, "i.parquet", out := f"o.{suffix}", drop_incomplete=True)
    read = {"parquet": pd.read_parquet, "csv": lambda path: pd.read_csv(path, index_col=0)}
    moved = read.get(suffix, lambda path: anndata.read_h5ad(path).to_df())(out)
    assert list(map(int, moved.index)) == [10, *range(14, 130, 2)]
    np.testing.assert_allclose(moved, frame.drop(12) + SHIFT, atol=1e-9)


def test_an_annotation_may_be_named_like_a_marker(fit):
    write_cells(cells(X, OBS.assign(CD4=7.0)), "same.h5ad")
    sosot.transport_file(fit, "same.h5ad", "o.h5ad", layer="log")
    moved = anndata.read_h5ad("o.h5ad")
    np.testing.assert_allclose(moved.layers["log"], X + SHIFT, atol=1e-6)
    assert set(moved.obs["CD4"]) == {7}


@pytest.mark.parametrize("clock", ["HDR-T", "Event"])
def test_a_clock_of_any_name_is_read_only_if_asked_for(clock):
    write_fcs(X, "c.fcs", clock)
    assert list(read_table("c.fcs").frame) == MARKERS
    assert read_table("c.fcs", columns=[clock]).frame[clock].tolist() == list(range(60))


def test_one_name_is_one_column():
    assert list(read_table("x.csv", columns="CD4").frame) == ["CD4"]
    with pytest.raises(sosot.InputError, match="'1'"):
        read_table("x.csv", columns=1)

"""FCS files in and out: instruments' slips, compensation and arcsinh."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cytometer import START, fcs
from flowio import FlowData
from numpy.testing import assert_allclose, assert_array_equal

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.files import read_table

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(0, 250, (30, 3))
# Two batches differ by a shift on the arcsinh scale, and each has its own spillover.
Z, SHIFT, COFACTOR = RNG.normal(2, 1, (60, 2)), np.array([0.5, -0.25]), 150
THIRD = RNG.normal(500, 100, 60)
MIXING = {
    "a": np.array([[1, 0.3, 0.1], [0.05, 1, 0.2], [0, 0.1, 1]]),
    "b": np.array([[1, 0.1, 0], [0.2, 1, 0.4], [0.1, 0, 1]]),
}
READING = ["--columns", "CD4,CD8", "--compensate", "--arcsinh", str(COFACTOR)]
FITTING = [*READING, "--effort", "0.05", "--no-keep-support", "--quiet"]


def dyes(z):
    return np.c_[COFACTOR * np.sinh(z), THIRD]


def listing(matrix, names=("FL1-A", "FL2-A", "FL3-A")):
    return ",".join(map(str, [len(names), *names, *np.ravel(matrix)]))


def write_batch(name, z, **keywords):
    keys = {"$P1S": "CD4", "$P2S": "CD8", "$P4N": "Time", "$SPILLOVER": listing(MIXING[name])}
    events = np.c_[dyes(z) @ MIXING[name], np.arange(60)]
    Path(f"{name}.fcs").write_bytes(fcs(events, keys | keywords))


def read(content, **options):
    Path("in.fcs").write_bytes(content)
    return read_table("in.fcs", **options)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sosot_sdp.files.inputs.fcs._BLOCK_ROWS", 25)
    write_batch("a", Z)
    write_batch("b", Z + SHIFT)


@pytest.fixture(scope="module")
def fit():
    x = pd.DataFrame(Z, columns=["CD4", "CD8"])
    return sosot.estimate(x, x + SHIFT, effort=0.05, keep_support=False)


@pytest.mark.parametrize(
    ("header", "text"),
    [((0, 1), (0, 1)), ((0, 1), (0, 0)), ((0, 0), (0, -1)), ((-1, 0), (0, 0)), ((0, 0), (1, 0))],
)
def test_offsets_that_are_off_by_one(header, text):
    for dtype in (">f4", ">f8", "u1"):
        assert_array_equal(read(fcs(COUNTS, {}, dtype, header=header, text=text)).frame, COUNTS)


def test_several_data_sets():
    first = fcs(COUNTS, {"$NEXTDATA": START + 4 * COUNTS.size})
    content = first + fcs(COUNTS[:9] + 1, {"$NEXTDATA": START + 54}, ">u2") + fcs(COUNTS + 2, {})
    table = read(gzip.compress(content))
    assert_array_equal(table.frame, COUNTS)
    assert "--dataset" in table.notes[0]
    assert_array_equal(read(content, dataset=2).frame, COUNTS[:9] + 1)
    assert_array_equal(read(content, dataset=3).frame, COUNTS + 2)
    for number in (0, 4):
        with pytest.raises(sosot.InputError, match="--dataset"):
            read(content, dataset=number)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (fcs(COUNTS, {f"$P{k}B": 24 for k in "123"}, ">u4", body=bytes(270)), "24-bit"),
        (fcs(COUNTS, {"$BYTEORD": "3,4,1,2"}), "3,4,1,2"),
        (fcs(COUNTS, {"$MODE": "U"}), "histograms"),
        (fcs(COUNTS, {"$DATATYPE": "A"}), "'A'"),
        (fcs(COUNTS, {"$P2DATATYPE": "I"}), "types"),
        (fcs(COUNTS, {}, header=(0, -4), text=(0, -4)), "offsets"),
        (fcs(COUNTS, {}, header=(-1, -1)), "discrepancy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause):
    with pytest.raises(sosot.InputError, match=cause):
        read(content)


def test_an_empty_marker_does_not_swallow_the_next_keyword():
    keys = {"$P1S": "", "$P1E": "2,1", "$P2S": "", "$P2E": None, "$P3S": "CD3"}
    keys |= {"NOTE": "", "$COM": "", "$P3G": 4}
    frame = read(fcs(COUNTS, keys, ">u2")).frame
    assert list(frame) == ["FL1-A", "FL2-A", "CD3"]
    assert_allclose(frame, np.c_[100 ** (COUNTS[:, 0] / 1024), COUNTS[:, 1], COUNTS[:, 2] / 4])


def test_a_channel_is_found_by_its_detector():
    by_marker = read_table("a.fcs", columns=["CD8", "CD4"]).frame
    assert_array_equal(read_table("a.fcs", columns=["fl2-a", "CD4"]).frame, by_marker)
    with pytest.raises(sosot.InputError, match="--columns"):
        read_table("a.fcs", columns=["FL1-A", "CD4"])
    # So files match whose markers are spelled differently.
    write_batch("b", Z + SHIFT, **{"$P1S": "CD4 FITC"})
    steps = {"compensate": True, "arcsinh": COFACTOR}
    x, y = (read_table(f"{k}.fcs", columns=["FL1-A", "FL2-A"], **steps).frame for k in "ab")
    fit = sosot.estimate(x, y, effort=0.05, keep_support=False)
    sosot.transport_file(fit, "b.fcs", "back.fcs", inverse=True, **steps)
    assert_allclose(FlowData("back.fcs").as_array()[:, :3], dyes(Z) @ MIXING["b"], atol=0.01)


@pytest.mark.parametrize(
    ("key", "names"), [("$SPILLOVER", ("FL3-A", "FL1-A")), ("SPILL", ("3", "1"))]
)
def test_compensation_and_arcsinh_on_reading(key, names):
    a, b, c = COUNTS.T
    content = fcs(np.c_[a + c / 2, b, c + a / 4], {key: listing([[1, 0.5], [0.25, 1]], names)})
    assert "--compensate" in read(content).notes[0]
    assert_allclose(read(content, compensate=True).frame, COUNTS, atol=1e-12)
    table = read(content, compensate=True, arcsinh=5, weights="FL2-A")
    assert_allclose(5 * np.sinh(table.frame), COUNTS[:, ::2], atol=1e-12)
    assert_array_equal(table.weights, b)


@pytest.mark.parametrize(
    "spillover",
    [None, "0", "2,FL1-A,FL2-A,1,0,0", "2,FL1-A,FL2-A,1,1,1,1", "2,FL1-A,PE,1,0,0,1", "x"],
)
def test_compensation_needs_a_sound_matrix(spillover):
    content = fcs(COUNTS, {"$SPILLOVER": spillover})
    assert_array_equal(read(content).frame, COUNTS)
    with pytest.raises(sosot.InputError, match="spillover"):
        read(content, compensate=True)


@pytest.mark.parametrize("cofactor", [0, -5, np.nan, True])
def test_a_cofactor_is_a_number_above_zero(cofactor):
    with pytest.raises(sosot.InputError, match="arcsinh"):
        read_table("a.fcs", arcsinh=cofactor)


def test_a_saved_model_compensates_and_transforms_unasked(capsys):
    assert main(["estimate", "a.fcs", "b.fcs", *FITTING, "--json", "--save", "model"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(SHIFT @ SHIFT / 2, 1e-5)
    expected = np.c_[dyes(Z + SHIFT) @ MIXING["a"], np.arange(60)]
    readers = {"fcs": lambda path: FlowData(path).as_array(), "csv": pd.read_csv}
    for suffix, reader in (readers | {"parquet": pd.read_parquet}).items():
        assert main(["transport", "model", "a.fcs", "-o", f"out.{suffix}"]) == 0
        assert_allclose(reader(f"out.{suffix}"), expected, atol=0.01)

    # A table with no matrix is moved only on the user's word that it needs none.
    pd.DataFrame(Z, columns=["CD4", "CD8"]).to_csv("z.csv", index=False)
    command = ["transport", "model", "z.csv", "-o", "moved.csv"]
    assert main(command) == 2
    assert "--no-compensate" in capsys.readouterr().err
    assert main([*command, "--no-compensate", "--no-arcsinh"]) == 0
    assert_allclose(pd.read_csv("moved.csv"), Z + SHIFT, atol=1e-5)


def test_a_fit_remembers_its_reading_past_a_dropped_event(fit):
    write_batch("a", np.where(np.arange(60)[:, None] == 30, np.nan, Z))
    model = pickle.loads(pickle.dumps(fit.with_reading(compensate=True, arcsinh=COFACTOR)))
    sosot.transport_file(model, "a.fcs", "out.fcs", drop_incomplete=True)
    expected = np.c_[dyes(Z + SHIFT) @ MIXING["a"], np.arange(60)]
    assert_allclose(FlowData("out.fcs").as_array(), np.delete(expected, 30, 0), atol=0.01)


def test_aligned_files_and_their_barycentre():
    command = ["align", "a.fcs", "b.fcs", "--reference", "b.fcs", "--same-composition", *FITTING]
    assert main([*command, "-o", "out", "--save", "model"]) == 0
    assert main(["transport", "model", "a.fcs", "--batch", "a.fcs", "-o", "again.fcs"]) == 0
    for name, path in [("a", "out/a.aligned.fcs"), ("b", "out/b.aligned.fcs"), ("a", "again.fcs")]:
        moved = FlowData(path)
        assert moved.text["spillover"] == listing(MIXING[name])
        assert_allclose(moved.as_array()[:, :3], dyes(Z + SHIFT) @ MIXING[name], atol=0.01)
    assert main(["barycenter", "a.fcs", "b.fcs", *FITTING, "-o", "mean.fcs"]) == 0
    points = np.arcsinh(FlowData("mean.fcs").as_array() / COFACTOR)
    assert_allclose(points.mean(axis=0), Z.mean(axis=0) + SHIFT / 2, atol=0.02)


def test_an_output_keeps_its_channels_and_keywords(fit):
    stored = np.c_[RNG.integers(0, 9, 30), COUNTS[:, 0] + 200, COUNTS[:, 1:], 7 * np.arange(30)]
    keys = {"$P1S": "CD4", "$P1G": 2, "$P1R": 8, "$P2S": "CD8", "$P2E": "4,0.1", "$P3E": "5,1"}
    keys |= {"$P4G": 3, "$P4S": "TCR γ/δ", "$P5N": "Time", "$TIMESTEP": 0.01, "$P4V": 450}
    keys |= {"$FIL": "/runs/7/", "$CYT": "Ours", "TUBE NAME": "a/b"}
    Path("in.fcs").write_bytes(fcs(stored, keys, ">u2"))
    sosot.transport_file(fit, "in.fcs", "out.fcs")
    before, after = FlowData("in.fcs"), FlowData("out.fcs")
    assert_allclose(after.as_array(), before.as_array() + np.r_[SHIFT, 0, 0, 0], 1e-6, 1e-6)
    assert_array_equal(after.as_array(preprocess=False)[:, 3:], stored[:, 3:])
    assert (after.pnn_labels, after.pns_labels) == (before.pnn_labels, before.pns_labels)
    for key in ("fil", "cyt", "tube name", "p4v", "p1g", "timestep"):
        assert after.text[key].strip() == before.text[key]
    assert after.pnr_values[1:] == [1000, 10**5, 1024, 1024]
    assert after.pnr_values[0] >= after.as_array(preprocess=False)[:, 0].max()


def test_any_table_of_numbers_becomes_fcs_and_nothing_is_lost_unsaid(fit):
    table = pd.DataFrame(Z, pd.RangeIndex(2**24, 2**24 + 60, name="id"), ["CD4", "CD8"])
    table.to_parquet("in.parquet")
    (note,) = sosot.transport_file(fit, "in.parquet", "out.fcs").notes
    assert "'id'" in note
    written, data = Path("out.fcs").read_bytes(), FlowData("out.fcs")
    assert data.pnn_labels == ["id", "CD4", "CD8"]
    assert_allclose(data.as_array(), (table + SHIFT).reset_index(), 1e-6, 1e-6)
    for extra in ("text", 1e300):
        table.assign(extra=extra).to_csv("in.csv")
        with pytest.raises(sosot.InputError, match="Parquet"):
            sosot.transport_file(fit, "in.csv", "out.fcs")
    assert Path("out.fcs").read_bytes() == written

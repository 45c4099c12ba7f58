"""`align` and `barycenter`, on batches whose true values are known."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

align, barycenter = (partial(f, effort=0.1) for f in (sosot.align, sosot.barycenter))
CENTRES = np.array([[0.0, 0.0], [5.0, 1.0], [1.0, 6.0]])


def batch(shares, seed, gain=1.0, offset=0.0, rows=800):
    """The readings, the true values and the kinds."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(3, rows, p=shares)
    true = CENTRES[kinds] + 0.7 * rng.normal(size=(rows, 2))
    return pd.DataFrame(gain * true + offset, columns=["p", "q"]), true, kinds


Y, _, Y_KINDS = batch([0.5, 0.3, 0.2], 0)
X, TRUE, X_KINDS = batch([0.15, 0.55, 0.3], 1, 1.3, [2, -1])


def error(images, true=TRUE):
    return np.sqrt(np.mean((np.asarray(images) - true) ** 2))


@pytest.fixture(scope="module")
def maps():
    return align({"x": X, "y": Y[["q", "p"]]}, "y")


def test_the_batch_effect_goes_and_the_composition_stays(maps):
    assert maps.verified
    assert error(maps.transport("x", X)) < 0.2
    pd.testing.assert_frame_equal(maps.transport("y", Y), Y)
    assert np.mean(maps["x"].transfer(Y_KINDS, X) == X_KINDS) > 0.99
    # Together, the two lack the shares' total variation.
    assert maps.table.loc["x", ["unmatched", "unmatched_target"]].sum() == pytest.approx(
        0.35, abs=0.07
    )


def test_a_balanced_fit_mixes_the_kinds_and_says_so():
    with pytest.warns(sosot.AccuracyWarning) as caught:
        mixed = align({"x": X, "y": Y}, "y", same_composition=True)
    assert any("one cluster to another" in str(w.message) for w in caught)
    assert error(mixed.transport("x", X)) > 1
    alike = batch([0.5, 0.3, 0.2], 2, 1.3, [2, -1])[0]
    assert sosot.estimate(alike, Y, effort=0.1).diagnostics.crossing == 0


def test_a_kind_that_the_reference_lacks_is_left_unmatched():
    x, true, kinds = batch([0.45, 0.35, 0.2], 3, 1.1, 0.5)
    found = align([x, batch([0.55, 0.45, 0], 4)[0]], 1)
    assert error(found.transport(0, x[kinds < 2]), true[kinds < 2]) < 0.2
    assert found.table.unmatched[0] == pytest.approx(0.2, abs=0.06)


def test_a_few_labels_are_enough():
    few = [np.where(np.arange(800) < 40, kinds, np.nan) for kinds in (X_KINDS, Y_KINDS)]
    frame = pd.concat([X.assign(kind=few[0], site="x"), Y.assign(kind=few[1], site="y")])
    found = align(frame, "y", "kind", by="site", standardize=True)
    assert error(found.transport("x", X)) < 0.15
    p, q = np.bincount(X_KINDS) / 800, np.bincount(Y_KINDS) / 800
    common = np.sqrt(p * q) / np.sqrt(p * q).sum()
    assert found.table.unmatched["x"] == pytest.approx(np.abs(p - common).sum() / 2, abs=0.005)


def test_with_no_reference_the_batches_meet_half_way():
    found = align({"x": X, "y": Y})
    assert error(found.transport("x", X), (TRUE + X.to_numpy()) / 2) < 0.2
    assert error(found.transport("y", Y), 1.15 * Y.to_numpy() + [1, -0.5]) < 0.2


def test_an_executor_changes_nothing(maps):
    with ThreadPoolExecutor(2) as pool:
        other = align({"x": X, "y": Y}, "y", executor=pool)
    np.testing.assert_allclose(other.transport("x", X), maps.transport("x", X), atol=1e-6)


def test_the_maps_are_saved_and_pickled_whole(maps, tmp_path):
    maps.save(tmp_path / "maps.sosot")
    for copy in (sosot.load(tmp_path / "maps.sosot"), pickle.loads(pickle.dumps(maps))):
        assert copy.summary() == maps.summary()
        pd.testing.assert_frame_equal(copy.transport("x", X), maps.transport("x", X))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reference": "z"}, r"'z'.*\['x', 'y'\]"),
        ({"batches": {"x": X}}, "1 group"),
        ({"labels": {"x": X_KINDS[1:]}}, "799.*800"),
        ({"labels": {"z": X_KINDS}}, "^labels"),
        ({"labels": "kind"}, "'kind'"),
        ({"labels": [X_KINDS, Y_KINDS], "same_composition": True}, "same_composition"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(sosot.InputError, match=message):
        align(**{"batches": {"x": X, "y": Y}, "reference": "y"} | keywords)


def test_the_barycentre_of_normals_is_the_fixed_point_of_their_covariances():
    rng, shares = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    samples = [rng.normal(size=(500, 2)) @ rng.normal(size=(2, 2)) + k for k in range(3)]
    found = barycenter(samples, 10 * shares)
    covariance = np.cov(found.points.T, ddof=0)
    root = linalg.sqrtm(covariance)
    middle = [linalg.sqrtm(root @ np.cov(x.T, ddof=0) @ root) for x in samples]
    np.testing.assert_allclose(np.tensordot(shares, middle, 1), covariance, atol=0.02)
    np.testing.assert_allclose(found.points.mean(0), shares @ np.mean(samples, 1), atol=0.01)
    for k, x in enumerate(samples):
        np.testing.assert_allclose(np.cov(found.transport(k, x).T, ddof=0), covariance, atol=0.02)
    for wrong in ([1, 1], [1, -1, 1], [0, 0, 0], {"a": 1}):
        with pytest.raises(sosot.InputError, match="weights"):
            barycenter(samples, wrong)


def test_the_barycentre_on_a_line_is_the_mean_of_the_quantiles():
    laws, levels = (
        [stats.expon(), stats.uniform(-2, 3), stats.norm(1, 2)],
        np.arange(0.5, 600) / 600,
    )
    found = barycenter([law.ppf(levels) for law in laws], {0: 2, 1: 1, 2: 1}, effort=0.3)
    expected = np.average([law.ppf(levels) for law in laws], 0, [2, 1, 1])
    assert np.sqrt(np.mean((np.sort(found.points[:, 0]) - expected) ** 2)) < 0.04


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
@pytest.mark.parametrize("step", [1, -1])
def test_the_barycentre_with_a_single_point_has_half_the_spread(step):
    cloud = np.random.default_rng(0).normal(size=(200, 2))
    points = barycenter([np.full((300, 2), 4.0), cloud][::step]).points
    np.testing.assert_allclose(points.std(axis=0), cloud.std(axis=0) / 2, rtol=0.03)
    np.testing.assert_allclose(points.mean(axis=0), 2 + cloud.mean(axis=0) / 2, atol=0.03)


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
def test_the_barycentre_lies_half_way_whatever_the_order():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-2, 2, (60, 2)), np.exp(rng.normal(size=(60, 2)))
    points = barycenter([x, y]).points
    np.testing.assert_allclose(barycenter([y, x]).points, points, atol=1e-9)
    costs = [cdist(points, side, "sqeuclidean") for side in (x, y)]
    first, second = (cost[optimize.linear_sum_assignment(cost)].mean() ** 0.5 for cost in costs)
    assert first == pytest.approx(second, rel=0.07)


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
def test_the_barycentre_of_two_histograms_keeps_their_weights():
    bins, counts = np.arange(5.0), [[1000, 10, 10, 10, 500], [10, 10, 1000, 10, 10]]
    found = barycenter([bins, bins + 0.5], row_weights=counts, counts=True)
    means = [np.average(bins, weights=own) for own in counts]
    assert found.point_weights @ found.points[:, 0] == pytest.approx(np.mean(means) + 0.25)


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
def test_borrowed_rows_do_not_let_a_tiny_batch_be_saved(tmp_path):
    with pytest.raises(sosot.InputError, match="3"):
        align([Y, X[:3]], 0).save(tmp_path / "maps.sosot")


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sides = X.assign(site="x", kind=X_KINDS), Y.assign(site="y", kind=Y_KINDS)
    frame = pd.concat(sides, ignore_index=True).astype({"kind": "Int64"})
    frame.loc[::2, "kind"] = None
    frame.assign(note="=cmd").to_csv("cells.csv", index=False)
    return ["cells.csv", "--by", "site", "--effort", "0.1"]


def test_the_align_command_and_its_saved_maps(table, capsys):
    flags = ["--reference", "y", "--labels", "kind", "--save", "m.sosot", "--plot", "m.png"]
    assert main(["align", *table, *flags, "-o", "out", "--json"]) == 0
    assert [row["batch"] for row in json.loads(capsys.readouterr().out)["batches"]] == ["x", "y"]
    moved = pd.read_csv("out/cells.aligned.csv")
    assert error(moved[["p", "q"]], np.vstack([TRUE, Y])) < 0.12
    assert set(moved.note) == {"'=cmd"}
    assert Path("m.png").stat().st_size > 10_000
    assert main(["transport", "m.sosot", "cells.csv", "--batch", "x", "-o", "again.csv"]) == 0
    np.testing.assert_array_equal(pd.read_csv("again.csv").p[:800], moved.p[:800])
    for wrong, message in [([], "--batch"), (["--by", "note"], "=cmd")]:
        assert main(["transport", "m.sosot", "cells.csv", *wrong]) == 2
        assert message in capsys.readouterr().err


def test_the_barycenter_command(table):
    assert (
        main(["barycenter", *table, "--columns", "p", "--shares", "3", "1", "-o", "b.csv.gz"]) == 0
    )
    assert pd.read_csv("b.csv.gz").p.mean() == pytest.approx(
        0.75 * X.p.mean() + 0.25 * Y.p.mean(), abs=0.05
    )


def test_an_outlier_is_warned_of_and_a_small_batch_keeps_its_composition():
    with pytest.warns(sosot.AccuracyWarning, match="extreme row"):
        found = align([X, Y.assign(p=np.r_[1000, Y.p[1:]])], 1)
    assert error(found.transport(0, X)) < 0.2
    assert error(align([X[:70], Y], 1).transport(0, X)) < 0.3


def test_the_reference_is_like_any_batch(maps):
    assert list(maps) == ["x", "y"]
    assert not maps["y"].column_costs.any()
    assert np.mean(maps["y"].transfer(Y_KINDS, Y) == Y_KINDS) > 0.99


def test_tables_with_no_header_and_labels_that_pandas_made_floats(table, capsys):
    X.assign(k=np.where(X.index % 2, X_KINDS, np.nan)).to_csv("a.csv", header=False, index=False)
    Y.assign(k=Y_KINDS).to_csv("b.csv", header=False, index=False)
    flags = ["--reference", "b.csv", "--labels", "3", "--effort", "0.1", "-o", "out"]
    assert main(["align", "a.csv", "b.csv", *flags]) == 0
    assert error(pd.read_csv("out/a.aligned.csv", header=None)[[0, 1]]) < 0.15
    for wrong, message in [
        (["align", "--labels", "typo", "--columns", "p,q"], "'typo'"),
        (["barycenter", "-o", "same", "--save", "same"], "--save"),
    ]:
        assert main([wrong[0], *table, *wrong[1:]]) == 2
        assert message in capsys.readouterr().err


def test_a_row_with_no_batch_is_dropped_on_request(table, maps, capsys):
    maps.save("m.sosot")
    X.assign(site=["x", None] * 400).to_csv("gaps.csv", index=False)
    command = ["transport", "m.sosot", "gaps.csv", "--by", "site", "-o", "out.csv"]
    assert main(command) == 2
    assert "line 3" in capsys.readouterr().err
    assert main([*command, "--drop-incomplete"]) == 0
    np.testing.assert_allclose(pd.read_csv("out.csv")[["p", "q"]], maps.transport("x", X[::2]))

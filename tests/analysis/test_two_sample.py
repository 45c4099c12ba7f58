import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sosot_sdp as sosot
from sosot_sdp.cli.main import main


def normals(seed, n=300, m=200):
    rng = np.random.default_rng(seed)
    return (pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd")) for rows in (n, m))


def test_null_p_values_are_uniform():
    found = [
        sosot.two_sample_test(*normals(s, 25, 12), s, permutations=99).pvalue for s in range(300)
    ]
    assert stats.kstest(np.array(found) - 0.005, "uniform").pvalue > 0.01


def test_a_columns_p_value_is_the_share_of_all_splits():
    values = np.random.default_rng(0).exponential(size=11) + np.r_[np.zeros(5), np.ones(6)]
    distances = [
        stats.wasserstein_distance(values[list(rows)], np.delete(values, rows))
        for rows in combinations(range(11), 5)
    ]
    row = sosot.two_sample_test(values[:5], values[5:], permutations=20_000).columns.iloc[0]
    assert row.distance == pytest.approx(distances[0] / values.std(), rel=1e-5)
    assert row.pvalue == pytest.approx(
        np.mean(np.array(distances) >= distances[0] - 1e-9), abs=0.008
    )


def test_a_shift_and_a_spread_are_found_and_their_columns_named():
    x, y = normals(0)
    found = sosot.two_sample_test(x, y.assign(c=y.c + 0.5, a=2 * y.a)[list("dcba")])
    assert found.pvalue == 1 / 2000
    assert set(found.drivers) == {"a", "c"}
    assert found.columns.loc["c", "shift"] == pytest.approx(0.5, abs=0.2)
    assert "the least that they can give" in found.summary()


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 100), st.floats(-8, 8))
def test_units_and_the_order_of_rows_and_columns_change_nothing(seed, power):
    (x, y), units = normals(seed, 40, 30), [1, 10**power, 1, 3]
    first = sosot.two_sample_test(x, y, permutations=99)
    second = sosot.two_sample_test((x[::-1] * units)[list("dcba")], y * units, permutations=99)
    assert second.pvalue == pytest.approx(first.pvalue, abs=0.011)


def test_identical_rows_cannot_differ():
    assert sosot.two_sample_test(np.ones((30, 2)), np.ones((20, 2))).pvalue == 1
    with pytest.raises(sosot.InputError, match="weight"):
        sosot.two_sample_test(sosot.Samples([1, 2], [1, 2]), [1, 2])
    with pytest.raises(sosot.InputError, match="permutations"):
        sosot.two_sample_test([1, 2], [1, 2], permutations=10**9)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, y = normals(0)
    pd.concat([x.assign(g="$x"), y.assign(g="_y$", b=y.b + 1)]).to_csv("all.csv", index=False)
    groups = ["--by", "g", "--source", "$x", "--target", "_y$"]
    assert main(["test", "all.csv", *groups, "--json", "--plot", "p.svg"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["pvalue"], record["drivers"]) == (0.0005, ["b"])
    assert "_y$" in (tmp_path / "p.svg").read_text()


def test_an_outlier_hides_nothing():
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    found = sosot.two_sample_test(np.r_[x, 99999], y + 1)
    assert (found.pvalue, found.columns["shift"][0] > 0.7) == (0.0005, True)
    assert "1 extreme row" in found.summary()


@pytest.mark.parametrize("seed", range(3))
def test_a_fine_pattern_in_a_grid_of_blobs_is_found(seed):
    rng, shapes = np.random.default_rng(seed), np.array([np.eye(2), [[1, 0.8], [0, 0.6]]])
    x, y = 10 * rng.integers(0, 3, (2, 600, 2)) + rng.normal(size=(2, 600, 2)) @ shapes
    assert sosot.two_sample_test(x, y, permutations=199).pvalue <= 0.02


@pytest.mark.parametrize("sizes", [(3001, 4000), (40, 9000)])
def test_large_samples_keep_the_level_and_the_power(sizes):
    def pvalue(seed, shift=0.0):
        x, y = (np.random.default_rng([seed, n]).normal(size=n) for n in sizes)
        return sosot.two_sample_test(x + shift, y, seed, permutations=99).pvalue

    assert stats.kstest([pvalue(seed) for seed in range(20)], "uniform").pvalue > 0.01
    assert pvalue(0, 5 * np.hypot(*np.power(sizes, -0.5))) <= 0.02

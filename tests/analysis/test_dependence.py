"""Rows that are not independent, in the test, the interval and the commands."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.signal import lfilter

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.estimation.folds import Aligned, distinct, make_folds
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.dependence import find_blocks

permuted = partial(sosot.two_sample_test, permutations=199)
quick = partial(sosot.estimate, effort=0.05, keep_support=False, families=["additive"])


def series(rng, rho=0.7, rows=200):
    return lfilter([1], [1, -rho], rng.normal(size=(rows + 100, 2)), axis=0)[100:]


def panel(rng, people=20, visits=10):
    own = np.repeat(rng.normal(size=(people, 2)), visits, axis=0)
    return own + 0.5 * rng.normal(size=own.shape)


def winters(rng):
    """Ten of 90 days: weather that lasts, about a level that differs by year."""
    return np.vstack([series(rng, 0.6, 90) + 0.5 * rng.normal(size=2) for _ in range(10)])


def frame(rng, first=0, people=20, visits=10):
    table = pd.DataFrame(panel(rng, people, visits), columns=["a", "b"])
    donors = [f"d{first + k // visits}" for k in range(len(table))]
    return table.assign(donor=donors).sample(frac=1, random_state=rng)


def is_noted(result):
    return any("independent=True" in note for note in result.notes)


@pytest.mark.parametrize("draw", [series, panel, winters])
def test_a_true_null_is_seldom_rejected(draw):
    pairs = [(draw(rng), draw(rng)) for rng in map(np.random.default_rng, range(30))]
    found = [permuted(*pair) for pair in pairs]
    assert all(map(is_noted, found))
    assert sum(each.pvalue <= 0.05 for each in found) <= 4  # 5 has a chance of 2%
    assert sum(permuted(*pair, independent=True).pvalue <= 0.05 for pair in pairs[:10]) >= 5
    assert permuted(pairs[0][0], pairs[0][1] + 4).pvalue <= 0.05


def test_a_short_series_beside_many_independent_rows_is_seldom_rejected():
    rngs = map(np.random.default_rng, range(20))
    found = [permuted(series(rng), rng.normal(0, 1.4, (2000, 2))).pvalue for rng in rngs]
    assert np.sum(np.array(found) <= 0.05) <= 3


def test_p_values_are_uniform_over_shuffled_groups():
    rngs = map(np.random.default_rng, range(60))
    found = [permuted(frame(r, 0, 8), frame(r, 50, 12), groups="donor").pvalue for r in rngs]
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_a_group_in_both_samples_is_a_pair():
    rng = np.random.default_rng(0)
    x = frame(rng)
    y = x.assign(a=x.a + rng.normal(0.3, 0.1, len(x)), b=x.b + rng.normal(0, 0.1, len(x)))
    paired = permuted(x, y, groups="donor")
    assert (paired.pvalue, paired.drivers) == (0.005, ["a"])
    assert permuted(x, y.assign(donor=y.donor + "b"), groups="donor").pvalue > 0.2


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["a", "count", ["count", "b"]]), st.booleans())
def test_a_table_that_is_only_sorted_is_independent(seed, keys, ascending):
    rng = np.random.default_rng(seed)
    a, counts = rng.normal(size=400), rng.poisson(1.0, 400)
    table = pd.DataFrame({"a": a, "count": counts, "b": a**2 + counts + rng.normal(0, 0.1, 400)})
    assert find_blocks(table.sort_values(keys, ascending=ascending).to_numpy()) is None


def test_independent_rows_are_seldom_taken_for_dependent():
    rng = np.random.default_rng(0)
    assert sum(find_blocks(rng.lognormal(size=(300, 3))) is not None for _ in range(300)) <= 8


def test_dependence_is_found_in_one_column_of_many_in_spreads_and_within_a_sorted_column():
    rng = np.random.default_rng(0)
    one = np.c_[series(rng, 0.6, 400)[:, 0], rng.normal(size=(400, 12))]
    spreads = rng.normal(size=(400, 1)) * np.repeat(rng.lognormal(size=20), 20)[:, None]
    long = rng.normal(size=(60_000, 1)) + np.repeat(rng.normal(0, 0.1, 30), 2000)[:, None]
    for points in (one, spreads, np.c_[np.arange(200) // 100, panel(rng)], long):
        assert find_blocks(points) is not None
    assert len(long) / (find_blocks(long)[-1] + 1) >= 2000


def test_the_interval_covers_on_a_series():
    fits = [
        quick(series(r, 0.8), series(r, 0.8) + 2) for r in map(np.random.default_rng, range(20))
    ]
    assert all(map(is_noted, fits))
    assert sum(fit.interval[0] < 4 < fit.interval[1] for fit in fits) >= 18


@pytest.mark.parametrize("people", [5, 30])
def test_the_standard_error_is_that_of_the_groups_means(people):
    rng = np.random.default_rng(0)
    x, y = frame(rng, 0, people), frame(rng, 50, people).eval("a = a + 30")
    fit = quick(x, y, groups="donor")
    # So far apart, the cost is nearly half the squared gap between the means.
    error = 30 * np.sqrt(sum(side.groupby("donor").a.mean().var() / people for side in (x, y)))
    assert fit.standard_error == pytest.approx(error, rel=0.1)
    assert np.ptp(fit.interval) / 2 > stats.t.ppf(0.975, 2 * people - 2) * fit.standard_error
    arrays = quick(
        x[["a", "b"]].to_numpy(),
        y[["a", "b"]].to_numpy(),
        groups=(x.donor.tolist(), y.donor.tolist()),
    )
    assert arrays.interval == pytest.approx(fit.interval)
    assert fit.transport(x).donor.equals(x.donor)


def test_the_persons_of_a_panel_are_not_fitted_as_clusters():
    rng = np.random.default_rng(0)
    x, y = (
        np.repeat(rng.normal(size=(30, 2)), 20, axis=0) + rng.normal(0, 0.05, (600, 2))
        for _ in "xy"
    )
    people = np.arange(600) // 20
    assert sosot.estimate(x, y + 3, effort=0.1, groups=(people, people)).stage == "gaussian"
    assert sosot.estimate(x, y + 3, effort=0.1, independent=True).stage == "refined"


@pytest.mark.parametrize("held_rows", [50, 1000])
def test_no_fold_splits_a_group(held_rows):
    rng = np.random.default_rng(0)
    side = distinct(sosot.Samples(panel(rng)).grouped(np.arange(200) // 10))
    data = Aligned.of([side, side], Alignment.identity(2), 0)
    folds = make_folds(data, 3, held_rows, rng)
    assert sum(len(fold.held.sides[0]) for fold in folds) == min(200, held_rows)
    for fold in folds:
        assert not set(fold.train.sides[0].groups) & set(fold.held.sides[0].groups)


def test_rows_in_the_order_of_their_kinds_get_the_same_map():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300, 2)) + np.repeat([0, 4], 150)[:, None] * [[[1]], [[1.5]]]
    fit, plain = quick(x, y), quick(x, y, independent=True)
    assert (is_noted(fit), is_noted(plain)) == (True, False)
    np.testing.assert_allclose(fit.transport(x), plain.transport(x))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": "person"}, "'person'"),
        ({"groups": np.arange(200)}, "pair"),
        ({"groups": ([1, 2], None)}, "2 rows"),
        ({"groups": ([1] * 200, None)}, "one group"),
        ({"groups": ([None] + [1, 2] * 99 + [1], None)}, "1 row"),
        ({"groups": (["north"] * 100 + ["south"] * 99 + ["North"], None)}, "'North'"),
        ({"groups": "donor", "independent": True}, "independent"),
        ({"independent": "yes"}, "independent"),
    ],
)
@pytest.mark.parametrize("call", [sosot.estimate, sosot.two_sample_test])
def test_bad_groups_are_refused(call, keywords, message):
    x = frame(np.random.default_rng(0))
    with pytest.raises(sosot.InputError, match=message):
        call(x, x, columns=["a", "b"], **keywords)


def test_every_command_takes_groups(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = frame(rng), frame(rng, 50).eval("a = a + 3")
    both = pd.concat([x.assign(site="x"), y.assign(site="y")])
    both.assign(donor=both.donor.str[1:]).to_csv("all.csv", index=False)

    def record(command, *flags):
        assert main([command, "all.csv", "--by", "site", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    pair, flags = ("--source", "x", "--target", "y"), ("--groups", "donor", "--effort", "0.05")
    found = record("estimate", *pair, *flags)
    plain = record("estimate", *pair, "--columns", "a,b", "--independent", *flags[2:])
    assert found["columns"] == ["a", "b"]
    assert found["standard_error"] > 2 * plain["standard_error"]
    row = record("pairwise", *flags)["pairs"][0]
    assert [row["cost_low"], row["cost_high"]] == pytest.approx(found["interval"], rel=0.05)
    assert record("test", *pair, *flags[:2])["drivers"] == ["a"]
    assert record("barycenter", *flags)["verified"]
    assert record("align", "--reference", "y", *flags, "-o", "out.csv")["verified"]
    assert pd.read_csv("out.csv").donor.tolist() == both.donor.str[1:].astype(int).tolist()


def test_few_small_groups_beside_many_large_ones_are_seldom_rejected():
    groups, rngs = (
        (np.arange(600) // 20, 99 + np.arange(12) // 2),
        map(np.random.default_rng, range(20)),
    )
    found = [permuted(r.normal(size=(600, 2)), r.normal(size=(12, 2)), groups=groups) for r in rngs]
    assert sum(each.pvalue <= 0.05 for each in found) <= 3


def test_a_time_or_an_age_among_the_columns_hides_no_dependence():
    rng = np.random.default_rng(0)
    assert find_blocks(np.c_[np.arange(300), series(rng, rows=300)]) is not None
    assert find_blocks(np.c_[np.repeat(np.sort(rng.normal(size=20)), 10), panel(rng)]) is not None
    clusters = rng.normal(size=(600, 3)) + 8 * rng.normal(size=(4, 3))[rng.integers(4, size=600)]
    assert find_blocks(clusters[clusters[:, 0].argsort()]) is None


def test_a_group_of_copies_is_one_observation():
    (x, y), people = np.random.default_rng(0).normal(size=(2, 15, 2)), np.arange(180) // 12
    with pytest.warns(sosot.AccuracyWarning):
        fits = quick(x[people], y[people] + 1, groups=(people, people + 99)), quick(x, y + 1)
    assert fits[0].interval == pytest.approx(fits[1].interval)


def test_groups_of_any_type_and_rows_with_none():
    x = frame(np.random.default_rng(0))
    mixed = x.assign(donor=x.donor.replace({"d0": 0, "d1": pd.Timestamp(0), "d2": None}))
    found = permuted(mixed, x.assign(donor=x.donor + "b"), groups="donor", drop_incomplete=True)
    assert found.sizes == (190, 200)
    pairs = pd.MultiIndex.from_arrays([x.donor, x.a > 0])
    assert permuted(x[["a"]], x[["a"]], groups=(pairs, pairs)).pvalue == 1

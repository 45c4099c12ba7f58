"""Mapped rows have the target's law in every column, on the target's support."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import ks_2samp

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")

# A column of each kind, from normal scores z. The source has k = 0, and the target k = 1.
KINDS = {
    "continuous": lambda z, k: (1 + k) * z + 3 * k,
    "zero-inflated": lambda z, k: np.maximum(z + 0.8 - 0.9 * k, 0) ** 2 * (2 + k),
    "count": lambda z, k: np.floor(np.exp(0.6 * z + 0.5 + 0.7 * k)),
    "0/1": lambda z, k: 1.0 * (z > 0.5 - k),
    "small units": lambda z, k: np.exp((0.3 + 0.6 * k) * z) / 86400,
}


def mixed(kinds, side, rows, rng):
    scores = 0.8 * rng.normal(size=(rows, len(kinds))) + 0.6 * rng.normal(size=(rows, 1))
    return pd.DataFrame(
        {f"{kind} {j}": KINDS[kind](scores[:, j], side) for j, kind in enumerate(kinds)}
    )


def kolmogorov(a, b):
    return np.max(ks_2samp(a, b, method="asymp").statistic)


def fitted(x, y, **options):
    return sosot.estimate(x, y, **{"effort": 0.25} | options)


@pytest.fixture
def r():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    x, y, new, goal = (mixed(list(KINDS), side, 1000, rng) for side in (0, 1, 0, 1))
    return fitted(x, y), new, goal


def test_a_record_is_not_cut_to_the_training_range(r):
    fit = sosot.estimate(r.normal(-12, 2, 1000), r.normal(-10, 2, 1000))
    assert fit.transport([-2.0, 0, 2]) == pytest.approx([0, 2, 4], abs=0.8)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bent_map_goes_on_past_the_data(r, sign):
    x, z = r.normal(size=(2, 1000))
    fit = fitted(sign * x, sign * (z + 2 * np.tanh(2 * z)))
    assert fit.stage == "refined"
    slopes = np.diff(fit.transport(sign * np.array([5.0, 7, 9]))) / (2 * sign)
    assert np.all((slopes > 0.4) & (slopes < 4))


def test_a_hard_end_holds_a_record(r):
    fit = fitted(r.normal(size=1000), r.random(1000))
    assert fit.transport([-6.0, 6.0]) == pytest.approx([0, 1], abs=0.01)


def test_rain_keeps_its_dry_days(r):
    x, y = r.gamma(0.6, 4, 1000), r.gamma(0.8, 8, 1000) * (r.random(1000) > 0.5)
    images = sosot.estimate(x, y).transport(np.sort(x))
    assert np.mean(images == 0) == pytest.approx(np.mean(y == 0), abs=0.01)
    assert images.min() == 0
    assert np.all(np.diff(images) >= 0)


@pytest.mark.parametrize("standardize", [False, True])
def test_drizzle_becomes_dry_days_beside_other_weather(r, standardize):
    x, y, new = (mixed(["continuous", "zero-inflated"], k, 1500, r) for k in (0, 1, 0))
    for table in (x, new):
        table.iloc[:, 1] += r.exponential(0.01, 1500)
    rain = fitted(x, y, standardize=standardize).transport(new).iloc[:, 1]
    assert np.mean(rain == 0) == pytest.approx(np.mean(y.iloc[:, 1] == 0), abs=0.03)
    assert rain.min() == 0


def test_a_column_in_small_units_gets_the_target_s_law(r):
    x = np.c_[r.normal(288, 5, 1000), r.gamma(4, 1, 1000) / 86400]
    y = np.c_[r.normal(286, 6, 1000), r.gamma(0.7, 6, 1000) / 86400]
    images = sosot.estimate(x, y).transport(x)
    assert np.median(images[:, 1]) == pytest.approx(np.median(y[:, 1]), rel=0.05)
    assert kolmogorov(images[:, 1], y[:, 1]) < 0.04


def test_an_order_between_columns_is_kept_and_the_map_stays_monotone(r):
    a, b = r.normal(8, 6, 1000), r.normal(6, 7, 1000)
    x, y = np.c_[a, a + r.gamma(6, 1.2, 1000)], np.c_[b, b + r.gamma(1.5, 3, 1000)]
    points = np.vstack([x, r.normal(10, 8, (300, 2))])
    images = sosot.estimate(x, y).transport(points)
    assert np.all(images[:, 0] <= images[:, 1])
    assert kolmogorov(np.diff(images[:1000]).ravel(), np.diff(y).ravel()) < 0.08
    assert (
        np.einsum("ijk,ijk->ij", images - images[:, None], points - points[:, None]).min() > -1e-6
    )


def test_a_survey_s_columns_take_the_target_s_values_in_its_shares(survey):
    fit, new, goal = survey
    moved = fit.transport(new)
    assert set(moved["0/1 3"]) == {0, 1}
    assert np.all(moved["count 2"] % 1 == 0)
    assert kolmogorov(moved, goal) < 0.085  # four samples' noise, at 5%
    errors = (moved.corr() - goal.corr()).to_numpy()[np.triu_indices(5, 1)]
    assert np.sqrt(np.mean(errors**2)) < 0.1  # the correlations are about 0.3


def test_the_inverse_lands_on_the_source_s_support(survey):
    fit, new, goal = survey
    back = fit.inverse_transport(goal)
    assert set(back["0/1 3"]) == {0, 1}
    assert np.all(back["count 2"] % 1 == 0)
    assert kolmogorov(back, new) < 0.103  # the same at 1%


def test_the_summary_names_what_was_found(survey):
    summary = survey[0].summary(remarks=False)
    kept = summary[summary.index("kept") :]
    assert all(name in kept for name in ("zero-inflated 1", "count 2", "0/1 3"))


def test_a_row_s_image_depends_on_no_other_row_and_survives_saving(survey, tmp_path):
    fit, new, _ = survey
    fit.save(tmp_path / "m.sosot")
    some = sosot.load(tmp_path / "m.sosot").transport(new[::-7])
    pd.testing.assert_frame_equal(some, fit.transport(new)[::-7], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("field", ["box", "steps", "knots"])
def test_a_file_with_a_support_that_no_fit_has_is_refused(survey, field, tmp_path):
    fit = survey[0]
    source, target = fit.schema.marginals
    wrong = {"box": target.box[::-1], "steps": -target.steps, "knots": target.knots * [1, 1, -1]}
    marginals = source, replace(target, **{field: wrong[field]})
    replace(fit, schema=replace(fit.schema, marginals=marginals)).save(tmp_path / "m.sosot")
    with pytest.raises(sosot.InputError, match="damaged"):
        sosot.load(tmp_path / "m.sosot")


def test_one_keyword_turns_it_off(r):
    x, y = (mixed(["continuous", "0/1"], side, 300, r) for side in (0, 1))
    free, kept = (fitted(x, y, keep_support=flag) for flag in (False, True))
    assert free.transport(x)["0/1 1"].nunique() > 100
    assert kept.transport(x)["0/1 1"].nunique() == 2


@pytest.mark.parametrize("flags", [[], ["--no-keep-support"]])
def test_and_so_does_one_flag(r, flags, tmp_path):
    x, y, model = (str(tmp_path / name) for name in ("x.csv", "y.csv", "m.sosot"))
    for side, path in enumerate((y, x)):
        (table := mixed(["continuous", "0/1"], 1 - side, 60, r)).to_csv(path, index=False)
    assert main(["estimate", x, y, "--effort", "0.05", "--save", model, *flags]) == 0
    assert (sosot.load(model).transport(table)["0/1 1"].nunique() > 2) == bool(flags)


def test_counts_stay_counts_along_components(r):
    rates = r.gamma(1, 1, 50)
    x, y = r.poisson(rates, (300, 50)), r.poisson(1.5 * rates[::-1], (300, 50))
    images = fitted(x, y, components=5).transport(x)
    assert images.min() == 0
    assert np.all(images % 1 == 0)
    assert images.mean() == pytest.approx(y.mean(), rel=0.05)


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from(list(KINDS)), min_size=2, max_size=4),
    st.booleans(),
    st.integers(0, 1000),
)
def test_any_mix_of_columns(kinds, standardize, seed):
    rng = np.random.default_rng(seed)
    x, y, new = (mixed(kinds, side, 600, rng) for side in (0, 1, 0))
    moved = fitted(x, y, standardize=standardize, effort=0.1).transport(new)
    for kind, name in zip(kinds, y, strict=True):
        column = moved[name]
        assert kind == "continuous" or column.min() >= 0
        assert kind not in ("count", "0/1") or np.all(column % 1 == 0)
        assert kind != "0/1" or column.max() == 1
        # Rows that are wholly alike share one image, so no map gives them the target's shares.
        lump = x.value_counts(normalize=True).max()
        assert kolmogorov(column, y[name]) < 0.11 + lump


def test_a_table_onto_a_shifted_copy_keeps_every_row_and_its_rare_values(r):
    x = mixed(list(KINDS), 1, 400, r).assign(rare=1.0 * (np.arange(400) < 4))
    y = x + np.array([3, 0, 2, 0, 0, 0])
    fit = fitted(x, y)
    pd.testing.assert_frame_equal(moved := fit.transport(x), y, rtol=1e-7, atol=1e-10)
    pd.testing.assert_frame_equal(moved == 0, y == 0)
    pd.testing.assert_frame_equal(fit.inverse_transport(y), x, rtol=1e-7, atol=1e-10)


def test_a_level_that_few_rows_have_is_not_erased(r):
    levels = np.repeat([1, 2, 3, 4, 5], [3, 100, 4, 150, 43])
    y = np.c_[r.normal(size=300), r.permutation(levels), np.arange(300) < 4]
    images = fitted(x := r.normal(size=(300, 3)), y).transport(x)
    assert np.bincount(images[:, 1].astype(int))[1:] == pytest.approx([3, 100, 4, 150, 43], abs=3)
    assert 2 <= images[:, 2].sum() <= 6


@pytest.mark.parametrize("seed", range(3))
def test_a_small_sample_s_ratings_stay_on_their_scale(seed):
    x, y = np.random.default_rng(seed).integers(1, 6, (2, 20, 2))
    assert set(fitted(x, y).transport(x).ravel()) <= {1, 2, 3, 4, 5}


def test_a_count_s_tail_is_no_limit(r):
    counts = np.repeat(np.arange(5), [110, 121, 47, 15, 7])
    x, y = (np.c_[r.normal(size=300), r.permutation(counts)] for _ in range(2))
    assert fitted(x, y).transport([0, 9])[1] >= 6


def test_a_score_with_irregular_levels_keeps_them(r):
    levels = np.sort(r.normal(size=25))
    y = np.c_[r.normal(size=1000), levels[r.geometric(0.15, 1000).clip(1, 25) - 1]]
    images = fitted(x := r.normal(size=(1000, 2)), y, effort=0.1).transport(x)
    assert np.isin(images[:, 1], levels).mean() > 0.95


def one_hot(r, side):
    shares = [[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]][side]
    return np.c_[np.eye(3)[r.choice(3, 400, p=shares)], r.normal(size=400)]


def with_total(r, side):
    parts = r.poisson([2 + 3 * side, 4 - 3 * side], (400, 2))
    return np.c_[parts, parts.sum(axis=1), r.normal(size=400)]


def percentages(r, side):
    parts = r.gamma(2, size=(400, 3)) * (r.random((400, 3)) > [0, 0.4 * side, 0.2 * side])
    return np.c_[100 * parts / parts.sum(axis=1, keepdims=True), r.normal(size=400)]


@pytest.mark.parametrize(
    ("draw", "signs", "total"),
    [(one_hot, [1, 1, 1], 1), (with_total, [1, 1, -1], 0), (percentages, [1, 1, 1], 100)],
)
def test_columns_that_add_up_still_do(r, draw, signs, total):
    x, y = draw(r, 0), draw(r, 1)
    images = fitted(x, y).transport(x)
    assert images[:, :3] @ signs == pytest.approx(total, abs=1e-8)
    assert images[:, :3].min() == 0
    assert draw is percentages or np.all(images[:, :3] % 1 == 0)
    assert kolmogorov(images, y) < 0.08


def test_bounds_outrank_an_order(r):
    y = np.cumsum(np.c_[r.normal(size=300), r.exponential(1, 300)], axis=1)
    x = r.normal(size=(300, 2))
    images = fitted(x, y, bounds=([0, None], [None, -0.5])).transport(x)
    assert images[:, 1].max() <= -0.5 < 0 <= images[:, 0].min()


def test_a_barycentre_stays_within_the_limits_that_its_samples_share(r):
    a, b = (np.c_[r.normal(s, 30, 300).clip(0, 100), r.random(300) < s / 130] for s in (60, 85))
    maps = sosot.barycenter([a, b], effort=0.1)
    for points in (maps.points, maps.transport(0, a)):
        assert np.all((points >= 0) & (points <= [100, 1]))
        assert set(points[:, 1]) <= {0, 0.5, 1}


def test_an_incomplete_row_keeps_its_place(r):
    x = pd.DataFrame(r.normal(size=(200, 2)), columns=["a", "b"]).assign(name="row")
    x.loc[7, "b"] = np.nan
    fit = fitted(x, x[["a", "b"]] + 1, columns=["a", "b"], drop_incomplete=True)
    moved = fit.transport(x)
    assert moved.loc[7, ["a", "b"]].isna().all()
    assert (moved.name == "row").all()
    assert np.allclose(moved.drop(7)[["a", "b"]], x.drop(7)[["a", "b"]] + 1)
    assert np.isnan(fit.u(x)).tolist() == (x.index == 7).tolist()


def test_a_note_on_components_names_the_user_s_column(r):
    x, y = (pd.DataFrame(r.normal(size=(300, 6)), columns=list("abcdef")) for _ in range(2))
    notes = fitted(x, y.assign(f=y.f + 10), components=2).notes
    assert re.findall(r"olumn (\S+) carries", " ".join(notes)) == ["'f'"]

"""Maps that are given covariates, against planted maps and closed forms."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.sklearn import SmoothTransport

COLUMNS, GIVEN = ["p", "q"], ["age", "site"]
QUICK = {"given": GIVEN, "effort": 0.1}


def rows(n, seed, older=0.0, moved=False):
    """The target's age is `older`. Its rows are the source's, stretched by site and shifted."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(older, 1, n), "site": rng.choice(["a", "b"], n)})
    table[COLUMNS] = rng.uniform(-1, 1, (n, 2)) + 2 * table[["age"]].to_numpy()
    return image(table) if moved else table


def image(table):
    age, stretch = table[["age"]].to_numpy(), np.where(table[["site"]] == "a", [2, 0.5], [0.5, 1])
    moved = table.copy()
    moved[COLUMNS] = 2 * age + stretch * (table[COLUMNS] - 2 * age) + np.sin(age)
    return moved


def error(found, wanted):
    return float(np.sqrt(np.mean((found[COLUMNS] - wanted[COLUMNS]).to_numpy() ** 2)))


X, Y, NEW = rows(800, 0), rows(800, 1, 0.8, moved=True), rows(300, 2, 0.4).query("-1 < age < 2")


@pytest.fixture(scope="module")
def fit():
    return sosot.estimate(X, Y, **QUICK)


def test_the_map_and_its_inverse_are_those_at_each_value(fit):
    moved = fit.transport(NEW)
    assert error(moved, image(NEW)) < 0.12
    assert moved[GIVEN].equals(NEW[GIVEN])
    assert error(fit.inverse_transport(moved), NEW) < 1e-6
    assert fit.verified


def test_the_cost_is_the_mean_over_the_values_that_both_sides_have(fit):
    many = rows(200_000, 3)
    costs = np.sum((image(many)[COLUMNS] - many[COLUMNS]) ** 2, axis=1) / 2
    truth = np.average(costs, weights=1 / (1 + np.exp(0.32 - 0.8 * many.age)))
    assert fit.interval[0] < truth < fit.interval[1] < 1.3 * truth
    values = {"age": [0, 0, 1.5], "site": ["a", "b", "b"]}
    assert fit.cost_at(values) == pytest.approx(
        [5 / 24, 1 / 24, 1 / 24 + 0.995], rel=0.25, abs=0.02
    )


def test_the_potentials_are_tight_on_the_map_and_give_it(fit):
    assert fit.constraint_function(NEW, fit.transport(NEW)) == pytest.approx(0, abs=1e-8)
    assert fit.constraint_function(NEW, image(NEW)).min() >= -1e-8
    slopes = (fit.u(NEW.assign(p=NEW.p + 1e-5)) - fit.u(NEW.assign(p=NEW.p - 1e-5))) / 2e-5
    assert slopes == pytest.approx(NEW.p - fit.transport(NEW).p, abs=1e-6)


def test_only_the_law_of_the_covariates_differs():
    other = rows(800, 4, 0.8)
    fit = sosot.estimate(X, other, **QUICK)
    assert fit.interval[0] == 0
    assert error(fit.transport(NEW), NEW) < 0.08
    assert sosot.two_sample_test(X, other, columns=COLUMNS, permutations=99).pvalue == 0.01
    tests = [
        sosot.two_sample_test(rows(100, k), rows(100, 50 + k, 0.8), given=GIVEN, permutations=99)
        for k in range(12)
    ]
    assert 0.3 < np.mean([test.pvalue for test in tests]) < 0.7


def test_the_test_sees_a_difference_that_cancels_over_the_covariate():
    x, y = rows(300, 5), rows(300, 6)
    x["p"] -= np.where(x.site == "a", 0.15, -0.15)
    y["p"] += np.where(y.site == "a", 0.15, -0.15)
    assert sosot.two_sample_test(x, y, given=GIVEN, permutations=199).pvalue < 0.02


@pytest.fixture(scope="module")
def skewed():
    """The target's skew has opposite signs at the ends of z, so the pooled rows have none."""
    rng = np.random.default_rng(0)
    z, e = rng.uniform(-1, 1, (2, 3, 1200))
    x, y, new = (np.column_stack(pair) for pair in zip(e, z, strict=True))
    y[:, 0], truth = (np.expm1(2 * p[:, 0] * p[:, 1]) / (2 * p[:, 1]) for p in (y, new))
    return sosot.estimate(x, y, given=1, effort=0.25), new, truth


def test_the_shape_of_the_map_follows_the_covariate(skewed):
    fit, new, truth = skewed
    moved = fit.transport(new)
    assert np.array_equal(moved[:, 1], new[:, 1])
    assert np.sqrt(np.mean((moved[:, 0] - truth) ** 2)) < 0.12  # the best line at each z has 0.22
    line = np.column_stack([np.linspace(-1.5, 1.5, 200), np.full(200, 0.7)])
    assert np.diff(fit.transport(line)[:, 0]).min() >= 0


def test_saved_models_and_pickles_keep_the_map_and_the_costs(fit, skewed, tmp_path):
    for own, points in ((fit, NEW), skewed[:2]):
        own.save(tmp_path / "map.sosot")
        for back in (sosot.load(tmp_path / "map.sosot"), pickle.loads(pickle.dumps(own))):
            for method in ("transport", "inverse_transport"):
                found, wanted = (pd.DataFrame(getattr(m, method)(points)) for m in (back, own))
                pd.testing.assert_frame_equal(found, wanted, atol=1e-8)
            values = points if own is fit else points[:, 1]
            assert back.cost_at(values) == pytest.approx(own.cost_at(values))


def test_a_label_on_one_side_is_named_and_an_unseen_one_is_refused():
    lone = rows(60, 7).assign(site="elsewhere", p=lambda table: table.p + 40)
    with pytest.warns(sosot.AccuracyWarning, match="elsewhere"):
        fit = sosot.estimate(pd.concat([X, lone]), rows(800, 8), independent=True, **QUICK)
    assert fit.cost < 0.01
    assert error(fit.transport(lone), lone) < 0.5
    with pytest.raises(sosot.InputError, match="nowhere"):
        fit.transport(NEW.assign(site="nowhere"))


def test_a_label_of_one_row_leaves_no_trace_of_it_in_the_model():
    x, y = (t[:300].assign(p=t.p + 4 * (t.site == "a")) for t in (X, Y))  # so that labels matter
    x.loc[0, "site"] = y.loc[0, "site"] = "rare"
    probe, means = x[:1], []
    for shift in (0, 3):
        fit = sosot.estimate(x.assign(p=x.p + shift * (x.site == "rare")), y, **QUICK)
        means.append(fit.alignment.centres[0](fit.schema.locate(probe).rows[:, 2:])[0, 0])
    assert abs(means[1] - means[0]) < 0.2


def test_rows_in_the_order_of_a_covariate_are_not_taken_for_dependent(fit):
    ordered = sosot.estimate(X.sort_values("age"), Y.sort_values(["site", "age"]), **QUICK)
    assert ordered.interval == pytest.approx(fit.interval, rel=1e-6)


@pytest.mark.parametrize(
    ("x", "keywords"),
    [
        (X.assign(age=X.age + 100), {}),
        (X.assign(age=Y.age.max() + 0.01 + X.index % 2), {}),
        (X.assign(age=X.age.where(X.p > 0)), {}),
        (X.assign(age=pd.Timestamp("2020-01-01")), {}),
        (X.assign(site=X.index.astype(str)), {}),
        (X.assign(site=X.site.where(X.p > 0, "a ")), {}),
        (X.drop(columns="age"), {}),
        (X[COLUMNS].to_numpy(), {}),
        (X, {"columns": ["p", "age"]}),
        (X, {"unbalanced": 1.0}),
        (X, {"cost": sosot.PowerCost(3)}),
    ],
)
def test_what_cannot_be_given(x, keywords):
    with pytest.raises(sosot.InputError):
        sosot.estimate(x, Y, **QUICK, **keywords)


def test_constraints_hold_at_their_own_covariates():
    points = NEW[:2]
    goal = image(points)[COLUMNS]
    fit = sosot.estimate(
        X,
        Y,
        backend="clarabel",
        constraints=lambda m: [m.transport(points) == goal, cp.trace(m.jacobian(NEW.iloc[2])) == 2],
        **QUICK,
    )
    assert error(fit.transport(points), goal) < 1e-6
    assert error(fit.transport(NEW), image(NEW)) < 0.15
    steps = [fit.transport(NEW[2:3].assign(**{k: NEW[k][2:3] + 1e-6}))[k].item() for k in COLUMNS]
    assert np.sum(steps - fit.transport(NEW[2:3])[COLUMNS].to_numpy()) == pytest.approx(2e-6, 1e-3)


def test_one_point_can_be_pinned_apart_at_two_labels():
    points = pd.DataFrame({"age": 0.0, "site": ["a", "b"], "p": 0.0, "q": 0.0})
    goal = np.array([[0.1, 0.0], [-0.1, 0.0]])
    fit = sosot.estimate(
        X, Y, backend="clarabel", constraints=lambda m: [m.transport(points) == goal], **QUICK
    )
    assert fit.transport(points)[COLUMNS].to_numpy() == pytest.approx(goal, abs=1e-6)
    assert error(fit.transport(NEW), image(NEW)) < 0.15


def test_a_column_that_the_covariates_determine_stays():
    x, y = (t[:400].assign(born=1990 - t.age, rate=t.site.map({"a": 1.5, "b": 7})) for t in (X, Y))
    moved = sosot.estimate(x, y, **QUICK).transport(x)
    assert moved[["born", "rate"]].to_numpy() == pytest.approx(x[["born", "rate"]], abs=1e-3)


def test_doses_over_five_decades():
    rng = np.random.default_rng(0)
    x, y = np.stack([rng.normal(0, 0.3, (2, 1000)), 10 ** rng.uniform(-3, 2, (2, 1000))], axis=2)
    y[:, 0] += np.log10(y[:, 1])
    moved = sosot.estimate(x, y, given=1, effort=0.1).transport([[0, 0.002], [0, 0.1], [0, 50]])
    assert moved[:, 0] == pytest.approx(np.log10(moved[:, 1]), abs=0.15)


def test_each_label_gets_its_share_of_zeros_and_a_saved_model_keeps_that(tmp_path):
    rng, site = np.random.default_rng(0), np.tile(["a", "b"], 500)
    x = pd.DataFrame({"site": site, "rain": rng.gamma(2, 1, 1000)})
    y = x.assign(rain=rng.gamma(2, 1, 1000) * (rng.random(1000) > np.where(site == "a", 0.1, 0.6)))
    fit = sosot.estimate(x, y, given="site", effort=0.1, lambda2=1e3)  # which bends nothing
    fit.save(tmp_path / "m.sosot")
    model = sosot.load(tmp_path / "m.sosot")
    moved = model.transport(x)
    shares = [(table.rain == 0).groupby(site).mean().to_numpy() for table in (moved, y)]
    assert shares[0] == pytest.approx(shares[1], abs=0.03)
    back = model.inverse_transport(moved)
    assert back.rain[moved.rain > 0].to_numpy() == pytest.approx(x.rain[moved.rain > 0], abs=0.5)


def test_two_years_in_the_order_of_their_days():
    rng, day = np.random.default_rng(0), np.tile(np.arange(365), 2)
    season = np.cos(2 * np.pi * day / 365)
    x, y = (np.column_stack([a * season + rng.normal(0, 2, 730), day]) for a in (7, 11))
    fit, plain = (sosot.estimate(x, y, given=1, effort=0.1, independent=k) for k in (False, True))
    assert fit.interval == plain.interval
    assert fit.interval[0] < 4 < fit.interval[1]


def test_the_dense_sdp_and_a_mahalanobis_cost_take_covariates():
    metric = sosot.Mahalanobis(np.diag([9.0, 1.0]))  # under which the planted map is still optimal
    fit = sosot.estimate(X, Y, refine=False, cost=metric, **QUICK)
    assert error(fit.transport(NEW), image(NEW)) < 0.15
    assert fit.cost_at({"age": 0, "site": "a"}) == pytest.approx([37 / 24], rel=0.25)


@pytest.mark.parametrize("reference", ["x", None])
def test_align_compares_like_with_like(reference, tmp_path):
    other = rows(300, 9, 0.8)
    table = pd.concat([X[:300].assign(batch="x"), other.assign(batch="y", p=other.p + 1)])
    maps = sosot.align(table, reference, same_composition=True, by="batch", **QUICK)
    maps.save(tmp_path / "maps.sosot")
    moved = sosot.load(tmp_path / "maps.sosot").transport_table(table, "batch")
    gaps = (moved.p - 2 * moved.age).groupby(moved.batch.to_numpy()).mean()
    assert gaps.to_numpy() == pytest.approx([0.0 if reference else 0.5] * 2, abs=0.12)
    assert len(sosot.plot_batches(maps, dict(list(table.groupby("batch"))))) == 2


def test_the_transformer_gives_normal_scores_at_every_value():
    scores = SmoothTransport("normal", **QUICK).fit(X)
    moved = scores.transform(X)
    assert abs(moved.p.corr(X.age)) < 0.1
    assert moved.p.std() == pytest.approx(1, abs=0.1)
    assert error(scores.inverse_transform(moved), X) < 0.02
    assert scores.score(X) > -0.2


def test_the_commands(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in (("x", X), ("y", Y), ("new", NEW)):
        table.to_csv(f"{name}.csv", index=False, sep=";", decimal=",")
    both = ["x.csv", "y.csv", "--given", "age,site"]
    assert main(["estimate", *both, "--effort=0.1", "--save=m.sosot", "--plot=m.png"]) == 0
    assert main(["transport", "m.sosot", "new.csv", "-o", "out.csv"]) == 0
    moved = pd.read_csv("out.csv", sep=";", decimal=",").set_index(NEW.index)
    pd.testing.assert_frame_equal(moved, fit.transport(NEW), atol=1e-6)
    assert main(["test", *both, "--permutations=99"]) == 0
    assert "p-value 0.01" in capsys.readouterr().out
    assert (
        main(
            ["align", *both, "--effort=0.1", "--same-composition", "--reference=y.csv", "-o", "to"]
        )
        == 0
    )
    assert error(pd.read_csv("to/x.aligned.csv", sep=";", decimal=","), image(X)) < 0.2


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(1, 4), st.floats(-4, 4))
def test_the_alignment_keeps_the_cost_at_each_value_up_to_its_potentials(seed, d, exponent):
    rng, units = np.random.default_rng(seed), 10 ** np.linspace(0, exponent, d)
    z = rng.uniform(-1, 1, (2, 300, 1))
    points = np.exp(z * rng.normal(size=(2, 1, d))) * rng.normal(size=(2, 300, d)) + z**2
    x, y = np.concatenate([points * units, z], axis=2)
    found = ConditionalAlignment.given([*map(sosot.Samples, (x, y))], [0], sosot.SquaredEuclidean())
    y[:, -1] = x[:, -1]
    aligned = found.align(0, x), found.align(1, y)
    rest = (found.scale * found.radii(x)) ** 2 * np.sum(np.subtract(*aligned) ** 2, axis=1) / 2
    total = found.gaussian_potential(0, x) + found.gaussian_potential(1, y) + rest
    assert total == pytest.approx(np.sum((x - y) ** 2, axis=1) / 2, abs=1e-8 * units.max() ** 2)
    assert found.restore(1, aligned[1]) / [*units, 1] == pytest.approx(y / [*units, 1], abs=1e-6)

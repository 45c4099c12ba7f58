import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.special import ndtri
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sosot_sdp as sosot
from sosot_sdp.sklearn import DomainAdapter, SmoothTransport
from sosot_sdp.tables.schema import Schema

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (200, 2)), index=range(200, 0, -1), columns=["a", "b"])
TARGET = np.exp(1.5 * X)[["b", "a"]]


def test_it_is_the_fit_of_estimate():
    step = clone(SmoothTransport(effort=0.1, random_state=3).set_output(transform="pandas"))
    moved = step.fit_transform(X, target=TARGET)
    pd.testing.assert_frame_equal(moved, sosot.estimate(X, TARGET, effort=0.1, seed=3).transport(X))
    np.testing.assert_allclose(step.inverse_transform(moved), X, atol=1e-6)
    assert step.score(X, TARGET) == pytest.approx(-sosot.sliced_w2(moved, TARGET))
    assert step.score(X, TARGET) > -sosot.sliced_w2(X, TARGET) / 10
    with pytest.raises(ValueError, match="feature names"):
        step.transform(X.rename(columns={"a": "z"}))


def test_in_a_pipeline_with_a_target():
    pipeline = make_pipeline(StandardScaler(), SmoothTransport(effort=0.1))
    moved = pipeline.set_output(transform="pandas").fit(X, TARGET).transform(X)
    assert sosot.sliced_w2(moved, TARGET) < sosot.sliced_w2(X, TARGET) / 10
    np.testing.assert_allclose(pipeline.inverse_transform(moved), X, atol=1e-6)


def test_a_reference_leaves_the_labels_to_the_classifier():
    pipeline = clone(make_pipeline(SmoothTransport(TARGET, effort=0.1), LogisticRegression()))
    assert pipeline.fit(X, X.a > 0).score(X, X.a > 0) > 0.9
    assert pipeline[0].fit_.sizes == (200, 200)


def test_misuse():
    with pytest.raises(NotFittedError):
        SmoothTransport().transform(X)
    with pytest.raises(sosot.InputError, match="reference="):
        SmoothTransport().fit(X)


class Shift:
    """Stands in for `estimate` and its fit where the wrapper is on trial and fits are many."""

    def __init__(self, x, y, x_weights, y_weights, *, seed, **_):
        x = sosot.Samples(x, x_weights)
        self.gap, self.seed = np.mean(np.asarray(y), axis=0) - x.weights @ x.points, seed
        self.schema = Schema(x.dimension)

    def transport(self, points):
        return points + self.gap

    def inverse_transport(self, points):
        return points - self.gap


@pytest.fixture
def shifts(monkeypatch):
    monkeypatch.setattr("sosot_sdp.sklearn.estimate", Shift)


def test_scikit_learns_own_checks(shifts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCIPY_ARRAY_API", "1")  # 1.6 cannot import its checks beside anndata without
        from sklearn.utils.estimator_checks import check_estimator
    results = check_estimator(SmoothTransport("normal"), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45


def test_the_target_by_any_name_and_every_kind_of_random_state(shifts):
    for step in (SmoothTransport().fit(X, y=X + 2), SmoothTransport().fit(X, X.a, target=X + 2)):
        np.testing.assert_allclose(step.transform(X), X + 2)
    states = [np.random.RandomState(1), np.random.RandomState(1), None, None]
    seeds = [SmoothTransport(random_state=state).fit(X, X).fit_.seed for state in states]
    assert seeds[0] == seeds[1]
    assert len(set(seeds)) == 3
    assert {type(seed) for seed in seeds} == {int}


def test_score_with_metadata_routing(shifts):
    left, weights = X[X.a < 0], (X.a < 0) * 1.0
    with config_context(enable_metadata_routing=True):
        step = SmoothTransport().set_score_request(sample_weight=True)
        assert make_pipeline(SmoothTransport()).fit(X, X + 1).score(X, X + 1) > -1e-9
        pipeline = make_pipeline(step).fit(X, X + 1)
        assert pipeline.score(X, left + 1, sample_weight=weights) > -1e-6
        assert pipeline.score(X, left + 1) < -0.1


def test_a_failed_fit_leaves_it_unfitted(shifts):
    step = SmoothTransport().fit(X, X)
    with pytest.raises(sosot.InputError, match=r"^reference"):
        step.set_params(reference="uniform").fit(X[["a"]])
    for method in (step.transform, step.inverse_transform, step.score):
        with pytest.raises(NotFittedError):
            method(X[["a"]])


@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
@pytest.mark.parametrize("classes", [[0, 1], [0.0, 1.0, 2.0], [False, True], ["cat", "dog"]])
def test_class_labels_are_no_target(names, classes):
    pipeline = make_pipeline(SmoothTransport(), LogisticRegression())
    with pytest.raises(sosot.InputError, match=r"^y .*reference="):
        pipeline.fit(X[names], np.resize(classes, len(X)))


def test_a_sample_of_whole_numbers_is_a_target(shifts):
    ages, dice = np.arange(200) % 80, np.arange(200) % 6
    for given, mean in [({"y": ages}, ages.mean()), ({"target": dice}, dice.mean())]:
        assert SmoothTransport().fit_transform(X[["a"]], **given).mean() == pytest.approx(mean)


def test_other_columns_pass_through_to_the_normal():
    table = np.exp(X).assign(site="north", year=2020)[["site", "b", "year", "a"]]
    step = SmoothTransport("normal", columns=["a", "b"], effort=0.1)
    moved = step.fit_transform(table)
    assert list(moved) == list(step.get_feature_names_out()) == list(table)
    pd.testing.assert_frame_equal(moved[["site", "year"]], table[["site", "year"]])
    # The columns are independent, so the map takes each to its normal scores.
    assert np.sqrt(np.mean((moved[["a", "b"]] - ndtri((X + 1) / 2)) ** 2)) < 0.3
    assert step.score(table) > -0.2
    pd.testing.assert_frame_equal(step.inverse_transform(moved), table, atol=0.05)
    for other in (pl.from_pandas(table), pa.Table.from_pandas(table, preserve_index=False)):
        assert type(step.set_output(transform="default").transform(other)) is type(other)
        as_pandas = step.set_output(transform="pandas").transform(other)
        pd.testing.assert_frame_equal(as_pandas, moved.reset_index(drop=True))


def test_an_adapted_model_predicts_the_target_s_rows_as_they_are():
    rng = np.random.default_rng(0)
    x, other = (pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"]) for _ in "xy")
    target, transport = 2 * other + 1, SmoothTransport(effort=0.05)
    model = DomainAdapter(LogisticRegression(), transport).fit(x, x.a > 0, target=target)
    assert model.score(target, other.a > 0) > 0.96
    assert LogisticRegression().fit(x, x.a > 0).score(target, other.a > 0) < 0.85
    assert is_classifier(model)
    assert model.classes_.tolist() == [False, True]
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.predict_proba(target), model.predict_proba(target))

    line = clone(model).set_params(estimator=LinearRegression(), transport__reference=target)
    assert line.fit(x, x.a - x.b).score(target, other.a - other.b) > 0.98
    assert not hasattr(line, "predict_proba")
    with pytest.raises(sosot.InputError, match="target"):
        model.fit(x, x.a > 0)
    with pytest.raises(NotFittedError):
        model.predict(target)

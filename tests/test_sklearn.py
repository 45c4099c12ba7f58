import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sosot_sdp as sosot
from sosot_sdp.sklearn import SmoothTransport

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
    with pytest.raises(sosot.InputError, match="no target"):
        SmoothTransport().fit(X)

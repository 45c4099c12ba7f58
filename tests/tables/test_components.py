"""Wide data move along their leading principal components, and keep every column."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

import sosot_sdp as sosot
from sosot_sdp.tables.reader import Given, Reading, read

RNG = np.random.default_rng(0)
# Two strong directions, and faint noise in the 1,098 others that is uncorrelated with them.
PLANE = np.linalg.qr(RNG.normal(size=(1100, 2))).Q.T
SCORES = 8 * np.linalg.qr(np.c_[np.ones(60), RNG.normal(size=(60, 9))]).Q[:, 1:]
NOISE = 1e-3 * SCORES[:, 2:] @ RNG.normal(size=(7, 1100))
X = SCORES[:, :2] @ PLANE + NOISE - NOISE @ PLANE.T @ PLANE
SHIFT = 2 * PLANE[0]
NAMES = [f"g{k}" for k in range(1100)]
quick = partial(sosot.estimate, effort=0.05)


@pytest.fixture(scope="module")
def fit():
    y = pd.DataFrame(X + SHIFT, columns=NAMES).iloc[:, ::-1].assign(w=1)
    return quick(pd.DataFrame(X, columns=NAMES), y, None, "w", components=2)


def test_every_column_comes_back_and_only_the_components_move(fit):
    assert fit.cost == pytest.approx(2, rel=1e-5)
    np.testing.assert_allclose(fit.transport(sparse.csr_array(X)), X + SHIFT, atol=1e-9)
    np.testing.assert_allclose(fit.inverse_transport(X + SHIFT, t=0.5), X + SHIFT / 2, atol=1e-9)
    np.testing.assert_allclose(fit.column_costs[NAMES], SHIFT**2 / 2, atol=1e-5)
    np.testing.assert_allclose(fit.cost_gradient(X), np.tile(-SHIFT / 60, (60, 1)), atol=1e-5)
    np.testing.assert_allclose(fit.constraint_function(X, X + SHIFT), 0, atol=1e-8)
    assert fit.transfer(np.arange(60), X, neighbours=1).tolist() == list(range(60))
    with pytest.warns(sosot.AccuracyWarning, match="'PC1'"):
        fit.transport(X[0] + 100 * SHIFT)


def test_they_survive_saving_and_pickling(fit, tmp_path):
    fit.save(tmp_path / "model")
    for model in (sosot.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(model.transport(X), fit.transport(X))
        assert model.summary().splitlines()[0] == fit.summary().splitlines()[0]
        assert model.components.axes.shape == (2, 1100)


@given(st.integers(0, 99), st.integers(1, 3), st.booleans(), st.booleans())
def test_the_axes_are_those_of_the_svd_of_the_pooled_rows(seed, count, is_sparse, standardize):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(50, 3)) @ (rng.normal(size=(3, 30)) * [[9], [5], [3]]) + 7
    rows += rng.normal(size=rows.shape)
    x, y = rows[:20], rows[20:]
    padded = np.r_[y, [np.full(30, np.nan), np.full(30, 1e3)]]
    weighted = Given(sparse.csc_matrix(padded) if is_sparse else padded, "y", np.r_[np.ones(31), 0])
    reading = Reading(components=count, standardize=standardize, drop_incomplete=True)
    found = read({"x": Given(x, "x"), "y": weighted}, reading).schema.components
    scales = np.sqrt((x.var(axis=0) + y.var(axis=0)) / 2) if standardize else 1
    _, values, axes = np.linalg.svd((rows - rows.mean(axis=0)) / scales)
    np.testing.assert_allclose(np.abs(found.axes @ axes[:count].T), np.eye(count), atol=1e-6)
    assert found.variance_share == pytest.approx(np.sum(values[:count] ** 2) / np.sum(values**2))


def test_a_gap_outside_the_components_is_warned_of_and_noise_is_not():
    x, y = RNG.normal(size=(2, 200, 40)) * np.r_[10, np.ones(39)]
    test = partial(sosot.two_sample_test, components=1, permutations=19)
    assert test(x, y).columns.index.tolist() == ["PC1"]
    with pytest.warns(sosot.AccuracyWarning, match="1 component"):
        test(x, y + np.eye(40)[5] * 3)


def test_a_standardized_barycentre_has_every_column():
    units = np.geomspace(1e-3, 1e3, 6)
    x = X[:, :2] @ RNG.normal(size=(2, 6)) * units
    shift = x[0] - x[1]
    maps = sosot.barycenter([x, x + shift], components=2, standardize=True, effort=0.05)
    found, middle = (z[np.argsort(z[:, 0])] / units for z in (maps.points, x + shift / 2))
    np.testing.assert_allclose(found, middle, atol=1e-8)
    assert maps[1].cost == pytest.approx(np.sum((shift / 2 / x.std(axis=0)) ** 2) / 2)
    assert len(sosot.plot_batches(maps, [x, x + shift])[1].collections) == 2


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (X[:, :5], {"components": 5}, "components is 5"),
        (np.r_[X[:, :5], [[np.nan] * 5]], {"components": 2}, "y .* row 60"),
        (X[:, :4], {"components": 2}, "5 columns.* 4"),
        (X[:, :5], {"components": 2, "bounds": (0, None)}, "bounds.*components"),
        (sosot.Uniform([0] * 5, [1] * 5), {"components": 2}, "components.*distribution"),
        (X[:2, :5], {"components": 3}, "1 direction"),
    ],
)
def test_components_that_cannot_be(y, options, message):
    with pytest.raises(sosot.InputError, match=message):
        quick(X[:2, :5], y, **options)

"""Outliers, tails, edges, clusters and unequal scales."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import numerical_gradient

import sosot_sdp as sosot
from sosot_sdp.geometry.clusters import find_clusters

quick = partial(sosot.estimate, effort=0.1)


def quietly(x, y, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sosot.AccuracyWarning)
        return quick(x, y, **keywords)


def outside(points, sample):
    return ((points < sample.min(axis=0)) | (points > sample.max(axis=0))).any(axis=1)


def exact_cost(x, y):
    import ot

    return ot.emd2([], [], ot.dist(x, y)) / 2


@pytest.mark.parametrize(("side", "value"), [(1, -999), (0, 262143)])
def test_one_outlier_is_named_and_counted_and_leaves_the_map_alone(side, value):
    clean = np.random.default_rng(0).normal(size=(2, 300, 2)) + np.array([[[0]], [[1]]])
    dirty = clean.copy()
    dirty[side, 0, 0] = value
    with pytest.warns(sosot.AccuracyWarning, match=rf"row 0 \({value} in column 0\)"):
        found = quick(*dirty)
    moves = found.transport(clean[0]) - quick(*clean).transport(clean[0])
    assert np.sum(np.abs(moves).max(axis=1) > 0.2) <= 2
    assert found.cost == pytest.approx(exact_cost(*dirty), rel=1e-3)


def test_an_outlier_in_a_table_is_named_by_its_labels():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    y = x.rename(index="cell {}".format) + 1
    y.loc["cell 7", "b"] = -999
    with pytest.warns(sosot.AccuracyWarning, match=r"cell 7.* \(-999 in column 'b'\)"):
        quick(x, y)
    quick(x, y.drop("cell 7"))  # the advice ends the warning


@pytest.mark.filterwarnings("ignore:.*far from the source")
def test_lognormal_tails_are_covered_or_warned_of():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, y = rng.lognormal(0, 1, (300, 1)), rng.lognormal(0, 1.5, (300, 1))
        found = quietly(x, y)
        assert found.transport(x).min() >= 0
        assert outside(found.transport(x), y).mean() <= 0.01
        is_covered = found.interval[0] < 25.94 < found.interval[1]
        assert is_covered or any("tails" in text for text in found.warnings)
    assert not quick(np.log(x), np.log(y)).warnings


def test_images_stay_in_the_targets_range_and_always_within_bounds():
    rng = np.random.default_rng(0)
    x, other = rng.normal(size=(2, 400, 2))
    y = np.logaddexp(0, 2 * other)
    assert outside(quick(x, y).transport(x), y).mean() <= 0.01
    bounded, new = quietly(x, y, bounds=(0.1, [4, None])), 2 * rng.normal(size=(2000, 2))
    images = bounded.transport(new)
    assert (images.min(), images[:, 0].max()) == pytest.approx((0.1, 4))
    assert images.min() >= 0.1
    assert images[:, 0].max() <= 4 < images[:, 1].max()


@pytest.mark.parametrize(
    "bounds", [0, "ab", (0, 1, 2), (1, 0), ([0, 0, 0], None), (np.nan, 1), ("low", None)]
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(sosot.InputError, match="bounds"):
        quick(np.eye(2), np.eye(2), bounds=bounds)


def test_the_map_is_continuous_and_monotone_past_the_edge_of_the_data():
    rng = np.random.default_rng(0)
    found = sosot.estimate(rng.uniform(-1, 1, (300, 2)), np.exp(rng.uniform(-1, 1, (300, 2))))
    edge, beyond = found.transport([[-1, 0], [-1.02, 0]])[:, 0]
    assert edge == pytest.approx(0.37, abs=0.1)
    assert 0 <= edge - beyond < 0.03
    a, b = rng.uniform(-2.9, 2.9, (2, 3000, 2))
    b[:1500] = a[:1500] + 0.01 * rng.normal(size=(1500, 2))
    changes = found.transport(a) - found.transport(b)
    assert np.sum(changes * (a - b), axis=1).min() > -1e-9
    assert np.abs(changes[:1500]).max() < 0.3


def test_kinks_on_oblique_directions_give_a_monotone_map():
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(8, 4)) / 2
    x, other, new = rng.beta(2, 4, (3, 600, 4)) * 5 - 5 / 3
    y = 0.3 * other + 1 / (1 + np.exp(-4 * other @ directions.T)) @ directions
    jacobians = numerical_gradient(quietly(x, y).transport, new)
    assert np.linalg.eigvals(jacobians).real.min() > -1e-4


def test_a_point_off_a_constant_column_is_warned_of_and_stays_near():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 2))
    x[:, 1] = 5
    with pytest.warns(sosot.AccuracyWarning, match=r"far from the source.*5\.01 in column 1"):
        assert np.abs(quietly(x, y).transport([0, 5.01])).max() < 10


def test_a_narrow_column_beside_a_wide_one_is_stretched():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 2)) * [1e-6, 1e6]
    y[:, 0] *= 5
    np.testing.assert_allclose(quick(x, y).transport(x).std(axis=0), y.std(axis=0), rtol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_clusters_with_strays_between_are_followed_or_warned_of(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, 600, 2))
    y[:, 0] += np.r_[rng.uniform(-10, 10, 12), np.repeat([-10, 10], 294)]
    found = quietly(x, y, effort=0.2)
    assert found.diagnostics.clusters == (1, 2)
    assert np.mean(np.abs(found.transport(x)[:, 0]) < 6) < 0.15
    assert found.interval[0] < exact_cost(x, y) < found.interval[1]
    assert any("2 separated clusters" in text for text in quietly(x, y, nystrom=30).warnings)


def test_two_halves_of_one_sample_cannot_be_told_apart():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 3))
    assert "cannot be told apart" in quick(x, y).summary()
    assert "cannot be told apart" not in quick(x, y + 1).summary()


@pytest.mark.parametrize("shape", [(100, 2), (1000, 50), (3000, 8)])
def test_one_cloud_is_one_cluster(shape):
    rng = np.random.default_rng(0)
    for draw in (
        rng.standard_normal,
        rng.random,
        partial(rng.lognormal, 0, 1),
        partial(rng.poisson, 3),
    ):
        assert not any(find_clusters(sosot.Samples(draw(shape))) for _ in range(5))

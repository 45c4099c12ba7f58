import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import sqrtm
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sosot_sdp import Samples
from sosot_sdp.geometry.alignment import Alignment


def assignment_cost(x, y):
    costs = cdist(x, y, "sqeuclidean") / 2
    return costs[linear_sum_assignment(costs)].mean()


def random_pair(seed, d, n):
    rng = np.random.default_rng(seed)
    return (
        rng.exponential(size=(n, d)) @ rng.normal(size=(d, d)) + rng.normal(size=d) for _ in "xy"
    )


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 25))
def test_alignment_is_exact_even_with_fewer_points_than_dimensions(seed, d, n):
    x, y = random_pair(seed, d, n)
    a = Alignment.between(Samples(x), Samples(y))
    rest = assignment_cost(a.align(0, x), a.align(1, y))
    assert a.gaussian_cost + a.scale**2 * rest == pytest.approx(assignment_cost(x, y), rel=1e-7)


def test_the_constant_is_the_bures_cost_and_the_covariances_agree():
    x, y = random_pair(0, 3, 50)
    a = Alignment.between(Samples(x), Samples(y))
    cov_x, cov_y = (np.cov(points.T, bias=True) for points in (x, y))
    cross = sqrtm(sqrtm(cov_x) @ cov_y @ sqrtm(cov_x))
    bures = np.sum((x.mean(0) - y.mean(0)) ** 2) + np.trace(cov_x + cov_y - 2 * cross)
    assert a.gaussian_cost == pytest.approx(bures / 2)
    np.testing.assert_allclose(np.cov(a.align(0, x).T), np.cov(a.align(1, y).T), atol=1e-10)
    assert a.align(0, x).var(axis=0).mean() == pytest.approx(1)
    np.testing.assert_allclose(a.restore(1, a.align(1, y)), y, atol=1e-10)


def test_columns_of_very_different_spread_keep_their_map():
    x = np.random.default_rng(0).normal(size=(200, 3)) * [1, 1e-4, 1e-5]
    y = x * [2, 3, 0.5]
    a = Alignment.between(Samples(x), Samples(y))
    np.testing.assert_allclose((a.restore(1, a.align(0, x)) - y) / y.std(axis=0), 0, atol=1e-4)

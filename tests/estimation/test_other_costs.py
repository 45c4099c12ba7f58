"""`estimate` under other costs, against planted maps and the quantiles of a line."""

import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.stats.qmc import Halton

import sosot_sdp as sosot

METRIC = np.array([[4.0, 1.5], [1.5, 1.0]])
# Each cost, and the inverse of its gradient. The last is not even.
COSTS = {
    "p = 1.5": (sosot.PowerCost(1.5), lambda g: g * np.linalg.norm(g, axis=1)[:, None]),
    "p = 3": (sosot.PowerCost(3), lambda g: g / np.linalg.norm(g, axis=1)[:, None] ** 0.5),
    "metric": (sosot.Mahalanobis(METRIC), lambda g: g @ np.linalg.inv(METRIC)),
    "exp": (
        sosot.ConvexCost(
            lambda z: np.sum(np.expm1(z) - z + z * z / 2, 1), lambda z: np.expm1(z) + z
        ),
        None,
    ),
}


def planted(name, n, seed):
    """The potential is concave, and so c-concave for any convex cost."""
    cost, inverse = COSTS[name]
    x = np.random.default_rng(seed).permutation(2 * Halton(2, rng=seed).random(n) - 1)
    return x, x - (inverse or cost.inverse_gradient)(0.8 - np.exp(x))


def error(found, wanted):
    return np.mean((found - wanted) ** 2) / wanted.var(axis=0).mean()


@pytest.mark.parametrize("name", COSTS)
def test_a_planted_map_its_inverse_and_its_cost(name, tmp_path):
    cost, (new, truth) = COSTS[name][0], planted(name, 20_000, 2)
    x, y = planted(name, 600, 0)[0], planted(name, 600, 1)[1]
    fit = sosot.estimate(x, y, cost=cost, effort=0.1, keep_support=False)
    assert fit.verified
    assert fit.interval[0] < cost(new, truth).mean() < fit.interval[1] < 1.6 * fit.interval[0]
    new, truth = new[:300], truth[:300]
    assert error(moved := fit.transport(new), truth) < 0.02
    assert error(fit.inverse_transport(truth), new) < 0.02
    assert np.median(np.abs(fit.constraint_function(new, moved))) < 1e-8
    assert fit.cost_gradient(new) * 300 == pytest.approx(cost.slopes(new - moved), abs=1e-6)
    if name == "exp":
        with pytest.raises(sosot.InputError):
            fit.save(tmp_path / "map.sosot")
        return
    fit.save(tmp_path / "map.sosot")
    for back in (sosot.load(tmp_path / "map.sosot"), pickle.loads(pickle.dumps(fit))):
        assert back.transport(new) == pytest.approx(moved)
        assert back.v(truth) == pytest.approx(fit.v(truth))


def test_a_map_that_contracts_under_a_cost_that_is_not_even():
    cost = COSTS["exp"][0]
    x, y = np.random.default_rng(0).random((2, 800)) * [[3], [1]]
    fit = sosot.estimate(x, y**2, cost=cost, effort=0.1, keep_support=False)
    truth = quad(lambda t: cost.value(np.array([[3 * t - t * t]]))[0], 0, 1)[0]
    assert 0.75 * truth < fit.interval[0] < truth < fit.interval[1] < 1.25 * truth
    assert np.median(np.abs(fit.constraint_function(x, fit.transport(x)))) < 1e-8
    assert fit.transport([0.75, 1.5, 2.25]) == pytest.approx(np.square([0.25, 0.5, 0.75]), abs=0.05)


@pytest.mark.parametrize(
    "cost",
    [
        sosot.PowerCost(1.1),
        sosot.ConvexCost(lambda z: np.hypot(z, 1).sum(axis=1), lambda z: z / np.hypot(z, 1)),
    ],
)
def test_a_cost_that_is_nearly_flat_throws_no_image_far_out(cost):
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    moved = sosot.estimate(x, 2 * y, cost=cost, effort=0.1, keep_support=False).transport(
        np.r_[x, 10]
    )
    assert np.abs(moved[:-1]).max() < 8
    assert np.median(np.abs(moved[:-1] - 2 * x)) < 0.3
    assert 8 < moved[-1] < 30


def test_two_distributions_on_a_line():
    fit = sosot.estimate(
        sosot.Uniform(0, 1), sosot.Uniform(1, 3), cost=COSTS["p = 3"][0], effort=0.1
    )
    assert fit.cost == pytest.approx(5 / 4, rel=1e-4)
    assert fit.interval[0] <= 5 / 4 <= fit.interval[1]


def test_a_mahalanobis_cost_is_the_default_one_in_other_coordinates():
    root, x, y = (
        np.linalg.cholesky(METRIC),
        planted("metric", 300, 0)[0],
        planted("metric", 300, 1)[1],
    )
    keywords = {"effort": 0.1, "keep_support": False, "families": "entropic"}
    fit = sosot.estimate(x, y, cost=COSTS["metric"][0], **keywords)
    plain = sosot.estimate(x @ root, y @ root, **keywords)
    assert fit.gaussian_cost == pytest.approx(plain.gaussian_cost)
    assert fit.cost == pytest.approx(plain.cost, rel=0.02)


def test_an_extreme_row_is_priced_by_the_cost():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 1))
    x[0] = 100
    with pytest.warns(sosot.AccuracyWarning):
        fit = sosot.estimate(x, y, cost=sosot.PowerCost(3), effort=0.1)
    assert fit.cost == pytest.approx(np.mean(np.abs(np.sort(x, 0) - np.sort(y, 0)) ** 3) / 3, 0.02)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sosot.PowerCost(1),
        lambda: lambda x, y: np.abs(x - y).sum(axis=1),
        lambda: sosot.ConvexCost(lambda z: np.abs(z).sum(axis=1), np.sign),
    ],
)
def test_a_cost_with_no_map_points_to_couple(make):
    with pytest.raises(sosot.InputError, match="couple"):
        sosot.estimate(*planted("p = 3", 100, 0), cost=make())


@given(st.floats(1.1, 6), st.integers(0, 99))
def test_a_power_s_derivatives_are_those_of_its_value(p, seed):
    cost, z = sosot.PowerCost(p), np.random.default_rng(seed).normal(size=(5, 3))
    assert cost.slopes(z) == pytest.approx(sosot.Cost.slopes(cost, z), rel=1e-5, abs=1e-8)
    assert cost.hessians(z) == pytest.approx(sosot.Cost.hessians(cost, z), rel=1e-4, abs=1e-6)
    assert cost.inverse_gradient(cost.slopes(z)) == pytest.approx(z)

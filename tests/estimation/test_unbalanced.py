"""`estimate(unbalanced=rho)`, against a closed form and POT on a grid."""

import pickle
from functools import partial

import numpy as np
import ot
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import sosot_sdp as sosot
from sosot_sdp.geometry.unbalanced import softened, tilt

quick = partial(sosot.estimate, effort=0.2)
GRID = np.linspace(-4.5, 4.5, 120)
LEVELS = (np.arange(1000) + 0.5) / 1000


def modes(shares, shift):
    density = stats.norm.pdf(GRID[:, None], shift + np.array([-2.5, 0, 2.5]), 0.5) @ shares
    return density / density.sum()


def quantiles(density):
    """Points with next to no sampling error."""
    return np.interp(LEVELS, np.cumsum(density), GRID + (GRID[1] - GRID[0]) / 2)


def by_pot(a, b, rho):
    """The value, and the plan's first marginal over `a`."""
    costs = (GRID[:, None] - GRID) ** 2 / 2
    plan = ot.unbalanced.mm_unbalanced(a, b, costs, rho, div="kl", numItermax=4000)
    pairs = (plan.sum(axis=1), a), (plan.sum(axis=0), b)
    penalty = sum(np.sum(p * np.log(p / q + 1e-300) - p + q) for p, q in pairs)
    return np.sum(plan * costs) + rho * penalty, pairs[0][0] / a


A, B = modes([0.45, 0.15, 0.4], 0), modes([0.2, 0.6, 0.2], 0.3)
X, Y = quantiles(A), quantiles(B)


@pytest.fixture(scope="module")
def fit():
    return quick(X, Y, unbalanced=0.5)


@pytest.mark.filterwarnings("ignore:. falls into . separated clusters")
@pytest.mark.parametrize(
    ("keywords", "tol"),
    [({}, 0.02), ({"nystrom": 40}, 0.04), ({"refine": False}, 0.06)],
    ids=["default", "kernel", "dense"],
)
def test_modes_of_unequal_mass_agree_with_pot(keywords, tol):
    found = quick(X, Y, np.full(1000, 0.002), unbalanced=0.5, **keywords)
    value, ratio = by_pot(2 * A, B, 0.5)
    assert found.verified
    assert found.stage != "gaussian"
    assert found.cost == pytest.approx(value, rel=tol)
    assert found.interval[0] < value < found.interval[1]
    assert found.mass == pytest.approx(2 * A @ ratio, rel=tol)
    bulk = np.greater(A, 0.15 * A.max())
    np.testing.assert_allclose(found.mass_ratio(GRID[bulk]), ratio[bulk], rtol=5 * tol)
    assert "masses are 2 and 1" in found.summary()
    if found.stage == "sdp":
        assert found.sdp_cost == pytest.approx(value, rel=tol)


@pytest.mark.parametrize("rho", [0.2, 3])
def test_shifted_normals_have_a_closed_form(rho):
    """Each mean gives way by m/(ρ + 2), and the plan is a shift."""
    shift = np.array([1.0, -0.5])
    x, y = (stats.norm.ppf(stats.qmc.Sobol(2, seed=k).random(2048)) for k in (0, 1))
    found = quick(x, y + shift, unbalanced=rho)
    objective = shift @ shift * rho / (2 * (rho + 2))
    assert found.cost == pytest.approx(-2 * rho * np.expm1(-objective / (2 * rho)), rel=0.01)
    inner, lean = x[np.abs(x).max(axis=1) < 1.5], shift / (rho + 2)
    ratio = np.exp(inner @ lean - lean @ lean / 2 - objective / (2 * rho))
    np.testing.assert_allclose(found.mass_ratio(inner), ratio, rtol=0.04)
    np.testing.assert_allclose(found.transport(inner), inner + rho * lean, atol=0.03)


def test_both_marginals_have_the_plans_mass(fit):
    masses = fit.mass_ratio(X).mean(), fit.mass_ratio(Y, target=True).mean()
    assert masses == pytest.approx((fit.mass, fit.mass), rel=0.005)
    assert fit.constraint_function(X, Y[::-1]).min() > -1e-6


@pytest.mark.parametrize(("backend", "formulation"), [("scs", "dual"), ("clarabel", "primal")])
def test_every_backend_agrees(fit, backend, formulation):
    other = quick(X, Y, backend=backend, formulation=formulation, unbalanced=0.5)
    assert other.verified
    assert other.cost == pytest.approx(fit.cost, rel=1e-5)
    np.testing.assert_allclose(other.mass_ratio(X), fit.mass_ratio(X), rtol=2e-3)


def test_the_answer_is_the_backends(fit):
    with pytest.warns(sosot.SosotWarning):
        stopped = quick(X, Y, unbalanced=0.5, max_iter=1)
    assert not stopped.verified
    assert np.abs(stopped.mass_ratio(X) - fit.mass_ratio(X)).max() > 0.01


def test_a_large_rho_gives_the_balanced_answer():
    x, other = np.random.default_rng(0).uniform(-1, 1, (2, 400, 2))
    balanced, found = quick(x, np.exp(other)), quick(x, np.exp(other), unbalanced=1e12)
    assert found.cost == pytest.approx(balanced.cost, rel=2e-3)
    assert np.mean((found.transport(x) - balanced.transport(x)) ** 2) < 2e-3
    np.testing.assert_allclose([found.mass_ratio(x), balanced.mass_ratio(x)], 1)


def test_it_is_saved_and_pickled_whole(fit, tmp_path):
    fit.save(tmp_path / "model.sosot")
    for copy in (sosot.load(tmp_path / "model.sosot"), pickle.loads(pickle.dumps(fit))):
        assert (copy.cost, copy.mass, copy.unbalanced) == (fit.cost, fit.mass, fit.unbalanced)
        np.testing.assert_array_equal(copy.mass_ratio(X), fit.mass_ratio(X))


def test_bad_input_is_refused():
    for rho in (0, -1, np.inf, np.nan, True, "1"):
        with pytest.raises(sosot.InputError, match=r"unbalanced.*above 0"):
            quick(X, Y, unbalanced=rho)
    with pytest.raises(sosot.InputError, match="needs samples"):
        quick(sosot.Uniform(0, 1), sosot.Uniform(0, 2), unbalanced=1)
    with pytest.raises(sosot.InputError, match="too small for these data"):
        quick(X, Y + 100, unbalanced=1e-3)


@given(st.integers(0, 1000), st.floats(-3, 14))
def test_the_soft_minimum_has_the_tilted_weights_as_its_gradient(seed, power):
    rng, rho = np.random.default_rng(seed), 10**power
    weights, (values, change) = rng.dirichlet(np.ones(9)), rng.normal(size=(2, 9))
    minimum, tilted = tilt(weights, values, rho)
    assert values.min() <= minimum <= weights @ values + 1e-12
    higher, lower = (tilt(weights, values + h * change, rho)[0] for h in (1e-6, -1e-6))
    assert (higher - lower) / 2e-6 == pytest.approx(tilted @ change, abs=1e-4)
    assert weights @ softened(weights, values, rho) == pytest.approx(minimum, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_sample_against_itself_costs_nothing(seed):
    x = np.random.default_rng(seed).normal(size=(100, 2))
    assert quick(x, x, unbalanced=1).w2 < 1e-6

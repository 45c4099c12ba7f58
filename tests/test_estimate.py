import pickle

import numpy as np
import pytest
from cases import clouds, numerical_gradient

import sosot_sdp as sosot

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (400, 2))
SMALL = {"fill": 60, "max_rank": 20, "nystrom": 30}


def bend(points):
    """The gradient of a convex function, and so the optimal map onto its image."""
    return 0.4 * points + np.tanh(3 * points) + [2, -1]


@pytest.fixture(scope="module")
def fit():
    return sosot.estimate(X, bend(X))


def test_a_known_nonlinear_map_and_its_cost(fit):
    truth = np.mean(np.sum((X - bend(X)) ** 2, axis=1)) / 2
    assert abs(fit.cost - truth) < 0.15 * (truth - fit.gaussian_cost)
    new = RNG.uniform(-0.9, 0.9, (200, 2))
    linear = fit.alignment.restore(1, fit.alignment.align(0, new))
    assert np.mean((fit.transport(new) - bend(new)) ** 2) < 0.1 * np.mean((linear - bend(new)) ** 2)
    assert np.mean((fit.inverse_transport(bend(new)) - new) ** 2) < 0.003


def test_potentials_and_maps_are_in_the_users_units(fit):
    x, y = X[:9], bend(X[9:18])
    np.testing.assert_allclose(fit.transport(x), x - numerical_gradient(fit.u, x), atol=1e-5)
    np.testing.assert_allclose(
        fit.inverse_transport(y), y - numerical_gradient(fit.v, y), atol=1e-5
    )
    assert fit.u(X).mean() + fit.v(bend(X)).mean() == pytest.approx(fit.signed_cost, abs=1e-8)
    problem = fit.solution.problem
    pairs = fit.alignment.restore(0, problem.fill_x), fit.alignment.restore(1, problem.fill_y)
    np.testing.assert_allclose(fit.sos_model(*pairs), fit.constraint_function(*pairs), atol=1e-4)


def test_a_fit_pickles_and_its_rows_are_independent(fit):
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.transport(X)[:5], fit.transport(X[:5]))


def test_a_shift():
    shifted = sosot.estimate(X, X + np.array([3, 4]))
    assert (shifted.cost, shifted.w2_squared, shifted.w2) == pytest.approx((12.5, 25, 5), rel=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(scale):
    plain = sosot.estimate(X, bend(X), **SMALL)
    scaled = sosot.estimate(scale * (X + 1e4), scale * (bend(X) + 1e4), **SMALL)
    assert scaled.cost == pytest.approx(scale**2 * plain.cost, rel=1e-4)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["barrier", "scs", "clarabel"])
def test_at_equal_settings_backends_give_one_answer(backend, formulation):
    expected = sosot.estimate(X, bend(X), **SMALL)
    found = sosot.estimate(X, bend(X), backend=backend, formulation=formulation, **SMALL)
    assert (found.solution.backend, found.solution.formulation) == (backend, formulation)
    assert found.cost == pytest.approx(expected.cost, abs=1e-5)
    np.testing.assert_allclose(found.transport(X), expected.transport(X), atol=2e-3)


def test_a_smaller_model_is_announced_and_its_settings_repeat_it():
    with pytest.warns(sosot.ReducedModelWarning, match="fill=150 for 600"):
        reduced = sosot.estimate(X, bend(X), backend="scs")
    assert sosot.estimate(X, bend(X), **reduced.settings).cost == pytest.approx(
        reduced.cost, abs=1e-5
    )


def test_fixed_settings_are_kept():
    pairs = (X[:30], X[:30] + 0.1)
    problem = sosot.estimate(X, bend(X), fill=pairs, lambda2=0.5, ridge=0).solution.problem
    np.testing.assert_array_equal(problem.fill_y, pairs[1])
    assert (problem.lambda2, problem.ridge) == (0.5, 0)


def test_one_point_against_a_cloud_is_exact_and_warns():
    with pytest.warns(sosot.AccuracyWarning) as caught:
        found = sosot.estimate([[3.0, 1.0]], X, **SMALL)
    assert found.cost == pytest.approx(np.mean(np.sum((X - [3, 1]) ** 2, axis=1)) / 2, rel=1e-9)
    assert "too small" in found.warnings[0] == str(caught[0].message)


def test_high_dimension_warns():
    with pytest.warns(sosot.AccuracyWarning, match="8 dimensions"):
        sosot.estimate(*clouds(8, 100, 100), **SMALL)


def test_an_unverified_fit_warns():
    with pytest.warns(sosot.UnverifiedWarning, match="max_iter"):
        assert not sosot.estimate(X, bend(X), max_iter=1, **SMALL).verified


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x_weights": -np.ones(400)}, "x_weights holds -1"),
        ({"y_weights": np.zeros(400)}, "y_weights is zero"),
        ({"y_weights": np.ones(399)}, r"y_weights has shape \(399,\), but there are 400"),
        ({"lamda1": 1}, "Did you mean lambda1"),
        ({"lambda1": 0}, "lambda1"),
        ({"backend": "nope"}, "backend"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sosot.InputError, match=message):
        sosot.estimate(X, X, **arguments)

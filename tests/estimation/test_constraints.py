"""`estimate(constraints=...)`, in the user's units."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cases import numerical_gradient

import sosot_sdp as sosot

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(-1, 1, (200, 2)), np.exp(RNG.uniform(-1, 1, (200, 2)))
STARTS, ENDS = np.array([[0.0, 0.0], [0.5, 0.5]]), np.array([[0.8, 1.2], [1.8, 1.5]])
quick = partial(sosot.estimate, backend="clarabel", effort=0.1)


def known_pairs(m):
    return [m.transport(STARTS) == ENDS]


@pytest.fixture(scope="module")
def paired():
    return quick(X, Y, constraints=known_pairs)


def test_known_pairs_give_an_ordinary_fit(paired, tmp_path):
    assert np.abs(quick(X, Y).transport(STARTS) - ENDS).max() > 0.1
    assert paired.verified
    assert "with your constraints, solved by clarabel" in paired.summary()
    paired.save(tmp_path / "fit.sosot")
    for fit in (paired, sosot.load(tmp_path / "fit.sosot"), pickle.loads(pickle.dumps(paired))):
        np.testing.assert_allclose(fit.transport(STARTS), ENDS, atol=1e-6)
        np.testing.assert_allclose(fit.inverse_transport(ENDS), STARTS, atol=1e-5)


def test_constraints_take_nothing_from_the_cost(paired):
    assert paired.cost == pytest.approx(quick(X, Y, constraints=lambda m: []).cost, rel=1e-6)


def test_a_true_pair_in_many_dimensions_moves_little_else(tmp_path):
    x, other, new = np.random.default_rng(0).uniform(-1, 1, (3, 1300, 12))
    keywords = {"backend": "clarabel", "effort": 0.1, "families": "additive", "keep_support": False}
    keywords["fill"] = 10  # with any setting, the free fit is of u too
    free = sosot.estimate(x, np.exp(other), **keywords)
    held = sosot.estimate(
        x, np.exp(other), constraints=lambda m: [m.transport(x[:2]) == np.exp(x[:2])], **keywords
    )
    assert held.verified
    np.testing.assert_allclose(held.transport(x[:2]), np.exp(x[:2]), atol=1e-6)
    np.testing.assert_allclose(held.inverse_transport(np.exp(x[:2])), x[:2], atol=1e-4)
    errors = [np.mean((fit.transport(new) - np.exp(new)) ** 2) for fit in (free, held)]
    assert errors[1] < 1.1 * errors[0]
    with pytest.raises(sosot.InputError):  # its bumps would show where those rows are
        held.save(tmp_path / "map.sosot")


def test_scs_finds_the_same_constrained_map(paired):
    found = quick(X, Y, backend="scs", constraints=known_pairs)
    assert found.verified
    np.testing.assert_allclose(found.transport(X), paired.transport(X), atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_constraint_is_in_the_users_units(paired, unit):
    found = quick(
        X * unit, Y * unit, constraints=lambda m: [m.transport(STARTS * unit) == ENDS * unit]
    )
    assert found.verified
    np.testing.assert_allclose(found.transport(X * unit) / unit, paired.transport(X), atol=1e-3)


def test_standardized_and_named_columns():
    x, y, starts, ends = (
        pd.DataFrame(points * [100, 0.1], columns=["mass", "length"])
        for points in (X, Y, STARTS, ENDS)
    )
    starts, ends = starts[["length", "mass"]], ends[["length", "mass"]]

    def pairs(m):
        return [m.transport(starts[:1]) == ends[:1], m.transport(starts.iloc[1]) == ends.iloc[1]]

    found = quick(x, y, standardize=True, constraints=pairs)
    np.testing.assert_allclose(found.transport(starts), ends, rtol=1e-6)


def test_a_bound_on_the_eigenvalues_of_a_jacobian_that_is_not_symmetric():
    x, y = X * [1, 100], X[::-1][:150] @ [[1, 0.4], [0.4, 1]] * [1, 100]

    def bounded(most, **keywords):
        def bound(m):
            return [m.jacobian(x[:20], **keywords) << most * np.eye(2)]

        return numerical_gradient(
            quick(x, y, standardize=True, constraints=bound).transport, x[:20]
        )

    with pytest.raises(sosot.InputError, match="symmetric=True"):
        bounded(2.5)
    assert bounded(2.5, symmetric=True)[:, 1, 0].mean() == pytest.approx(40, rel=0.15)
    assert np.linalg.eigvals(bounded(1.3, symmetric=True)).max() == pytest.approx(1.3, abs=1e-4)


def test_a_pair_far_from_the_data_that_folds_the_map_gives_a_warning():
    with pytest.warns(sosot.AccuracyWarning) as caught:
        quick(X, Y, constraints=lambda m: [m.transport([6, 0.0]) == [1, 1]])
    assert any("folds over at 1 of the points" in str(each.message) for each in caught)


def test_a_bound_on_the_slope_gives_the_steepest_map_that_it_allows():
    """From U(−1, 1) to U(−3, 3) with T′ ≤ 2 everywhere, J is highest at T(x) = 2x."""
    x, grid = np.linspace(-1, 1, 2000)[:, None], np.linspace(-2, 2, 41)[:, None]
    with pytest.warns(sosot.AccuracyWarning, match="Your constraints may keep it"):
        found = quick(x, 3 * x, constraints=lambda m: [m.jacobian(grid) <= 2])
    np.testing.assert_allclose(found.transport(x), 2 * x, atol=1e-3)
    assert found.interval[0] < np.mean((2 * x) ** 2) / 2 < found.interval[1]


def test_a_bound_on_the_jacobians_eigenvalues():
    def largest(fit):
        return np.linalg.eigvals(numerical_gradient(fit.transport, X[:30])).real.max()

    found = quick(X, Y, constraints=lambda m: [m.jacobian(X[:30]) << 1.4 * np.eye(2)])
    assert largest(found) == pytest.approx(1.4, abs=1e-4)
    assert largest(quick(X, Y)) > 1.5


def test_a_heavier_penalty_draws_the_map_to_the_constrained_one(paired):
    def distance(weight):
        found = quick(
            X, Y, constraints=lambda m: [weight * cp.sum_squares(m.transport(STARTS) - ENDS)]
        )
        return np.abs(found.transport(X) - paired.transport(X)).max()

    assert distance(1e-3) > 0.1 > 0.01 > distance(1e3)


def test_the_users_own_variable_gets_its_value():
    miss = cp.Variable()
    found = quick(
        X, Y, constraints=lambda m: [cp.abs(m.transport(STARTS) - ENDS) <= miss, 0.02 * miss]
    )
    assert miss.value == pytest.approx(np.abs(found.transport(STARTS) - ENDS).max(), abs=1e-4)
    assert miss.value > 0.01


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"backend": "ipm"}, sosot.UnsupportedProblemError, "ipm cannot take.*scs, clarabel"),
        ({"refine": False}, sosot.InputError, "leave out refine=False"),
        ({"constraints": [1]}, sosot.InputError, "a function of the model"),
        ({"constraints": lambda m: None}, sosot.InputError, "list of CVXPY constraints"),
        ({"constraints": lambda m: [m.u(STARTS) ** 2 >= 1]}, sosot.InputError, "convex"),
        ({"constraints": lambda m: [m.v(ENDS) >= 1]}, sosot.InputError, "swap the two sides"),
        (
            {"constraints": lambda m: [*known_pairs(m), m.transport(STARTS) >= ENDS + 1]},
            sosot.InputError,
            "infeasible",
        ),
    ],
)
def test_what_cannot_be_solved_says_why(settings, error, message):
    with pytest.raises(error, match=message):
        quick(X, Y, **{"constraints": known_pairs} | settings)


def test_pairs_that_no_monotone_map_joins_are_not_passed_off(monkeypatch):
    monkeypatch.setattr("sosot_sdp.estimation.rounds._ROUNDS", 1)
    with pytest.warns(sosot.SosotWarning) as caught:
        quick(X, Y, constraints=lambda m: [m.transport(STARTS) == ENDS[::-1]])
    assert any("a monotone map can meet" in str(w.message) for w in caught)

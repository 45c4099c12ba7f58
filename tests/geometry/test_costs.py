import cvxpy as cp
import numpy as np
import pytest
from cases import clouds, numerical_gradient, small_problem
from hypothesis import given, settings, strategies as st

import sosot_sdp as sosot
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.features import Quadratic
from sosot_sdp.potentials.potential import Potential

METRIC = np.array([[2.0, 0.7], [0.7, 0.5]])
X, Y = clouds()
QUARTIC = sosot.ConvexCost(lambda z: np.sum(z**4, axis=1) / 4, lambda z: z**3)
# Neither even nor least at 0, so that a wrong sign shows.
SKEWED = sosot.ConvexCost(lambda z: np.sum(np.exp(z), axis=1), np.exp)


def cosh(unit):
    return sosot.ConvexCost(
        lambda z: np.cosh(z / unit).sum(axis=1), lambda z: np.sinh(z / unit) / unit
    )


def tight_solution(x, y, cost, fill, joint_width):
    """With quadratic potentials, which hold the answer between two affine copies of a sample."""
    problem = sosot.build_problem(
        x,
        y,
        fill,
        sosot.Gaussian(2.0),
        sosot.Gaussian(joint_width),
        lambda1=1e-7,
        lambda2=1e-7,
        ridge=1e-8,
        max_rank=15,
        nystrom=5,
        polynomial_degree=2,
        cost=cost,
    )
    return sosot.solve(problem, tol=1e-6)


def test_mahalanobis_finds_the_affine_map_that_is_optimal_for_it():
    # T is optimal for the metric M exactly when MT is the gradient of a convex function.
    matrix = np.linalg.solve(METRIC, [[1.5, 0.2], [0.2, 0.6]])
    y = X @ matrix.T + 0.3
    solution = tight_solution(X, y, sosot.Mahalanobis(METRIC), fill=100, joint_width=30)
    assert solution.cost == pytest.approx(np.mean((X - y) @ METRIC * (X - y)), rel=0.01)
    np.testing.assert_allclose(solution.transport(X), y, atol=0.02)
    np.testing.assert_allclose(solution.inverse_transport(y), X, atol=0.02)
    squares = np.einsum("ija,ab,ijb->ij", X[:, None] - y, METRIC, X[:, None] - y)
    assert solution.problem.independent_cost == pytest.approx(squares.mean() / 2)


@pytest.mark.parametrize("cost", [QUARTIC, SKEWED])
def test_a_shift_is_optimal_for_any_convex_cost(cost):
    x = np.linspace(0, 1, 20)
    solution = tight_solution(x, x + 1.5, cost, fill=60, joint_width=2)
    assert solution.cost == pytest.approx(cost.value(np.array([[-1.5]]))[0], rel=1e-3)
    np.testing.assert_allclose(solution.transport(x), x + 1.5, atol=0.02)
    np.testing.assert_allclose(solution.inverse_transport(x + 1.5), x, atol=0.02)


def test_the_same_cost_written_both_ways():
    by_hand = sosot.ConvexCost(lambda z: np.sum(z @ METRIC * z, axis=1) / 2, lambda z: z @ METRIC)
    a, b = (sosot.solve(small_problem(cost=c)) for c in (by_hand, sosot.Mahalanobis(METRIC)))
    np.testing.assert_allclose(a.transport(X), b.transport(X), atol=1e-7)
    np.testing.assert_allclose(a.constraint_function(X[:23], Y), b.constraint_function(X[:23], Y))
    slopes = (X - a.transport(X)) @ METRIC
    np.testing.assert_allclose(numerical_gradient(a.u, X), slopes, atol=1e-7)


@settings(max_examples=10)
@given(st.integers(-6, 6), st.integers(0, 1000))
def test_the_gradient_is_inverted_in_any_units(exponent, seed):
    unit = 10.0**exponent
    z = unit * np.random.default_rng(seed).uniform(-12, 12, (20, 2))
    found = cosh(unit).inverse_gradient(np.sinh(z / unit) / unit)
    np.testing.assert_allclose(found / unit, z / unit, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_cost_is_checked_in_the_datas_units(unit):
    kernel = sosot.Gaussian(0.4 * unit)
    problem = sosot.build_problem(
        unit * X, unit * Y, 16, kernel, lambda1=0.02, lambda2=0.05, cost=cosh(unit)
    )
    expected = sosot.solve(small_problem(cost=cosh(1.0))).transport(X)
    np.testing.assert_allclose(sosot.solve(problem).transport(unit * X) / unit, expected, atol=1e-6)


def test_a_slope_that_the_cost_never_has_gives_no_image():
    bounded = sosot.ConvexCost(lambda z: np.hypot(1, z[:, 0]), lambda z: z / np.hypot(1, z))
    u = Potential(Quadratic(0.0, np.zeros(1), np.eye(1) / 2))  # whose slope is x
    points = np.array([[0.6], [2.0], [0.0]])
    with pytest.warns(sosot.AccuracyWarning, match="1 point"):
        found = DualPotentials(Alignment.identity(1), (u, u), bounded).move(0, points)
    np.testing.assert_allclose((points - found)[:, 0], [0.75, np.nan, 0])


def test_only_a_quadratic_costs_map_is_an_expression():
    model = sosot.primal_model(small_problem(cost=QUARTIC))
    assert isinstance(model.u(X), cp.Expression)
    with pytest.raises(sosot.InputError, match="quadratic"):
        model.transport(X)


@pytest.mark.parametrize(
    "metric", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [1, 2], [[np.nan]], np.empty((0, 0)), "a"]
)
def test_a_bad_metric(metric):
    with pytest.raises(sosot.InputError, match="metric"):
        sosot.Mahalanobis(metric)


def squares(z):
    return np.sum(z**2, axis=1)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ("euclidean", "euclidean"),
        (sosot.Mahalanobis(np.eye(3)), r"\(2, 2\)"),
        (sosot.ConvexCost(squares, None), "ConvexCost"),
        (sosot.ConvexCost(lambda z: z @ z, lambda z: 2 * z), r"\(n,\)"),
        (sosot.ConvexCost(lambda z: z**2, lambda z: 2 * z), r"\(n,\)"),
        (sosot.ConvexCost(squares, lambda z: z), "gradient"),
        (sosot.ConvexCost(lambda z: -squares(z), lambda z: -2 * z), "convex"),
        (sosot.ConvexCost(lambda z: np.abs(z).sum(axis=1), np.sign), "convex"),
        (sosot.ConvexCost(lambda z: -np.log(z).sum(axis=1), lambda z: -1 / z), "finite"),
    ],
)
def test_a_bad_cost(cost, message):
    with pytest.raises(sosot.InputError, match=message):
        small_problem(cost=cost)

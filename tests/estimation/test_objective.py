"""The parts of the estimator: the c-transform, the objective, the rounds and the folds."""

from dataclasses import replace

import numpy as np
import ot
import pytest
from cases import kernel_space, numerical_gradient
from hypothesis import given, strategies as st
from scipy.optimize import linear_sum_assignment, minimize
from scipy.spatial.distance import cdist

import sosot_sdp as sosot
from sosot_sdp.estimation.folds import Aligned, distinct, make_folds
from sosot_sdp.estimation.objective import Objective, Taylor, Term
from sosot_sdp.estimation.rounds import Rounds
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.sliced import line_costs
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.features import AxisQuadratic, KernelSections, Quadratic
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span


def bumpy(d, seed, height, kernel=sosot.Gaussian(0.4)):  # noqa: B008
    rng = np.random.default_rng(seed)
    terms = [
        KernelSections(
            kernel, projection, rng.normal(size=(6, len(projection))), height * rng.normal(size=6)
        )
        for projection in (np.eye(d) + 0.2 * rng.normal(size=(d, d)), rng.normal(size=(1, d)) / d)
    ]
    return Potential(Quadratic(0.3, rng.normal(size=d) / 4, -0.1 * np.eye(d)), tuple(terms))


@pytest.mark.parametrize("kernel", [sosot.Gaussian(0.7), sosot.Sobolev(5)], ids=repr)
def test_derivatives_match_finite_differences(kernel):
    u, x = bumpy(3, 0, 1.0, kernel), np.random.default_rng(1).normal(size=(7, 3))
    value, gradient, hessian = u.derivatives(x)
    np.testing.assert_allclose(value, u(x))
    np.testing.assert_allclose(gradient, numerical_gradient(u, x), atol=1e-7)
    np.testing.assert_allclose(hessian, numerical_gradient(u.gradient, x), atol=1e-4)


@given(st.integers(0, 1000))
def test_the_c_transform_is_the_global_minimum_where_u_is_not_concave(seed):
    u, y = bumpy(1, seed, 1.0), np.linspace(-2, 2, 41)[:, None]
    grid = np.linspace(-7, 7, 14001)[:, None]
    brute = ((grid - y.T) ** 2 / 2 - u(grid)[:, None]).min(axis=0)
    np.testing.assert_allclose(Conjugate(u, grid[::20])(y), brute, atol=2e-3)


def test_a_potential_that_outgrows_the_cost_is_condemned():
    u = Potential(Quadratic(0.0, np.zeros(2), np.eye(2)))
    points = np.random.default_rng(0).normal(size=(50, 2))
    assert -1e5 < u(points).mean() + Conjugate(u, points)(points).mean() < -10


def aligned(x, y):
    sides = [distinct(sosot.Samples(points)) for points in (x, y)]
    return Aligned.of(sides, Alignment.between(*sides), 0)


def kernel_objective(data, penalty):
    spans = kernel_space(np.linspace(-2, 2, 6)[:, None] * np.ones(data.dimension), 1.0).spans
    return Objective(
        data, [data], [Term(name, s, penalty) for name, s in zip(("", "k"), spans, strict=True)]
    )


def test_the_rounds_reach_the_maximum_that_bfgs_finds_and_stay_below_the_exact_cost():
    rng = np.random.default_rng(0)
    data = aligned(rng.uniform(-1, 1, (300, 1)), np.exp(rng.uniform(-1, 1, (300, 1))))
    data = replace(data, sides=tuple(side.observed(np.inf) for side in data.sides))  # so, exactly
    objective, (mu, nu), grid = (
        kernel_objective(data, 1e-2),
        data.sides,
        np.linspace(-6, 6, 1500)[:, None],
    )

    def loss(theta):
        u = objective.space.potential(theta)
        conjugate = ((grid - nu.points.T) ** 2 / 2 - u(grid)[:, None]).min(axis=0)
        return 1e-2 * theta @ theta - u(mu.points).mean() - conjugate.mean()

    found = Rounds(data).maximise(objective.at(objective.space.origin))
    best = minimize(loss, objective.space.origin, options={"maxiter": 25})
    assert found.penalised == pytest.approx(-best.fun, rel=0.02)
    assert 0 < found.value < ot.emd2_1d(mu.points, nu.points) / 2


@pytest.mark.parametrize("rho", [None, 0.7])
def test_the_objective_s_model_has_its_numerical_slope_and_curvature(rho):
    rng = np.random.default_rng(0)
    data = aligned(rng.normal(size=(80, 2)), rng.gamma(3, size=(70, 2)))
    data = Aligned(
        replace(data.alignment, unbalanced=rho and Unbalanced(rho)),
        tuple(side.observed(np.inf) for side in data.sides),
        0,
    )
    objective = kernel_objective(data, 1.0)
    weights = 0.03 * rng.normal(size=objective.space.size)
    model = objective.at(weights).taylor()

    def each(quantity):
        return lambda points: np.array([quantity(objective.at(w)) for w in points])

    slope = numerical_gradient(each(lambda trial: trial.value), weights[None], 1e-3)[0]
    bends = numerical_gradient(each(lambda trial: trial.taylor().slope), weights[None], 1e-3)[0]
    np.testing.assert_allclose(model.slope, slope, atol=1e-4)
    np.testing.assert_allclose(model.curvature, -bends, atol=0.01)


@given(st.integers(0, 1000))
def test_a_step_above_the_floors_agrees_with_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    floors = np.array([0, -np.inf, 0, 0, -np.inf, 0])
    span = Span((AxisQuadratic(np.eye(3), np.zeros(6)),), np.eye(6), floors)
    data = aligned(*rng.normal(size=(2, 9, 3)))
    root, slope, start = rng.normal(size=(6, 6)), 3 * rng.normal(size=6), rng.random(6)
    model = Taylor(slope, root @ root.T, np.eye(6), np.eye(6))
    step = Objective(data, [data], [Term("k", span, 0.5)]).step(start, model)
    best = minimize(
        lambda w: w @ w / 2 - model.gain(w - start),
        start,
        bounds=[(f, None) for f in floors],
        tol=1e-13,
    )
    np.testing.assert_allclose(start + step, best.x, atol=1e-4)


def test_the_optimism_is_what_a_fit_to_pure_noise_loses_on_new_rows():
    rng, gaps, predicted = np.random.default_rng(0), [], []
    nodes = aligned(*[np.linspace(-1, 1, 4000)[:, None]] * 2)
    for _ in range(40):
        data = aligned(*rng.uniform(-1, 1, (2, 1000, 1)))
        objective = kernel_objective(data, 1e-3)
        model = objective.at(objective.space.origin).taylor()
        weights = objective.step(objective.space.origin, model)
        gaps.append(model.gain(weights) - kernel_objective(nodes, 1e-3).at(weights).value)
        predicted.append(objective.optimism(weights, model))
    assert np.mean(predicted) == pytest.approx(np.mean(gaps), rel=0.35)


def test_the_interval_reaches_the_cost_that_the_gaussian_map_misses():
    x, other = np.random.default_rng(0).normal(size=(2, 1000, 2))
    y = 0.3 * other + 3 * np.sign(other)
    costs = cdist(x, y, "sqeuclidean") / 2
    exact = costs[linear_sum_assignment(costs)].mean()
    with pytest.warns(sosot.AccuracyWarning):
        fit = sosot.estimate(x, y, effort=0.1, lambda2=1e6)  # which leaves the map linear
    assert fit.signed_cost == pytest.approx(fit.gaussian_cost, abs=0.03)
    assert fit.gaussian_cost + 0.5 < fit.cost < exact < fit.interval[1]


@given(st.integers(0, 1000), st.booleans())
def test_the_costs_along_lines_are_pot_s(seed, is_weighted):
    rng = np.random.default_rng(seed)
    mu, nu = (
        sosot.Samples(rng.normal(size=(n, 3)).round(1), rng.random(n) if is_weighted else None)
        for n in rng.integers(1, 30, 2)
    )
    axes = rng.normal(size=(4, 3))
    expected = [ot.emd2_1d(mu.points @ a, nu.points @ a, mu.weights, nu.weights) / 2 for a in axes]
    np.testing.assert_allclose(line_costs(mu, nu, axes), expected, atol=1e-12)


def test_sliced_w2_matches_pot_with_weights():
    rng = np.random.default_rng(0)
    x, y, a, b = rng.normal(size=30), rng.exponential(size=17), rng.random(30), rng.random(17)
    expected = ot.emd2_1d(x, y, a / a.sum(), b / b.sum()) ** 0.5
    assert sosot.sliced_w2(sosot.Samples(x, a), sosot.Samples(y, b)) == pytest.approx(expected)


def in_data_units(part):
    return part.alignment.restore(0, part.sides[0].points).round(9)


@given(st.integers(0, 1000), st.integers(2, 5), st.sampled_from([60, 1000]))
def test_no_copy_of_a_row_leaks_between_folds(seed, count, held_rows):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(200, 2))[rng.integers(0, 200, 600)]
    data = aligned(points, points + 1)
    folds, size = make_folds(data, count, held_rows, rng), len(data.sides[0])
    for train, held, rows in folds:
        assert cdist(in_data_units(train), in_data_units(held)).min() > 1e-6
        assert len(train.sides[0]) + len(held.sides[0]) == size
        np.testing.assert_allclose(in_data_units(held), data.sides[0].points[rows[0]], atol=1e-8)
    assert len(np.unique(np.concatenate([fold.rows[0] for fold in folds]))) == min(size, held_rows)


def test_an_atom_is_in_every_fold_with_its_own_mass():
    points = np.r_[np.zeros(60), np.sqrt(np.arange(1, 41))]  # on no grid
    for train, held, _ in make_folds(aligned(points, points), 4, 10**4, np.random.default_rng(0)):
        assert [held.sides[0].weights[0], train.sides[0].weights[0]] == pytest.approx([0.6] * 2)


def test_thinning_keeps_the_weighted_mean():
    rng = np.random.default_rng(0)
    points = rng.normal(size=20_000)
    pool = distinct(sosot.Samples(points, np.exp(points)))
    thin = pool.thinned(2000, rng)
    assert len(thin) == 2000
    assert thin.weights @ thin.points == pytest.approx(pool.weights @ pool.points, abs=0.07)

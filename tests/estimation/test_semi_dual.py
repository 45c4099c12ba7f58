"""The parts of `estimate`: the c-transform, Newton's method, the frames and the folds."""

import numpy as np
import ot
import pytest
from cases import numerical_gradient
from hypothesis import given, strategies as st
from scipy.optimize import minimize
from scipy.stats import ortho_group

import sosot_sdp as sosot
from sosot_sdp.estimation.data.folds import Aligned, distinct, make_folds, split
from sosot_sdp.estimation.search.semi_dual import SemiDual
from sosot_sdp.estimation.search.shapes import Shape
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.features import KernelSections, Quadratic
from sosot_sdp.potentials.potential import Potential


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
    return Aligned.of([distinct(sosot.Samples(points)) for points in (x, y)], 0)


def test_newton_reaches_the_maximum_that_bfgs_finds_and_stays_below_the_exact_cost():
    rng = np.random.default_rng(0)
    data = aligned(rng.uniform(-1, 1, (300, 1)), np.exp(rng.uniform(-1, 1, (300, 1))))
    shape, zero = Shape("isotropic", 0, 0.8, 30, 1), Potential.zero(1)
    space, (mu, nu), grid = shape.space(data, zero), data.sides, np.linspace(-6, 6, 1500)[:, None]

    def loss(theta):
        u = space.potential(theta)
        conjugate = ((grid - nu.points.T) ** 2 / 2 - u(grid)[:, None]).min(axis=0)
        return 1e-2 * theta @ theta - u(mu.points).mean() - conjugate.mean()

    objective = SemiDual(data, shape, zero)
    found = objective.maximise(1e-2, objective.zero())
    best = minimize(loss, np.zeros(space.size), options={"maxiter": 25})
    assert found.penalised(1e-2) == pytest.approx(-best.fun, rel=0.02)
    assert 0 < found.score < ot.emd2_1d(mu.points, nu.points) / 2


def test_the_frame_finds_the_axes_of_an_additive_map():
    rng, rotation = np.random.default_rng(0), ortho_group.rvs(3, random_state=1)
    x, y = rng.normal(size=(2, 1500, 3))
    axes, _ = aligned(x, np.tanh(2 * y) @ rotation).frame
    assert np.abs(axes @ rotation.T).max(axis=1).min() > 0.98


def test_sliced_w2_matches_pot_with_weights():
    rng = np.random.default_rng(0)
    x, y, a, b = rng.normal(size=30), rng.exponential(size=17), rng.random(30), rng.random(17)
    expected = ot.emd2_1d(x, y, a / a.sum(), b / b.sum()) ** 0.5
    assert sosot.sliced_w2(sosot.Samples(x, a), sosot.Samples(y, b)) == pytest.approx(expected)


@given(st.integers(0, 1000), st.integers(2, 5))
def test_no_copy_of_a_row_leaks_between_folds(seed, count):
    rng = np.random.default_rng(seed)
    pool = distinct(sosot.Samples(rng.normal(size=(200, 2))[rng.integers(0, 200, 600)]))
    splits = split(pool, count, rng)
    for train, held in splits:
        assert not set(map(bytes, train.points)) & set(map(bytes, held.points))
        assert len(train) + len(held) == len(pool)
    assert sum(len(held) for _, held in splits) == len(pool)


def test_an_atom_is_in_every_fold_with_its_own_mass():
    points = np.r_[np.zeros(60), np.sqrt(np.arange(1, 41))]  # on no grid
    for fold in make_folds(
        [distinct(sosot.Samples(points))] * 2, 4, np.random.default_rng(0), 10**4
    ):
        assert [fold.held[0].weights[0], fold.train.sides[0].weights[0]] == pytest.approx([0.6] * 2)


def test_thinning_keeps_the_weighted_mean():
    rng = np.random.default_rng(0)
    points = rng.normal(size=20_000)
    pool = distinct(sosot.Samples(points, np.exp(points)))
    thin = pool.thinned(2000, rng)
    assert len(thin) == 2000
    assert thin.weights @ thin.points == pytest.approx(pool.weights @ pool.points, abs=0.07)

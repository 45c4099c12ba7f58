import cvxpy as cp
import numpy as np
import pytest
from cases import numerical_gradient
from hypothesis import given, strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp

from sosot_sdp.potentials.features import EntropicPotential, Quadratic, SoftMaxima
from sosot_sdp.potentials.legendre import legendre
from sosot_sdp.potentials.limits import Slab
from sosot_sdp.potentials.potential import Potential

seeds, dimensions = st.integers(0, 10**6), st.integers(1, 5)


def soft_maxima(rng, d, rank=1):
    directions = rng.normal(size=(1 + rank, 3, 4, d))
    return SoftMaxima(directions, rng.normal(size=(3, 4)), rng.random(4))


def entropic(rng, d):
    return EntropicPotential(rng.normal(size=(9, d)), rng.normal(size=9), 0.3, rng.random(1))


def convex(rng, d):
    return Potential(
        Quadratic(0, rng.normal(size=d), 0.15 * np.eye(d)), (soft_maxima(rng, d), entropic(rng, d))
    )


def test_the_values_are_those_of_the_formulas():
    rng = np.random.default_rng(0)
    x, soft, blurred = rng.normal(size=3), soft_maxima(rng, 3), entropic(rng, 3)
    linear, bend = soft.directions @ x
    groups = logsumexp(soft.offsets + linear + bend**2 / 2, axis=0)
    assert soft(x[None]) == pytest.approx(soft.coefficients @ groups)
    value = 0.3 * logsumexp((blurred.targets @ x + blurred.offsets) / 0.3)
    assert blurred(x[None]) == pytest.approx(blurred.coefficients * value)


@given(seeds, dimensions, st.sampled_from([0, 1, 2, None]))
def test_derivatives_and_convexity(seed, d, rank):
    rng = np.random.default_rng(seed)
    features = entropic(rng, d) if rank is None else soft_maxima(rng, d, rank)
    points = rng.normal(size=(6, d))
    values, gradients, hessians = features.derivatives(points)
    np.testing.assert_allclose(values, features(points))
    np.testing.assert_allclose(gradients, numerical_gradient(features, points), atol=1e-6)
    np.testing.assert_allclose(hessians, numerical_gradient(features.gradient, points), atol=1e-5)
    assert np.linalg.eigvalsh(hessians).min() > -1e-10


@given(seeds, dimensions)
def test_the_legendre_transform_agrees_with_a_general_optimiser(seed, d):
    rng = np.random.default_rng(seed)
    function, y = convex(rng, d), rng.normal(size=(d, 1))
    best = minimize(lambda x: function.evaluate(x[:, None])[0][0] - x @ y[:, 0], np.zeros(d))
    assert legendre(function.evaluate, y, y, 1e-12, 200)[0] == pytest.approx(-best.fun, abs=1e-6)


def test_a_held_linear_map_solves_the_quadratic_program():
    rng = np.random.default_rng(0)
    root, x = rng.normal(size=(3, 3)), 3 * rng.normal(size=(20, 3))
    matrix, normals = root @ root.T + 0.1 * np.eye(3), root / np.linalg.norm(root, axis=1)[:, None]
    slab = Slab(normals, np.array([-1, -0.5, -np.inf]), np.array([1, np.inf, 0.2]))
    y = cp.Variable(x.shape)
    value = cp.sum_squares(y @ np.linalg.cholesky(np.linalg.inv(matrix))) / 2
    along = [y @ normal for normal in normals]
    inside = [cp.abs(along[0]) <= 1, along[1] >= -0.5, along[2] <= 0.2]
    cp.Problem(cp.Minimize(value - cp.sum(cp.multiply(x, y))), inside).solve("CLARABEL")

    forward, backward = (
        Potential(Quadratic(0, np.zeros(3), m / 2)) for m in (matrix, np.linalg.inv(matrix))
    )
    held = slab.hold_gradient(forward.derivatives, lambda points: points @ matrix, x)
    np.testing.assert_allclose(held, y.value, atol=1e-4)
    np.testing.assert_allclose(slab.hold_conjugate(backward.derivatives, x, 0 * x), held, atol=1e-7)


@given(seeds, dimensions)
def test_a_held_map_is_inside_and_monotone(seed, d):
    rng = np.random.default_rng(seed)
    function, normals = convex(rng, d), np.eye(d) + 0.3 * rng.normal(size=(d, d))
    slab = Slab(normals / np.linalg.norm(normals, axis=1)[:, None], -np.ones(d), np.ones(d))
    x = 2 * rng.normal(size=(30, d))
    held = slab.hold_gradient(function.derivatives, lambda z: function.evaluate(z.T)[1].T, x)
    assert np.abs(held @ slab.normals.T).max() < 1 + 1e-6
    assert np.sum((held[:, None] - held) * (x[:, None] - x), axis=2).min() > -1e-6

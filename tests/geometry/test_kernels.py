import tracemalloc

import numpy as np
import pytest
from cases import numerical_gradient
from hypothesis import given, strategies as st
from scipy import special
from scipy.spatial.distance import cdist

from sosot_sdp import Gaussian, InputError, Samples, Sobolev

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(7, 2)), RNG.normal(size=(5, 2))
ORDERS = [0.3, 0.5, 0.8, 1, 1.2, 1.5, 2, 2.5, 3, 3.7, 6.5, 12]


def test_gaussian_has_two_sigma_squared():
    assert Gaussian(0.5)([[0.0, 0.0]], [[0.3, 0.4]]) == pytest.approx(np.exp(-0.25 / 0.5))


@pytest.mark.parametrize("order", ORDERS)
def test_sobolev_is_the_bessel_formula(order):
    r = cdist(A, B) / 0.7
    expected = 2 ** (1 - order) / special.gamma(order) * r**order * special.kv(order, r)
    np.testing.assert_allclose(Sobolev(order + 1, 0.7)(A, B), expected, rtol=1e-12)


def test_a_high_order_tends_to_the_gaussian():
    smooth = Sobolev(801, scale=1 / np.sqrt(2 * 800))
    np.testing.assert_allclose(smooth(A, B), Gaussian(1.0)(A, B), atol=1e-3)


@pytest.mark.parametrize(
    "kernel", [Gaussian(0.8), *(Sobolev(o + 1, 0.7) for o in ORDERS)], ids=repr
)
class TestEveryKernel:
    def test_gradient_matches_finite_differences(self, kernel):
        expected = numerical_gradient(lambda a: kernel(a, B), A)
        np.testing.assert_allclose(kernel.gradient(A, B), expected, atol=1e-7)

    @pytest.mark.parametrize("distance", [0.0, 1e-155])
    def test_at_distance_zero(self, kernel, distance):
        assert kernel([[0.0, 0.0]], [[distance, 0.0]]) == 1
        assert np.abs(kernel.gradient([[0.0, 0.0]], [[distance, 0.0]])).max() < 1e-100

    def test_far_away(self, kernel):
        assert kernel([[0.0, 0.0]], [[1e90, 0.0]]) < 1e-100
        assert np.abs(kernel.gradient([[0.0, 0.0]], [[1e90, 0.0]])).max() < 1e-100


@given(st.floats(0.1, 20), st.floats(0.05, 5), st.integers(1, 6), st.integers(0, 100))
def test_gram_matrices_are_positive_semidefinite(order, scale, d, seed):
    points = np.random.default_rng(seed).normal(size=(15, d))
    assert np.linalg.eigvalsh(Sobolev(order + d / 2, scale)(points))[0] > -1e-12


def test_a_low_order_is_refused():
    with pytest.raises(InputError, match="above 1"):
        Sobolev(1)(A, B)


def test_embeddings_match_the_full_gram_matrix():
    points, weights, kernel = RNG.normal(size=(700, 2)), RNG.random(700), Sobolev(3.5)
    measure, mass = Samples(points, weights), weights / weights.sum()
    np.testing.assert_allclose(measure.embedding(kernel, points), kernel(points) @ mass)
    np.testing.assert_allclose(
        measure.embedding_gradient(kernel, A),
        np.einsum("ijk,j->ik", kernel.gradient(A, points), mass),
    )
    assert measure.embedding_norm_squared(kernel) == pytest.approx(mass @ kernel(points) @ mass)


def test_embeddings_never_hold_the_gram_matrix():
    measure = Samples(RNG.normal(size=(4000, 2)))  # its Gram matrix would be 128 MB
    tracemalloc.start()
    measure.embedding_norm_squared(Gaussian(1.0))
    measure.embedding(Gaussian(1.0), measure.points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6

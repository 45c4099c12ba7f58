"""Every kind of feature keeps the interface's promises, and a new kind needs nothing else."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from cases import numerical_gradient

import sosot_sdp as sosot
from sosot_sdp.potentials.features import Features, KernelSections, MeanEmbedding, Quadratic
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Space

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(7, 3))


@dataclass(frozen=True, eq=False)
class Waves(Features):
    frequencies: np.ndarray
    coefficients: np.ndarray

    def values(self, points):
        return np.sin(points @ self.frequencies)

    def gradients(self, points):
        return np.cos(points @ self.frequencies)[:, None] * self.frequencies

    def hessians(self, points):
        return -self.values(points)[:, None, None] * self.frequencies * self.frequencies[:, None]


KINDS = [
    Quadratic.zero(3),
    Quadratic.zero(3, 1),
    KernelSections(sosot.Gaussian(1), RNG.normal(size=(2, 3)), RNG.normal(size=(4, 2)), np.ones(4)),
    KernelSections(sosot.Sobolev(4), RNG.normal(size=(1, 3)), RNG.normal(size=(4, 1)), np.ones(4)),
    KernelSections.isotropic(sosot.Sobolev(5), RNG.normal(size=(4, 3)), np.ones(4)),
    MeanEmbedding(sosot.Gaussian(1), sosot.Samples(RNG.normal(size=(9, 3))), np.ones(1)),
    Waves(RNG.normal(size=(3, 5)), np.ones(5)),
]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: type(kind).__name__)
def test_derivatives_sums_and_the_saved_form(kind, monkeypatch):
    weights = np.random.default_rng(1).normal(size=kind.size)
    features = kind.weighted(weights)
    np.testing.assert_allclose(features.coefficients, weights)
    each = features.values(POINTS), features.gradients(POINTS), features.hessians(POINTS)
    slopes = numerical_gradient(features, POINTS), numerical_gradient(features.gradient, POINTS)
    for table, total, expected in zip(
        each, features.derivatives(POINTS), (features(POINTS), *slopes), strict=True
    ):
        np.testing.assert_allclose(table @ weights, expected, atol=1e-5)
        np.testing.assert_allclose(total, expected, atol=1e-5)
    if not isinstance(kind, Quadratic):
        # As if its file were in the folder.
        monkeypatch.setattr(sys.modules[KernelSections.__module__], "Waves", Waves, raising=False)
        potential = Potential(Quadratic.zero(3), (features,))
        np.testing.assert_allclose(
            Potential.from_saved(potential.saved())(POINTS), features(POINTS)
        )


def test_a_space_takes_a_new_kind():
    space = Space(3, 1)
    space.add(KINDS[-1], np.eye(5))
    theta = RNG.normal(size=space.size)
    assert space.mean(POINTS, np.ones(7)) @ theta == pytest.approx(
        space.potential(theta)(POINTS).sum()
    )


def test_the_gram_matrix_of_gradients_with_ridge_functions_among_the_features():
    rng, space = np.random.default_rng(2), Space(3, 2)
    for k, kernel in [(1, sosot.Gaussian(1)), (3, sosot.Gaussian(2)), (1, sosot.Sobolev(4))]:
        space.add_kernel(kernel, rng.normal(size=(k, 3)), rng.normal(size=(3 + k, k)))
    mixers = rng.normal(size=(7, 3, 3))
    mixed = (mixers @ space.table(POINTS, 1)).reshape(21, -1)
    np.testing.assert_allclose(space.gradient_gram(POINTS, mixers), mixed.T @ mixed, atol=1e-8)


def test_a_potential_with_several_ridge_functions_has_its_numerical_derivatives():
    rng = np.random.default_rng(3)
    terms = [
        KernelSections(kernel, *(rng.normal(size=shape) for shape in [(k, 3), (4, k), 4]))
        for k, kernel in [(1, sosot.Gaussian(1)), (2, sosot.Gaussian(2)), (1, sosot.Sobolev(4))]
    ]
    u = Potential(Quadratic.zero(3), tuple(terms))
    expected = u(POINTS), numerical_gradient(u, POINTS), numerical_gradient(u.gradient, POINTS)
    for found, numerical in zip(u.derivatives(POINTS), expected, strict=True):
        np.testing.assert_allclose(found, numerical, atol=1e-5)

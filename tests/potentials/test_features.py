"""Every kind of feature keeps the interface's promises, and a new kind needs nothing else."""

from dataclasses import dataclass

import numpy as np
import pytest
from cases import numerical_gradient
from hypothesis import given, strategies as st

import sosot_sdp as sosot
from sosot_sdp.potentials.features import (
    AxisQuadratic,
    Features,
    KernelSections,
    MeanEmbedding,
    Quadratic,
    SoftMaxima,
)
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Space, Span

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(7, 3))


@dataclass(frozen=True, eq=False)
class Sines(Features):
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
    AxisQuadratic(RNG.normal(size=(2, 3)), np.ones(4)),
    MeanEmbedding(sosot.Gaussian(1), sosot.Samples(RNG.normal(size=(9, 3))), np.ones(1)),
    Sines(RNG.normal(size=(3, 5)), np.ones(5)),
]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: type(kind).__name__)
def test_derivatives_sums_and_the_saved_form(kind):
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
    columns = features.evaluate(POINTS.T.copy())
    np.testing.assert_allclose(columns[0], features(POINTS))
    np.testing.assert_allclose(columns[1].T, slopes[0], atol=1e-5)
    saved = Potential.of(3, [features]).saved()
    np.testing.assert_allclose(Potential.from_saved(saved)(POINTS), features(POINTS))


@given(st.integers(0, 1000))
def test_a_space_s_tables_are_the_derivatives_of_its_potential(seed):
    rng = np.random.default_rng(seed)
    soft = SoftMaxima(rng.normal(size=(2, 3, 4, 3)), rng.normal(size=(3, 4)), rng.random(4))
    spans = (
        Span.convex(soft, Quadratic(0.0, rng.normal(size=3), np.eye(3))),
        Span.mean([Span.convex(soft), Span.convex(soft.weighted(rng.random(4)))]),
        Span.joined([Span.of(KINDS[-1]), Span((KINDS[2],), rng.normal(size=(4, 2)))]),
    )
    space = Space(3, spans, 1 + rng.random(9), 1 + rng.random(9))
    theta, frames = rng.random(9), rng.normal(size=(7, 2, 3))
    value, gradient, hessian = space.potential(theta).derivatives(POINTS)
    along = value, (frames @ gradient[:, :, None])[..., 0], frames @ hessian @ frames.mT
    for order, expected in enumerate(along):
        table = space.table(POINTS, order, frames)
        np.testing.assert_allclose(space.at_zero(table) + table @ theta, expected, atol=1e-9)
    for span in spans:
        np.testing.assert_allclose(
            span.average(POINTS, theta[:7]), theta[:7] @ span.table(POINTS, 0)
        )


def test_a_weight_below_its_floor_is_raised_to_it():
    bowl = Span.convex(Quadratic(0.0, np.zeros(3), np.eye(3)))
    space = Space(3, (bowl,), np.ones(1), np.ones(1))
    assert not space.potential(np.array([-1.5]))(POINTS).any()


def test_a_class_with_the_name_of_one_of_ours_is_not_saved_in_its_place():
    impostor = type("SoftMaxima", (Sines,), {})(np.ones((3, 1)), np.ones(1))
    with pytest.raises(sosot.InputError, match="SoftMaxima"):
        impostor.saved()

"""The block SDP's data and its certificate."""

from dataclasses import replace

import numpy as np
import pytest
from cases import planted_blocks
from hypothesis import given, strategies as st

import sosot_sdp as sosot

PROBLEM, THETA, VALUE, POINTS, PARTNERS, _ = planted_blocks()
BEST = sosot.solve(PROBLEM, tol=1e-12)
POINT = {"gamma": BEST.gamma, "B": BEST.B, "theta": BEST.theta}


def test_a_block_is_the_taylor_polynomial_of_the_slack():
    u, shift = PROBLEM.space.potential(THETA), np.array([1e-3, -2e-3])
    v, ends, moved = np.linspace(0, 1, 8), np.r_[1, shift], POINTS + shift
    slack = np.sum((moved - PARTNERS) ** 2, axis=1) / 2 - u(moved) - v
    np.testing.assert_allclose(PROBLEM.blocks(THETA, v)[:8] @ ends @ ends / 2, slack, atol=1e-8)


def test_the_cost_leaves_out_only_the_norm():
    aligned = (BEST.cost - PROBLEM.alignment.gaussian_cost) / PROBLEM.alignment.scale**2
    assert aligned == pytest.approx(VALUE + PROBLEM.lambda2 * THETA @ THETA, abs=1e-8)


@given(st.integers(0, 1000))
def test_any_moments_with_the_right_masses_bound_the_optimum(seed):
    roots = np.random.default_rng(seed).normal(size=(11, 3, 3)) / 100
    roots[:, 0] = 0
    roots[:8, 0, 0] = np.sqrt(PROBLEM.weights)
    assert sosot.certify(PROBLEM, roots @ roots.mT, BEST.B, THETA).dual_value > VALUE


def test_theta_follows_from_gamma():
    assert sosot.certify(PROBLEM, BEST.gamma, BEST.B).error < 1e-6


@pytest.mark.parametrize("names", [["gamma"], ["B"], ["theta"], ["gamma", "B", "theta"]], ids=str)
def test_zeros_are_rejected(names):
    assert sosot.certify(PROBLEM, **POINT | {name: 0 * POINT[name] for name in names}).error > 1e-2


@given(st.sampled_from(list(POINT)), st.integers(0, 1000))
def test_a_perturbed_point_is_rejected(name, seed):
    noise = 1e-3 * np.random.default_rng(seed).normal(size=POINT[name].shape)
    assert sosot.certify(PROBLEM, **POINT | {name: POINT[name] + noise}).error > 1e-5


def test_each_condition_is_checked_by_itself():
    v = PROBLEM.costs - PROBLEM.values @ THETA - BEST.B[:8, 0, 0] / 2
    lower = sosot.certify(PROBLEM, BEST.gamma, PROBLEM.blocks(THETA, v - 0.01), THETA)
    assert lower.error == lower.gap > 1e-3

    # This keeps the objective, and takes one block out of the cone.
    v[:2] += 0.01 * PROBLEM.weights[1::-1] * [1, -1]
    outside = sosot.certify(PROBLEM, BEST.gamma, PROBLEM.blocks(THETA, v), THETA)
    assert outside.error == outside.primal_infeasibility > 1e-5

    # Neither objective sees the first row of a checked point's moments.
    gamma = BEST.gamma.copy()
    gamma[-1, 0, 1] = gamma[-1, 1, 0] = 0.01
    indefinite = sosot.certify(PROBLEM, gamma, BEST.B, THETA)
    assert indefinite.error == indefinite.dual_infeasibility > 1e-5
    gamma = BEST.gamma.copy()
    gamma[-1, 0, 0] = 0.01
    assert sosot.certify(PROBLEM, gamma, BEST.B, THETA).residual == pytest.approx(0.01)


def test_a_point_that_breaks_the_jacobians_bound_is_rejected():
    slack = np.pad(np.ones((3, 1, 1)), ((8, 0), (0, 0), (0, 0))) * np.diag([0, 1, 1])
    free = sosot.solve(replace(PROBLEM, at_zero=PROBLEM.at_zero + slack))
    v = PROBLEM.costs - PROBLEM.values @ free.theta - free.B[:8, 0, 0] / 2
    found = sosot.certify(PROBLEM, free.gamma, PROBLEM.blocks(free.theta, v), free.theta)
    assert found.error == found.primal_infeasibility > 1e-4


def test_the_verdict_does_not_depend_on_the_units():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 300, 1))
    found = []
    for k in (1e-4, 1e4):
        best = sosot.estimate(k * x, k * np.tanh(3 * y), effort=0.1, fill=20).block_solution
        wrong = sosot.certify(best.problem, best.gamma, best.B, 0.99 * best.theta)
        assert best.verified
        assert wrong.error > 1e-4
        found.append((best.cost / k**2, wrong.error))
    assert found[0] == pytest.approx(found[1], rel=1e-4)


@pytest.mark.parametrize(
    "change",
    [{"values": np.zeros((2, 3))}, {"lambda2": 0}, {"hessians": np.zeros((2, 3))}, {"omega": [1]}],
)
def test_bad_data(change):
    with pytest.raises(sosot.InputError, match=next(iter(change))):
        replace(PROBLEM, **change)


def test_the_models_parts_are_as_documented():
    primal, dual = sosot.primal_model(PROBLEM), sosot.dual_model(PROBLEM)
    for model in (primal, dual):
        value = model.problem.solve("SCS", eps=1e-10, canon_backend="SCIPY")
        assert value == pytest.approx(VALUE, abs=1e-8)
    assert primal.cost.value == pytest.approx(BEST.cost, abs=1e-7)
    for found, expected in [
        (primal.B.value, BEST.B[:8]),
        (2 * primal.psd.dual_value, BEST.gamma[:8]),
        (2 * primal.monotone.dual_value, BEST.gamma[8:, 1:, 1:]),
        (dual.gamma.value, BEST.gamma[:8]),
        (dual.spreads.value, BEST.gamma[8:, 1:, 1:]),
        (-dual.basis @ dual.balance.dual_value, THETA),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-5)

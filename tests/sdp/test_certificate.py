from dataclasses import astuple

import numpy as np
import pytest
from cases import clouds, small_problem
from hypothesis import given, strategies as st

import sosot_sdp as sosot
from sosot_sdp.backends import SolverResult
from sosot_sdp.sdp.certificate import Point

PROBLEM = small_problem()
BEST = sosot.solve(PROBLEM)


def test_figures_match_the_papers_formulas_at_an_arbitrary_point():
    (x, y), k, p = clouds(), sosot.Gaussian(0.4), PROBLEM
    rng = np.random.default_rng(1)
    gamma, B = rng.normal(size=16), np.diag([-0.1, *rng.random(15)])
    Q, w = k(p.fill_x) + k(p.fill_y), k(p.fill_x, x).mean(1) + k(p.fill_y, y).mean(1)
    norm = gamma @ Q @ gamma - 2 * gamma @ w + k(x).mean() + k(y).mean()
    cost = (k(x).mean() + k(y).mean() - gamma @ w) / (2 * p.lambda2)
    dual = norm / (4 * p.lambda2) + p.costs @ gamma
    primal = cost - p.lambda1 * np.trace(B) - norm / (4 * p.lambda2)
    misfit = p.costs - (w - Q @ gamma) / (2 * p.lambda2) - np.diag(p.phi.T @ B @ p.phi)
    S = p.phi @ np.diag(gamma) @ p.phi.T + p.lambda1 * np.eye(16)
    least = np.linalg.eigvalsh(S)[0]

    found, scale = sosot.certify(p, gamma, B), p.costs.max() + abs(dual)
    assert (found.dual_value, found.primal_value) == pytest.approx((dual, primal))
    assert (found.least_eigenvalue_S, found.least_eigenvalue_B) == pytest.approx((least, -0.1))
    assert found.residual == pytest.approx(np.abs(misfit).max() / p.costs.max())
    assert found.gap == pytest.approx(abs(dual - primal) / scale)
    assert found.dual_infeasibility == pytest.approx(-least * np.trace(B) / scale)
    assert found.primal_infeasibility == pytest.approx(0.1 * max(np.trace(S), p.lambda1) / scale)


def test_the_unconstrained_minimum_with_no_B_is_not_verified():
    # It has no residual and no gap, and tr B = 0 hides S's negative eigenvalue from the product.
    p = PROBLEM
    gamma = np.linalg.solve(p.psi.T @ p.psi, p.psi.T @ p.omega - 2 * p.lambda2 * p.costs)
    found = sosot.certify(p, gamma, np.zeros((16, 16)))
    assert max(found.residual, found.gap) < 1e-9
    assert found.least_eigenvalue_S < -1e-3
    assert found.dual_value < BEST.dual_value - 1e-3
    assert found.error > 1e-6


class Claims(sosot.Backend):
    name = "claims"

    def __init__(self, point, status):
        self.outcome = SolverResult(point, status)

    def run(self, problem, request):
        return self.outcome


@pytest.mark.parametrize(
    "point",
    [
        Point.of(PROBLEM, BEST.gamma + 1e-4, BEST.B),
        Point.of(PROBLEM, -BEST.gamma, BEST.B),
        Point.of(PROBLEM, BEST.gamma, BEST.B * 1.01),
        Point.of(PROBLEM, BEST.gamma * 1e200, BEST.B),
        Point.missing(PROBLEM),
        sosot.solve(small_problem(seed=1)).point,
    ],
)
def test_a_false_claim_of_success_is_caught(point):
    with pytest.warns(sosot.UnverifiedWarning, match="not verified"):
        solution = sosot.solve(PROBLEM, Claims(point, sosot.Status.CONVERGED))
    assert not solution.verified


def test_a_good_point_is_verified_whatever_the_status():
    assert sosot.solve(PROBLEM, Claims(BEST.point, sosot.Status.FAILED)).verified


def test_accept_follows_a_loose_tol():
    assert (BEST.accept, sosot.solve(PROBLEM, tol=1e-3).accept) == (1e-6, 1e-3)
    with pytest.warns(sosot.UnverifiedWarning):
        sosot.solve(PROBLEM, tol=1e-3, accept=1e-12)


def in_units(k, **changes):
    x, y = np.random.default_rng(0).random((2, 50, 2))
    settings = {"kernel": sosot.Gaussian(0.4 * k), "lambda1": 0.01, "lambda2": 0.05 / k**2}
    return sosot.build_problem(k * x, k * y**2, fill=30, **settings, **changes)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["ipm", "barrier", "scs", "clarabel"])
def test_the_cost_and_the_verdict_do_not_depend_on_the_units(backend, formulation):
    for k in (1e-6, 1e-4, 1, 1e6):
        solution = sosot.solve(in_units(k), backend, formulation)
        assert solution.verified
        assert solution.cost / k**2 == pytest.approx(0.207955, rel=1e-4)
        with pytest.warns(sosot.UnverifiedWarning):
            sosot.solve(in_units(k), backend, formulation, max_iter=3)


@given(exponent=st.floats(-8, 8), ridge=st.sampled_from([0, 1e-3]), seed=st.integers(0, 99))
def test_every_figure_of_any_point_is_free_of_the_units(exponent, ridge, seed):
    k, rng = 10**exponent, np.random.default_rng(seed)
    plain, scaled = in_units(1, ridge=ridge), in_units(k, ridge=ridge * k**2)
    for gamma, B in [
        (rng.normal(size=30), np.diag(rng.normal(size=30))),
        (np.zeros(30), np.zeros((30, 30))),
    ]:
        expected, found = sosot.certify(plain, gamma, B), sosot.certify(scaled, gamma, k**2 * B)
        assert astuple(found)[:4] == pytest.approx(astuple(expected)[:4], rel=1e-6)
        assert found.error > 0.1


def test_pairs_that_cost_nothing_can_be_verified():
    x, _ = clouds()
    assert sosot.solve(small_problem(fill=(x[:9], x[:9]))).verified

"""Every backend on the block SDP, against planted optima."""

from dataclasses import replace

import numpy as np
import pytest
from cases import planted_blocks
from hypothesis import given, settings, strategies as st

import sosot_sdp as sosot
from sosot_sdp import Status, UnverifiedWarning

PLANTED = planted_blocks()
IN_HOUSE = ["ipm", "barrier"]
WAYS = [(name, "dual") for name in IN_HOUSE] + [
    (name, formulation)
    for name in ("scs", "clarabel", "cvxopt")
    if name in sosot.backend_names()
    for formulation in ("dual", "primal")
]


def check(planted, solution):
    assert solution.verified
    assert solution.primal_value == pytest.approx(planted.value, abs=1e-6)
    assert solution.dual_value == pytest.approx(planted.value, abs=1e-6)
    np.testing.assert_allclose(solution.theta, planted.theta, atol=1e-4)


@pytest.fixture(
    scope="module",
    params=[{}, {"d": 1}, {"d": 3}, {"pairs": 0}, {"checked": 0}, {"pairs": 0, "checked": 0}],
    ids=str,
)
def planted(request):
    return planted_blocks(**request.param)


@pytest.mark.parametrize(("backend", "formulation"), WAYS)
def test_the_planted_optimum_is_found(planted, backend, formulation):
    check(planted, sosot.solve(planted.problem, backend, formulation))


@settings(max_examples=12)
@given(st.integers(1, 4), st.integers(0, 12), st.integers(0, 6), st.integers(0, 1000))
def test_the_in_house_methods_at_any_size(d, pairs, checked, seed):
    planted = planted_blocks(d, pairs, checked, seed=seed)
    for backend in IN_HOUSE:
        check(planted, sosot.solve(planted.problem, backend, tol=1e-10))


@pytest.mark.parametrize("backend", [*IN_HOUSE, "clarabel"])
def test_an_active_bound_holds_the_jacobian(backend):
    def least_slope(problem):
        u = sosot.solve(problem, backend).potentials[0]
        return 1 - np.linalg.eigvalsh(u.derivatives(PLANTED.probes)[2]).max()

    def bounded_by(slope):
        at_zero = PLANTED.problem.at_zero.copy()
        at_zero[PLANTED.problem.n_fill :, 1:, 1:] = (1 - slope) * np.eye(2)
        return replace(PLANTED.problem, at_zero=at_zero)

    bound = 1 - PLANTED.problem.at_zero[-1, -1, -1]
    assert least_slope(bounded_by(-100)) < bound - 0.01
    assert least_slope(PLANTED.problem) == pytest.approx(bound, abs=1e-5)
    assert least_slope(bounded_by(0.9)) == pytest.approx(0.9, abs=1e-5)


def test_the_backends_agree_on_a_problem_from_estimate():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 200, 2))
    fit = sosot.estimate(x, np.tanh(3 * y) + 0.3 * y, effort=0.1, fill=25)
    best = fit.block_solution
    for backend, formulation in WAYS[1:6]:
        solution = sosot.solve(best.problem, backend, formulation)
        assert solution.cost == pytest.approx(best.cost, abs=1e-6)
        np.testing.assert_allclose(solution.transport(x), fit.transport(x), atol=2e-3)


@pytest.mark.parametrize("backend", [*IN_HOUSE, "scs", "clarabel"])
class TestLimits:
    def test_max_iter(self, backend):
        with pytest.warns(UnverifiedWarning, match="max_iter"):
            solution = sosot.solve(PLANTED.problem, backend, max_iter=2)
        assert (solution.status, solution.iterations) == (Status.ITERATION_LIMIT, 2)
        assert np.isfinite(solution.cost)

    def test_time_limit(self, backend):
        with pytest.warns(UnverifiedWarning, match="time_limit"):
            solution = sosot.solve(PLANTED.problem, backend, time_limit=1e-9)
        assert solution.status is Status.TIME_LIMIT


@pytest.mark.parametrize("backend", IN_HOUSE)
def test_a_callback_sees_the_history_and_can_stop_it(backend):
    seen = []
    whole = sosot.solve(PLANTED.problem, backend, callback=seen.append)
    assert tuple(seen) == whole.history
    assert seen[-1].cost == pytest.approx(whole.cost)
    with pytest.warns(UnverifiedWarning):
        cut = sosot.solve(PLANTED.problem, backend, callback=lambda row: row.gap < 1e-2)
    assert cut.status is Status.ITERATION_LIMIT
    assert [row.gap < 1e-2 for row in cut.history].index(True) == len(cut.history) - 1


def test_a_backend_takes_the_block_sdp_only_if_it_says_so():
    class Released(sosot.Backend):
        name = "released"

        def run(self, problem, request):
            return sosot.SolverResult(sosot.solve(problem).point, Status.CONVERGED)

    class Both(Released):
        problem_kinds = ("dense", "block")

    with pytest.raises(sosot.UnsupportedProblemError, match=r"released.*block"):
        sosot.solve(PLANTED.problem, Released())
    check(PLANTED, sosot.solve(PLANTED.problem, Both()))

"""What the default solver has beyond `solve`'s common ground."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import clouds, paper_problem, small_problem
from hypothesis import given, strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import sosot_sdp as sosot
from sosot_sdp._support import memory
from sosot_sdp._support.dense import least_eigenvalue
from sosot_sdp.backends import get_backend
from sosot_sdp.backends.ipm.boundary import distance_to_boundary

DIAGONAL = small_problem(4, fill=60)
GENERAL = small_problem(fill=60, max_rank=25, nystrom=20, ridge=1e-6)
both_forms = pytest.mark.parametrize("problem", [DIAGONAL, GENERAL], ids=["diagonal", "general"])


def methods(solution):
    return list(dict.fromkeys(row.method for row in solution.history))


def test_the_diagonal_form_agrees_with_the_general_one():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 60)))[0]
    fast, general = (
        sosot.solve(DIAGONAL),
        sosot.solve(replace(DIAGONAL, phi=rotation @ DIAGONAL.phi)),
    )
    assert (methods(fast), methods(general)) == (["diagonal"], ["nesterov_todd"])
    np.testing.assert_allclose(fast.gamma, general.gamma, atol=1e-6)
    np.testing.assert_allclose(rotation @ fast.B @ rotation.T, general.B, atol=1e-5)


@given(
    d=st.integers(1, 8),
    pairs=st.integers(2, 60),
    log_variance=st.floats(-2, 0.6),
    exponents=st.tuples(st.floats(-6, 0), st.floats(-6, 0)),
    order=st.sampled_from([None, 0.5, 2]),
    seed=st.integers(0, 1000),
)
def test_with_a_ridge_everything_is_verified(d, pairs, log_variance, exponents, order, seed):
    sigma, (lambda1, lambda2) = 10 ** (log_variance / 2), 10.0 ** np.array(exponents)
    kernel = sosot.Sobolev(d + order, sigma) if order else sosot.Gaussian(sigma)
    problem = small_problem(
        d, seed, fill=pairs, kernel=kernel, lambda1=lambda1, lambda2=lambda2, ridge=1e-6
    )
    solution = sosot.solve(problem, tol=1e-6)
    assert solution.verified
    assert solution.iterations <= 40


@given(st.integers(1, 120), st.integers(0, 1000), st.sampled_from([np.float32, np.float64]))
def test_the_distance_to_the_boundary(side, seed, dtype):
    matrix = np.random.default_rng(seed).normal(size=(side, side))
    matrix = (matrix + matrix.T - 5 * np.eye(side)).astype(dtype)
    found = distance_to_boundary([lambda v: matrix @ v], np.ones(side, dtype), 1e-3)
    least = np.linalg.eigvalsh(matrix)[0]
    assert found == pytest.approx(-1 / least if least < 0 else np.inf, rel=0.05)


def test_a_stall_returns_the_best_iterate_and_names_the_ridge():
    problem = small_problem(
        1, fill=120, kernel=sosot.Gaussian(2.0), lambda1=1e-6, lambda2=1e-6, max_rank=6
    )
    with pytest.warns(sosot.UnverifiedWarning, match="ridge=1e-6"):
        solution = sosot.solve(problem)
    assert (solution.status, solution.problem.ridge) == ("stalled", 0)
    best = min(solution.history, key=lambda row: max(row.residual, row.gap, row.complementarity))
    assert solution.dual_value == best.dual_value
    assert sosot.solve(replace(problem, ridge=1e-6), tol=1e-6).verified


def test_qr_takes_over_where_cholesky_stalls():
    assert methods(sosot.solve(paper_problem(200), tol=1e-6)) == [
        "nesterov_todd",
        "nesterov_todd_qr",
    ]


@both_forms
def test_a_path_matches_cold_solves_in_fewer_iterations(problem):
    path = sosot.solve_path(problem, lambda1=0.02 * 0.8 ** np.arange(5), lambda2=0.04)
    cold = [sosot.solve(solution.problem) for solution in path]
    assert [s.cost for s in path] == pytest.approx([s.cost for s in cold], abs=1e-6)
    assert all(s.problem.phi is problem.phi and s.problem.lambda2 == 0.04 for s in path)
    assert all(methods(s)[-1].endswith("warm") for s in path[1:])
    assert sum(s.iterations for s in path) < sum(s.iterations for s in cold)


def test_refill_is_a_rebuild_and_takes_a_warm_start():
    fill = (
        np.vstack([GENERAL.fill_x[:50], clouds()[0][:7]]),
        np.vstack([GENERAL.fill_y[:50], clouds()[1][:7]]),
    )
    refilled = sosot.refill(GENERAL, *fill)
    assert refilled.u_basis is GENERAL.u_basis
    warm = sosot.solve(refilled, warm_start=sosot.solve(GENERAL))
    cold = sosot.solve(small_problem(fill=fill, max_rank=25, nystrom=20, ridge=1e-6))
    assert methods(warm) == ["nesterov_todd_warm"]
    assert warm.cost == pytest.approx(cold.cost, abs=1e-6)
    with pytest.raises(sosot.InputError, match="nystrom"):
        sosot.refill(small_problem(), *fill)


@both_forms
def test_a_useless_warm_start_does_no_harm(problem):
    other = sosot.solve(small_problem(problem.dimension, 5, lambda1=10.0, lambda2=1e-4))
    assert sosot.solve(problem, warm_start=other).cost == pytest.approx(
        sosot.solve(problem).cost, abs=1e-6
    )


@pytest.mark.parametrize("backend", ["ipm", "barrier"])
def test_history_callback_and_log(backend, capsys):
    seen = []
    solution = sosot.solve(GENERAL, backend, callback=seen.append, verbose=True)
    table = pd.DataFrame(solution.history)
    assert tuple(seen) == solution.history
    assert table.iteration.iloc[-1] == solution.iterations
    assert table.dual_value.iloc[-1] == pytest.approx(solution.dual_value)
    assert len(capsys.readouterr().err.splitlines()) == len(table)
    assert not logging.getLogger("sosot_sdp").handlers
    with pytest.warns(sosot.UnverifiedWarning):
        stopped = sosot.solve(GENERAL, backend, callback=lambda row: row.gap < 1e-2)
    assert stopped.status == "iteration_limit"
    assert 0 < stopped.iterations < solution.iterations


def test_a_callback_that_cannot_be_called_is_refused():
    with pytest.raises(sosot.InputError, match="callback"):
        sosot.solve(GENERAL, "scs", callback=print)


def test_the_thread_setting_is_given_back():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["filepath"]]

    def fail(_):
        assert set(counts()) <= {1}
        raise ZeroDivisionError

    with threadpool_limits(2):
        before = counts()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(sosot.solve, [small_problem()] * 6))
        with pytest.raises(ZeroDivisionError):
            sosot.solve(GENERAL, callback=fail)
        assert counts() == before


def test_the_stated_limit_on_pairs_is_the_one_enforced(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2e6)
    limit = get_backend("ipm").largest_fill()
    assert sosot.solve(small_problem(4, fill=limit)).verified
    with pytest.raises(sosot.ProblemTooLargeError, match=f"\\b{limit}\\b"):
        sosot.solve(small_problem(4, fill=int(1.5 * limit)))


def test_equalities_that_the_others_imply_do_not_stall_it():
    """Under a wide kernel, a few hundred pairs on a square are dependent to rounding."""
    problem = small_problem(1, fill=200, kernel=sosot.Gaussian(0.6), lambda1=1 / 200, lambda2=0.1)
    solution = sosot.solve(problem)
    assert solution.verified
    assert solution.info["implied_equalities"] > 0


def test_the_papers_setting_needs_no_second_method():
    assert methods(solution := sosot.solve(paper_problem(100))) == ["nesterov_todd"]
    assert solution.status == "converged"


@pytest.mark.parametrize("least", [1e-9, -1e-3])
def test_the_least_eigenvalue_of_a_large_matrix(least):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 400)))[0]
    matrix = (rotation * np.r_[least, np.geomspace(2e-9, 1, 399)]) @ rotation.T
    assert least_eigenvalue(matrix) == pytest.approx(least, rel=1e-3)

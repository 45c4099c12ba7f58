"""Every backend against optima that were found independently."""

import numpy as np
import pytest
from cases import ALL, SMALL, paper_problem, reference, small_problem
from hypothesis import given, strategies as st

import sosot_sdp as sosot
from sosot_sdp.backends.selfcheck import plant_optimum


def test_all_seven_cases_are_present():
    assert (len(ALL), len(SMALL)) == (7, 5)


@pytest.mark.parametrize("backend", ["ipm", "barrier", "ssn"])
@pytest.mark.parametrize("name", ALL)
def test_in_house_backends(name, backend):
    problem, case = reference(name)
    solution = sosot.solve(problem, backend)
    assert solution.verified
    assert solution.status == "converged"
    assert solution.certificate.error <= 1e-8
    assert solution.dual_value == pytest.approx(case["dual_value"], abs=1e-7)
    assert solution.cost == pytest.approx(case["cost"], abs=1e-6)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["scs", "clarabel"])
@pytest.mark.parametrize("name", SMALL)
def test_cvxpy_backends(name, backend, formulation):
    problem, case = reference(name)
    solution = sosot.solve(problem, backend, formulation)
    assert solution.verified
    assert solution.dual_value == pytest.approx(case["dual_value"], abs=1e-6)
    assert solution.cost == pytest.approx(case["cost"], abs=2e-5)
    np.testing.assert_allclose(solution.gamma, sosot.solve(problem).gamma, rtol=0, atol=1e-4)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
def test_another_cvxpy_solver_by_name(formulation):
    problem, case = reference("gaussian-1d-30")
    solution = sosot.solve(problem, "CVXOPT", formulation)
    assert solution.verified
    assert solution.cost == pytest.approx(case["cost"], abs=2e-5)


@pytest.mark.parametrize(("n", "seed"), [(10, 0), (25, 1), (50, 2)])
@pytest.mark.parametrize("pairs", [50, 100, 200])
def test_the_papers_one_dimensional_setting(pairs, n, seed):
    assert sosot.solve(paper_problem(pairs, n, seed), tol=1e-6).certificate.error <= 1e-6


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["barrier", "scs", "clarabel"])
def test_backends_agree_with_every_option_on(backend, formulation):
    problem = small_problem(
        fill=40, ridge=1e-3, max_rank=10, nystrom=8, polynomial_degree=2, difference_features=True
    )
    solution, expected = sosot.solve(problem, backend, formulation), sosot.solve(problem)
    assert solution.verified
    assert solution.cost == pytest.approx(expected.cost, abs=1e-5)


@given(
    backend=st.sampled_from(["ipm", "barrier", "ssn"]),
    d=st.integers(1, 4),
    pairs=st.integers(1, 30),
    kernel=st.sampled_from([sosot.Gaussian(0.15), sosot.Sobolev(4.5, 0.1), sosot.Sobolev(5, 0.1)]),
    exponents=st.tuples(st.floats(-3, 0), st.floats(-3, 0)),
    ridge=st.sampled_from([0, 1e-6, 1e-2]),
    seed=st.integers(0, 1000),
)
def test_a_planted_optimum_is_found(backend, d, pairs, kernel, exponents, ridge, seed):
    lambda1, lambda2 = 10.0 ** np.array(exponents)
    base = small_problem(
        d, seed, fill=pairs, kernel=kernel, lambda1=lambda1, lambda2=lambda2, ridge=ridge
    )
    planted = plant_optimum(base, np.random.default_rng(seed))
    solution = sosot.solve(planted.problem, backend)
    assert solution.dual_value == pytest.approx(planted.optimal_value, rel=1e-7, abs=1e-7)
    assert sosot.certify(planted.problem, planted.gamma, planted.B).error < 1e-9


@pytest.mark.parametrize("backend", ["ipm", "barrier", "ssn", "scs", "clarabel"])
def test_repeated_pairs_change_nothing(backend):
    once = small_problem()
    twice = small_problem(fill=(np.tile(once.fill_x, (2, 1)), np.tile(once.fill_y, (2, 1))))
    assert sosot.solve(twice, backend).cost == pytest.approx(sosot.solve(once).cost, abs=1e-6)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["ipm", "barrier", "ssn", "scs", "clarabel"])
def test_one_pair_has_a_closed_form(backend, formulation):
    # With one point on each side F = (γ − 1)²/(2λ₂) + cγ, least at γ = 1 − λ₂c, and the cost is c.
    problem = sosot.build_problem([0], [2], ([0], [2]), sosot.Gaussian(1), lambda1=1, lambda2=0.1)
    solution = sosot.solve(problem, backend, formulation)
    assert solution.cost == pytest.approx(2, abs=1e-6)
    assert solution.gamma == pytest.approx([0.8], abs=1e-6)

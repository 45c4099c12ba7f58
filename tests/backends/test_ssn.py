"""The semismooth Newton method: its step, its safeguard, and its account of itself."""

import numpy as np
import pytest
from cases import clouds, paper_problem, planted_blocks, reference, small_problem
from hypothesis import given, strategies as st

import sosot_sdp as sosot
from sosot_sdp.backends import ssn
from sosot_sdp.backends.ssn.equation import Equation, SsnIterate
from sosot_sdp.backends.ssn.step import newton_step


@given(
    seed=st.integers(0, 1000), mu=st.sampled_from([1e-2, 1.0]), shift=st.sampled_from([-9, 0, 9])
)
def test_the_step_solves_the_regularised_system_of_finite_differences(seed, mu, shift):
    """The shifts give no positive eigenvalue, some, and only those."""
    rng = np.random.default_rng(seed)
    equation = Equation(small_problem(seed=seed, fill=7, max_rank=5, ridge=0.1), 2.0, 3.0)
    X = rng.normal(size=(5, 5)) / 2
    at = SsnIterate(equation, rng.normal(size=7) / 10, X + X.T + shift * np.eye(5))
    gamma, X = newton_step(at, mu)
    h = 1e-6 / max(np.abs(gamma).max(), np.abs(X).max())
    after, before = (SsnIterate(equation, at.gamma + t * gamma, at.X + t * X) for t in (h, -h))
    for name, step in (("gamma_residual", gamma / 3.0**2), ("matrix_residual", X)):
        change = (getattr(after, name) - getattr(before, name)) / (2 * h)
        np.testing.assert_allclose(change + mu * step, -getattr(at, name), atol=1e-4 * at.norm)


def test_extragradient_steps_approach_the_optimum():
    problem = small_problem(fill=6, lambda1=0.1, lambda2=1.0)
    equation = Equation(problem, 1.0, 1.0)
    optimum, current, distances = (
        equation.start(sosot.solve(problem).point),
        equation.start(None),
        [],
    )
    for _ in range(1000):
        apart = [*(current.gamma - optimum.gamma), *(current.X - optimum.X).flat]
        distances.append(np.linalg.norm(apart))
        current = current.extragradient()
    assert np.all(np.diff(distances) < 0)
    assert distances[-1] < distances[0] / 2


def test_the_safeguard_takes_over_from_bad_steps_and_the_stall_is_said(monkeypatch):
    monkeypatch.setattr(ssn, "newton_step", lambda at, mu: (at.gamma + 1e3, at.X))
    with pytest.warns(sosot.UnverifiedWarning, match="ssn.*stalled"):
        solution = sosot.solve(small_problem(), "ssn")
    assert {row.method for row in solution.history[1:]} == {"extragradient"}
    assert solution.history[-1].residual < solution.history[0].residual


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit")],
)
def test_a_limit_is_said(limit, status):
    with pytest.warns(sosot.UnverifiedWarning):
        assert sosot.solve(small_problem(), "ssn", **limit).status == status


@pytest.mark.filterwarnings("ignore::sosot_sdp.UnverifiedWarning")
def test_it_claims_nothing_that_the_certificate_denies():
    solution = sosot.solve(paper_problem(120), "ssn", tol=1e-15)
    assert solution.status == "stalled"
    assert np.isfinite(solution.certificate.error)


def test_its_scaling_is_what_makes_it_fast():
    problem, _ = reference("gaussian-2d-40-weighted")
    plain = sosot.Variant("plain", "ssn", {"slack_scale": 1, "gamma_scale": 1})
    assert 2 * sosot.solve(problem, "ssn").iterations < sosot.solve(problem, plain).iterations
    for options, complaint in [({"sigma": 1}, "slack_scale"), ({"theta": 0}, "theta")]:
        with pytest.raises(sosot.InputError, match=complaint):
            sosot.solve(problem, "ssn", options=options)


def test_it_takes_only_the_dense_sdp_and_estimate_says_so():
    with pytest.raises(sosot.UnsupportedProblemError, match=r"ssn.*block"):
        sosot.solve(planted_blocks().problem, "ssn")
    fit = sosot.estimate(*clouds(1, 60, 60), backend="ssn", effort=0.05)
    assert fit.verified
    assert (fit.block_solution, fit.solution.backend) == (None, "ssn")

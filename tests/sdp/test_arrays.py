"""Problems that a user makes of plain arrays, in both cones."""

import pickle

import numpy as np
import pytest
from cases import PROGRAMS, reference

import sosot_sdp as sosot


def planted_linear(seed=0):
    """Its costs and ω are whatever makes a random θ and a sparse γ optimal."""
    rng = np.random.default_rng(seed)
    psi, theta, gamma = (
        rng.normal(size=(6, 30)),
        rng.normal(size=6),
        rng.random(30) * (np.arange(30) < 5),
    )
    costs, omega = theta @ psi + (gamma == 0) * (0.1 + rng.random(30)), psi @ gamma + 0.02 * theta
    return sosot.LinearProblem(costs=costs, psi=psi, omega=omega, lambda2=0.01), theta, gamma


@pytest.mark.parametrize(
    "backend",
    ["ipm", "scs dual", "scs primal", "clarabel dual", "clarabel primal", "cvxopt", *PROGRAMS],
)
def test_the_planted_optimum_of_a_linear_problem(backend):
    problem, theta, gamma = planted_linear()
    solution = pickle.loads(pickle.dumps(sosot.solve(problem, *backend.split())))
    np.testing.assert_allclose(
        np.r_[solution.theta, solution.gamma], np.r_[theta, gamma], atol=5e-3
    )
    assert solution.primal_value == pytest.approx(
        problem.omega @ theta - 0.01 * theta @ theta, abs=1e-5
    )


def test_the_certificate_of_a_linear_problem_sees_each_fault():
    problem, theta, gamma = planted_linear()
    slack, last = problem.costs - theta @ problem.psi, np.eye(30)[-1]
    assert sosot.certify(problem, gamma, slack, theta).error < 1e-12
    assert sosot.certify(problem, gamma - 1e-2 * last, slack, theta).dual_infeasibility > 1e-5
    assert sosot.certify(problem, gamma, slack + 1e-3 * last, theta).residual > 1e-5
    assert sosot.certify(problem, 1.01 * gamma, slack, theta).gap > 1e-5
    lowered = sosot.LinearProblem(
        costs=problem.costs - 2 * last, psi=problem.psi, omega=problem.omega, lambda2=0.01
    )
    assert sosot.certify(lowered, gamma, slack - 2 * last, theta).error > 1e-2  # where γ is 0


@pytest.mark.parametrize("backend", ["ipm", "barrier", "ssn", "scs"])
def test_a_dense_problem_of_plain_arrays(backend):
    built, case = reference("gaussian-2d-40-weighted")
    arrays = {name: np.array(getattr(built, name)) for name in ("costs", "phi", "psi", "omega")}
    problem = sosot.DenseProblem(**arrays, lambda1=built.lambda1, lambda2=built.lambda2)
    arrays["costs"][:] = 0  # the problem has its own copy
    solution = sosot.solve(problem, backend)
    assert solution.dual_value == pytest.approx(case["dual_value"], abs=1e-6)
    with pytest.raises(sosot.InputError, match="theta"):
        solution.transport(np.zeros((1, 2)))


def test_a_changed_model_of_plain_arrays_and_its_comparison(runs_here):
    problem, theta, _ = planted_linear()
    model = sosot.primal_model(problem)
    changed = model.changed([model.theta[0] == theta[0] - 0.1])
    assert sosot.solve(changed, "clarabel").theta[0] == pytest.approx(theta[0] - 0.1)
    table = sosot.compare({"mine": problem}, ["ipm", "barrier"], progress=False)
    assert table["status"].tolist() == ["converged", "unavailable"]


@pytest.mark.parametrize(
    "change",
    [
        {"costs": [1.0]},
        {"psi": np.ones(3)},
        {"omega": [np.nan]},
        {"lambda2": 0},
        {"phi": np.ones((2, 2))},
    ],
)
def test_bad_arrays(change):
    arrays = {
        "costs": np.ones(3),
        "psi": np.ones((1, 3)),
        "omega": [1],
        "phi": np.eye(3),
        "lambda2": 1,
    }
    with pytest.raises(sosot.InputError):
        sosot.DenseProblem(**arrays | change, lambda1=1)

import cvxpy as cp
import numpy as np
import pytest
from cases import small_problem

import sosot_sdp as sosot

PROBLEM = small_problem()
BEST = sosot.solve(PROBLEM)


@pytest.mark.parametrize("ridge", [0, 1e-2])
@pytest.mark.parametrize("scaling", [None, "diagonal", "spectral"])
@pytest.mark.parametrize("build", [sosot.primal_model, sosot.dual_model])
def test_a_model_has_the_sdps_value_and_variables(build, scaling, ridge):
    problem = small_problem(kernel=sosot.Gaussian(0.8), lambda1=1e-3, ridge=ridge)
    model, best = build(problem, scaling=scaling), sosot.solve(problem)
    assert type(model.problem) is cp.Problem
    assert model.problem.solve("CLARABEL") == pytest.approx(best.dual_value, abs=1e-7)
    assert model.cost.value == pytest.approx(best.cost, abs=1e-5)
    assert model.solution().verified
    if build is sosot.primal_model:
        np.testing.assert_allclose(model.B.value, best.B, atol=1e-3)
    else:
        np.testing.assert_allclose(model.S.value, problem.slack(model.gamma.value), atol=1e-10)


def test_the_primal_is_in_B_and_the_dual_in_gamma():
    primal, dual = sosot.primal_model(PROBLEM), sosot.dual_model(PROBLEM)
    assert isinstance(primal.problem.objective, cp.Maximize)
    assert {v.name(): v.shape for v in primal.problem.variables()} == {
        "B": (16, 16),
        "theta": PROBLEM.omega.shape,
    }
    assert [(v.name(), v.shape) for v in dual.problem.variables()] == [("gamma", (16,))]
    assert (len(primal.problem.constraints), len(dual.problem.constraints)) == (2, 1)


def test_the_documented_signs():
    primal, dual = sosot.primal_model(PROBLEM), sosot.dual_model(PROBLEM)
    primal.problem.solve("CLARABEL")
    dual.problem.solve("CLARABEL")
    np.testing.assert_allclose(-primal.equality.dual_value, BEST.gamma, atol=1e-4)
    np.testing.assert_allclose(dual.psd.dual_value, BEST.B, atol=1e-4)


def test_a_user_adds_a_constraint_to_the_dual():
    model = sosot.dual_model(PROBLEM)
    assert BEST.gamma.min() < -1e-3
    mine = cp.Problem(model.problem.objective, [*model.problem.constraints, model.gamma >= 0])
    assert mine.solve("CLARABEL") > BEST.dual_value + 1e-5
    with pytest.warns(sosot.UnverifiedWarning, match="sosot.solve"):
        assert model.solution().gamma.min() > -1e-8


def test_a_user_adds_a_constraint_to_the_primal():
    model, cap = sosot.primal_model(PROBLEM), np.trace(BEST.B) / 2
    mine = cp.Problem(
        model.problem.objective, [*model.problem.constraints, cp.trace(model.B) <= cap]
    )
    assert mine.solve("CLARABEL") < BEST.dual_value - 1e-5
    assert np.trace(model.B.value) == pytest.approx(cap, rel=1e-5)


def test_an_unsolved_model_has_no_solution():
    with pytest.raises(sosot.InputError, match="status is None"):
        sosot.dual_model(PROBLEM).solution()

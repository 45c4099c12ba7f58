"""The diagonal form for CVXPY's solvers, paths of λ, and variants."""

from dataclasses import replace

import numpy as np
import pytest
from cases import small_problem
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import sosot_sdp as sosot
from sosot_sdp.backends import Size, get_backend

NARROW, WIDE = small_problem(4), small_problem(1, fill=12, kernel=sosot.Gaussian(0.7), ridge=1e-6)


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["scs", "clarabel"])
def test_the_diagonal_form_is_chosen_where_k_is_well_conditioned(backend, formulation):
    problems = (NARROW, WIDE, small_problem(4, max_rank=9, ridge=1e-3))
    conditions = [np.linalg.cond(problem.phi.T @ problem.phi) for problem in problems]
    assert conditions[0] < 1e3 < 1e5 < min(conditions[1:])
    for problem in problems:
        solution = sosot.solve(problem, backend, formulation, tol=1e-7)
        assert (solution.info["scaling"] == "inverse") == (problem is NARROW and backend == "scs")
        assert solution.dual_value == pytest.approx(sosot.solve(problem).dual_value, abs=1e-6)


def test_the_diagonal_form_is_sparse_and_is_not_refused_for_memory():
    data = sosot.dual_model(NARROW, scaling="inverse").problem.get_problem_data("SCS")[0]
    assert data["A"][data["dims"].zero :].nnz <= 3 * 16 * 17 / 2
    size = Size.of(small_problem(8, fill=400))
    assert get_backend("scs").memory(size, "dual") < 1e9
    assert get_backend("scs").memory(replace(size, problem=None), "dual") > 5e9
    with pytest.raises(sosot.InputError, match="full rank"):
        sosot.dual_model(small_problem(max_rank=5), scaling="inverse")


@pytest.mark.parametrize("problem", [NARROW, WIDE], ids=["diagonal", "general"])
@pytest.mark.parametrize(
    ("backend", "formulation"),
    [("scs", "dual"), ("scs", "primal"), ("clarabel", "dual"), ("ssn", "dual")],
)
def test_a_path_is_compiled_once_and_gives_each_optimum(backend, formulation, problem, monkeypatch):
    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a: compilations.append(1) or apply(*a))
    lambda1, lambda2 = [0.02, 0.01, 0.01, 0.01], [0.05, 0.05, 0.02, 0.02]
    solver = sosot.Variant("mine", backend)
    path = sosot.solve_path(problem, lambda1, lambda2, backend=solver, formulation=formulation)
    assert len(compilations) == (backend != "ssn")
    for solution, first, second in zip(path, lambda1, lambda2, strict=True):
        cold = sosot.solve(replace(problem, lambda1=first, lambda2=second))
        assert solution.dual_value == pytest.approx(cold.dual_value, abs=1e-6)
    if backend != "clarabel":  # an interior-point method, which cannot start warm
        cold = sosot.solve(path[3].problem, solver, formulation)
        assert path[3].iterations < cold.iterations / 2
    other = small_problem(seed=5)  # the backend itself keeps nothing of the path
    assert sosot.solve(other, solver).cost == pytest.approx(sosot.solve(other).cost, abs=1e-5)


def test_a_variant_carries_its_options_and_a_call_overrides_them():
    short = sosot.Variant("short", sosot.Variant("inner", "scs", {"max_iters": 3}))
    with pytest.warns(sosot.UnverifiedWarning, match="^short "):
        assert sosot.solve(NARROW, short).iterations == 3
    assert sosot.solve(NARROW, short, options={"max_iters": 10_000}).verified
    with pytest.raises(sosot.InputError, match=r"ipm.*options"):
        sosot.Variant("mine", "ipm", {"alpha": 1})

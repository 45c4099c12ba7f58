"""The answer of `estimate` is the solution that the chosen backend found."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import numerical_gradient
from hypothesis import given, settings, strategies as st
from scipy.integrate import quad

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend
from sosot_sdp.estimation.dense import DenseTask
from sosot_sdp.estimation.monotonicity import are_positive

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(-1, 1, (300, 2)), np.exp(2 * RNG.uniform(-1, 1, (300, 2)))
quick = partial(sosot.estimate, effort=0.1)


@pytest.fixture(scope="module")
def fit():
    return quick(X, Y)


class Zeros(sosot.Backend):
    name = "zeros"
    problem_kinds = ("dense", "block")

    def version(self):
        return "0"

    def run(self, problem, request):
        point = sosot.Point.of(problem, *map(np.zeros, problem.shapes))
        return sosot.SolverResult(point, sosot.Status.CONVERGED, 1, "done")


def distance(fit, other):
    """The maps' mean squared distance ÷ the target's variance."""
    return np.mean((fit.transport(X) - other.transport(X)) ** 2) / Y.var(axis=0).mean()


@pytest.mark.parametrize("formulation", ["primal", "dual"])
@pytest.mark.parametrize("backend", ["barrier", "scs", "clarabel"])
def test_every_backend_gets_the_same_sdp_and_gives_the_same_answer(fit, backend, formulation):
    found = quick(X, Y, backend=backend, formulation=formulation)
    assert found.verified
    assert f"the block SDP, solved by {backend}" in found.summary()
    np.testing.assert_array_equal(
        found.block_solution.problem.omega, fit.block_solution.problem.omega
    )
    assert found.cost == pytest.approx(fit.cost, rel=1e-5)
    assert distance(found, fit) < 1e-6


@pytest.mark.parametrize(
    "broken",
    [{"backend": Zeros()}]
    + [{"backend": name, "max_iter": 1} for name in ("ipm", "barrier", "scs", "clarabel")],
    ids=["zeros", "ipm", "barrier", "scs", "clarabel"],
)
def test_a_solve_that_goes_wrong_changes_the_answer(fit, broken):
    with pytest.warns(sosot.SosotWarning) as caught:
        found = quick(X, Y, **broken)
    assert sosot.UnverifiedWarning in {w.category for w in caught}
    assert not found.verified
    assert "NOT VERIFIED" in found.summary()
    assert abs(found.signed_cost / fit.signed_cost - 1) > 1e-4
    assert distance(found, fit) > 1e-4


def test_the_maps_are_the_solutions_and_the_cost_is_its_value_less_the_bias():
    fit = quick(X, Y, families="isotropic kernel")  # learned features are valued held out
    solution = fit.block_solution
    np.testing.assert_array_equal(solution.transport(X), fit.transport(X))
    value = solution.u(X).mean() + solution.v(Y).mean()
    assert solution.cost == pytest.approx(value, rel=1e-3)
    assert 0 < value - fit.cost < fit.standard_error / 2


def test_the_dense_sdp_is_solved_only_when_asked_for(monkeypatch):
    calls, solve = [], DenseTask.solve
    monkeypatch.setattr(DenseTask, "solve", lambda task: calls.append(task) or solve(task))
    found = quick(X, Y)
    found.summary()
    assert not calls
    assert isinstance(found.solution.problem, sosot.Problem)
    assert found.solution.verified
    assert len(calls) == 1


def test_a_backend_that_knows_only_the_dense_sdp_gets_that_and_the_fit_says_so():
    class Dense(sosot.Backend):
        name = "mine"

        def version(self):
            return "0"

        def run(self, problem, request):
            assert isinstance(problem, sosot.Problem)
            return get_backend("ipm").run(problem, request)

    found = quick(X, Y, backend=Dense(), fill=80, max_rank=20, nystrom=30)
    assert found.verified
    assert found.block_solution is None
    assert "dense SDP, solved by mine, which takes no block SDP" in found.method


def test_a_backend_of_the_block_sdp_alone_leaves_the_dense_one_to_ipm():
    class Blocks(sosot.Backend):
        name, problem_kinds = "mine", ("block",)

        def run(self, problem, request):
            return get_backend("ipm").run(problem, request)

    found = pickle.loads(pickle.dumps(quick(X, Y, backend=Blocks())))
    assert (found.block_solution.backend, found.solution.backend) == ("mine", "ipm")


@pytest.mark.parametrize(("dimension", "s"), [(2, 1.8), (1, 1.5)])
def test_a_kernel_with_no_hessian_gets_the_dense_sdp(dimension, s):
    found = quick(X[:, :dimension], Y[:, :dimension], kernel=sosot.Sobolev(s), seed=2)
    assert found.verified
    assert "no Hessian" in found.notes[-1]
    assert (
        found.interval[0] < dimension * quad(_half_square_of_move, -1, 1)[0] / 2 < found.interval[1]
    )


def _half_square_of_move(x):
    return (np.exp(2 * x) - x) ** 2 / 2


@pytest.mark.parametrize("backend", ["ipm", "scs", "clarabel"])
def test_a_constant_column_changes_nothing(fit, backend):
    found = quick(np.c_[X, np.ones(300)], np.c_[Y, np.ones(300)], backend=backend)
    assert found.verified
    assert found.cost == pytest.approx(fit.cost, rel=2e-3)


def test_a_setting_that_the_answer_does_not_use_is_noted():
    assert "answer: lambda1, max_rank." in quick(X, Y, lambda1=0.1, max_rank=9, fill=50).notes[-1]


def test_a_fits_dense_solution_is_saved_with_a_note_of_its_units(fit, tmp_path):
    fit.solution.save(tmp_path / "dense.sosot")
    assert "aligned units" in sosot.load(tmp_path / "dense.sosot").summary()


def test_rounds_that_do_not_settle_give_a_warning(monkeypatch):
    monkeypatch.setattr("sosot_sdp.estimation.rounds._ROUNDS", 0)
    with pytest.warns(sosot.AccuracyWarning, match="did not settle"):
        quick(X, Y)


def test_the_map_is_monotone_at_new_points_where_the_true_one_is_nearly_flat():
    rng = np.random.default_rng(1)
    x, y, new = (rng.normal(size=(n, 2)) for n in (600, 600, 5000))
    found = quick(x, np.tanh(2 * y) + 0.02 * y, effort=0.3, nystrom=82)
    assert found.block_solution.problem.n_blocks > found.block_solution.problem.n_fill
    free = partial(found.potentials.move, 0)  # a point that is held in range has a slope of ±0
    least = np.linalg.eigvals(numerical_gradient(free, new)).real.min(axis=1)
    assert np.mean(least < 0) <= 1e-3


def test_pairs_of_very_unequal_weight_and_a_faint_penalty_do_not_jam_the_solvers():
    problem = quick(
        sosot.Uniform(0, 1), sosot.GaussianMixture([1], [[0]], [[[1]]]), effort=0.5, fill=400
    ).block_solution.problem
    assert problem.weights.min() < 1e-3 * problem.weights.max()
    for share in (1, 0.1, 0.03):
        faint = replace(problem, lambda2=share * problem.lambda2, proximal=share * problem.proximal)
        assert sosot.solve(faint, "ipm").verified
        assert sosot.solve(faint, "barrier").verified


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_positive_matrices_are_told_by_elimination(seed, d):
    halves = np.random.default_rng(seed).normal(size=(30, d, d))
    matrices = halves + halves.mT + d * np.eye(d)
    np.testing.assert_array_equal(are_positive(matrices), np.linalg.eigvalsh(matrices)[:, 0] > 0)

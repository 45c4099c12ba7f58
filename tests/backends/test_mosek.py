"""MOSEK as far as it can be tested without a licence, and full solves where there is one."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace

import mosek
import numpy as np
import pytest
from cases import SMALL, planted_blocks, reference, small_problem

import sosot_sdp as sosot
from sosot_sdp.backends.driver import make_request
from sosot_sdp.backends.mosek import Mosek, _licence_fault

LICENSED = Mosek().unavailable_reason() is None
needs_licence = pytest.mark.skipif(not LICENSED, reason="MOSEK has no licence: no solve was run")
needs_no_licence = pytest.mark.skipif(LICENSED, reason="tests the path without a MOSEK licence")
both = pytest.mark.parametrize("formulation", ["dual", "primal"])
ITR = mosek.soltype.itr


def unit_problem(seed=0):
    """With costs of about 1 already, as the backend hands every problem over."""
    problem = small_problem(seed=seed)
    return problem.rescaled(1 / problem.unit)


PROBLEM = unit_problem()
BLOCKS = planted_blocks().problem


def saved_task(folder, formulation, problem=PROBLEM, **arguments):
    """The task that the backend hands to MOSEK, which CVXPY saves just before it optimises."""
    path = str(folder / "problem.task")
    options = {"save_file": path} | arguments.pop("options", {})
    try:
        Mosek().run(problem, make_request(formulation, options=options, **arguments))
    except sosot.BackendUnavailableError:
        assert not LICENSED
    task = mosek.Task()
    task.readdata(path)
    return task


@needs_licence
@both
@pytest.mark.parametrize("name", SMALL)
def test_full_solve(name, formulation):
    problem, case = reference(name)
    solution = sosot.solve(problem, "mosek", formulation)
    assert solution.verified
    assert solution.dual_value == pytest.approx(case["dual_value"], abs=1e-6)
    assert solution.cost == pytest.approx(case["cost"], abs=2e-5)


@needs_licence
@both
def test_full_solve_of_the_block_sdp(formulation):
    solution = sosot.solve(BLOCKS, "mosek", formulation)
    assert solution.verified
    assert solution.dual_value == pytest.approx(planted_blocks().value, abs=1e-6)


@needs_licence
def test_full_solve_stops_at_max_iter():
    with pytest.warns(sosot.UnverifiedWarning):
        assert sosot.solve(PROBLEM, "mosek", max_iter=2).status == "iteration_limit"


@needs_no_licence
def test_no_licence_is_our_error():
    with pytest.raises(sosot.BackendUnavailableError, match=r"licence.*mosek\.com"):
        sosot.solve(PROBLEM, "mosek")


def test_not_installed_is_our_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(sosot.BackendUnavailableError, match="pip install mosek"):
        sosot.solve(PROBLEM, "mosek")


@both
def test_limits_and_options_reach_the_task(tmp_path, formulation):
    options = {"MSK_IPAR_NUM_THREADS": 1, "mosek_params": {"MSK_DPAR_INTPNT_CO_TOL_MU_RED": 1e-5}}
    task = saved_task(tmp_path, formulation, tol=1e-10, max_iter=17, time_limit=90, options=options)
    for name in ("pfeas", "dfeas", "rel_gap"):
        assert task.getdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}")) == 1e-10
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_mu_red) == 1e-5
    assert task.getintparam(mosek.iparam.intpnt_max_iterations) == 17
    assert task.getintparam(mosek.iparam.num_threads) == 1
    assert 0 < task.getdouparam(mosek.dparam.optimizer_max_time) <= 90
    assert options["mosek_params"] == {"MSK_DPAR_INTPNT_CO_TOL_MU_RED": 1e-5}


@pytest.mark.parametrize(
    "options", [{"MSK_IPAR_NO_SUCH": 1}, {"MSK_DPAR_INTPNT_CO_TOL_PFEAS": 7.0}]
)
def test_mosek_checks_names_and_ranges_before_the_licence(options):
    with pytest.raises(sosot.InputError, match="mosek"):
        Mosek().run(PROBLEM, make_request(options=options))


def test_the_dual_is_the_small_task(tmp_path):
    assert saved_task(tmp_path, "dual").getnumcon() == PROBLEM.n_fill + 1
    assert saved_task(tmp_path, "primal").getnumcon() > 16 * 17 // 2


def put_solution(task, model, solution):
    """Write a solution of ours into MOSEK's task, which is the conic dual of the CVXPY model."""
    inverse = np.linalg.inv(model.basis)
    B = inverse.T @ solution.B @ inverse
    S = model.basis @ PROBLEM.slack(solution.gamma) @ model.basis.T
    theta, triangle = solution.theta, np.triu_indices(PROBLEM.rank)
    # The rows of the task are CVXPY's variables, with the epigraph t of the squared norm.
    if model.formulation == "dual":
        t, free, bar_x, bar_s = PROBLEM.lambda2 * theta @ theta, [], B, S
        y, weight = np.r_[t, solution.gamma], 1.0
    else:
        t, free, bar_x, bar_s = theta @ theta, -solution.gamma, S, B
        y, weight = np.r_[theta, B[triangle], t], PROBLEM.lambda2
    return put_arrays(task, y, free, weight, [bar_x], [bar_s])


def put_arrays(task, y, free, weight, bar_x, bar_s):
    """`weight` is that of the squared norm in the objective."""
    rows, columns, values = task.getatrip()
    matrix = np.zeros((task.getnumcon(), task.getnumvar()))
    matrix[rows, columns] = values
    cone_slack = (matrix.T @ y - np.array(task.getc()))[len(free) :]
    # A point on the boundary of the quadratic cone has one complementary ray.
    cone = weight / 2 * np.r_[cone_slack[0], -cone_slack[1:]]
    x = np.r_[free, cone]
    task.putxx(ITR, x)
    for j, (matrix_x, matrix_s) in enumerate(zip(bar_x, bar_s, strict=True)):
        triangle = np.triu_indices(len(matrix_x))
        task.putbarxj(ITR, j, matrix_x[triangle])
        task.putbarsj(ITR, j, -matrix_s[triangle])
    task.putxcslice(ITR, 0, len(y), task.getconboundslice(0, len(y))[1])
    # The task maximises, so its dual slacks lie in the negated cones.
    task.puty(ITR, y)
    task.putslc(ITR, np.minimum(y, 0))
    task.putsuc(ITR, np.minimum(-y, 0))
    task.putsnx(ITR, np.r_[np.zeros(len(free)), -cone_slack])
    task.updatesolutioninfo(ITR)
    return task.getsolutioninfo(ITR)


def scaled_model(formulation):
    build = sosot.dual_model if formulation == "dual" else sosot.primal_model
    return build(PROBLEM, scaling=Mosek.scaling)


@both
def test_mosek_finds_no_violation_in_the_ipm_solution(tmp_path, formulation):
    task, model = saved_task(tmp_path, formulation), scaled_model(formulation)
    best = sosot.solve(PROBLEM, tol=1e-10)
    info = put_solution(task, model, best)
    violations = [*info[1:6], *info[7:]]
    assert max(violations) < 1e-8
    sign = 1 if formulation == "dual" else -1
    assert (info[0], info[6]) == pytest.approx((sign * best.dual_value,) * 2, abs=1e-8)

    wrong = put_solution(task, model, sosot.solve(unit_problem(seed=1)))
    assert min(max(wrong[1:6]), max(wrong[7:])) > 1e-4  # both sides are really checked


@both
def test_a_task_that_holds_the_ipm_solution_is_read_back(tmp_path, formulation):
    task, model = saved_task(tmp_path, formulation), scaled_model(formulation)
    best = sosot.solve(PROBLEM, tol=1e-10)
    put_solution(task, model, best)
    result = {"task": task, "solver_options": {"accept_unknown": True, "bfs": False}}
    assert Mosek().report(result).status == "stalled"  # MOSEK did not optimise, and says so
    _, chain, inverse = model.problem.get_problem_data("MOSEK", solver_opts={})
    model.problem.unpack(chain.invert(result, inverse))
    np.testing.assert_allclose(model.point().gamma, best.gamma, atol=1e-12)
    np.testing.assert_allclose(model.point().B, best.B, atol=1e-12)


def put_block_solution(task, formulation, solution):
    """The same for the block SDP, whose task has a matrix for each pair and each checked point."""
    count, theta = BLOCKS.n_fill, solution.theta
    basis = sosot.primal_model(BLOCKS).coordinates.matrix
    B, gamma = ([*stack[:count], *stack[count:, 1:, 1:]] for stack in (solution.B, solution.gamma))
    z, s = np.linalg.solve(basis, theta), BLOCKS.quadratic_factor.T @ theta
    v = BLOCKS.costs - BLOCKS.values @ theta - solution.B[:count, 0, 0] / 2
    if formulation == "primal":
        return put_arrays(task, np.r_[z, v, s @ s], [], 0.5, [m / 2 for m in gamma], B)
    moments = [count * m for m in gamma]
    packed = [m[np.triu_indices(len(m))] for m in moments]
    mixed = [entries - 2 * entries.mean() for entries in packed]  # the model's reflection
    y, free = np.r_[s @ s, *mixed, s], np.r_[-z, -v / count]
    return put_arrays(task, y, free, 0.5, [m / (2 * count) for m in B], moments)


@both
def test_mosek_finds_no_violation_in_the_ipm_solution_of_the_block_sdp(tmp_path, formulation):
    task, best = saved_task(tmp_path, formulation, BLOCKS), sosot.solve(BLOCKS, tol=1e-14)
    assert [task.getdimbarvarj(j) for j in range(task.getnumbarvar())] == [3] * 8 + [2] * 3
    info = put_block_solution(task, formulation, best)
    assert max(*info[1:6], *info[7:]) < 1e-8
    # CVXPY keeps the objective's constant to itself.
    constant = BLOCKS.offset - BLOCKS.centre @ BLOCKS.proximal @ BLOCKS.centre / 2
    value = (planted_blocks().value - constant) * (1 if formulation == "dual" else -1)
    assert (info[0], info[6]) == pytest.approx((value, value), abs=1e-8)

    wrong = put_block_solution(task, formulation, sosot.solve(planted_blocks(seed=1).problem))
    assert min(max(wrong[1:6]), max(wrong[7:])) > 1e-4


@pytest.fixture
def stand_in(monkeypatch):
    """Replaces MOSEK's optimiser by a function of the task, which returns why it stopped."""
    tasks, read = [], mosek.Task.getintinf

    def install(optimise):
        def optimize(task):
            tasks.append(optimise(task))
            return tasks[-1]

        def getintinf(task, item):
            return int(tasks[-1]) if item == mosek.iinfitem.optimize_response else read(task, item)

        monkeypatch.setattr(mosek.Task, "optimize", optimize)
        monkeypatch.setattr(mosek.Task, "getintinf", getintinf)
        monkeypatch.setattr(Mosek, "unavailable_reason", lambda _: None)
        return tasks

    return install


@both
def test_a_stall_on_the_block_task_is_read_back_and_not_solved_again(stand_in, formulation):
    best = sosot.solve(BLOCKS, tol=1e-14)

    def stall(task):
        # At its default of 1000, MOSEK would call a stall near the tolerance optimal.
        assert task.getdouparam(mosek.dparam.intpnt_co_tol_near_rel) == 1
        put_block_solution(task, formulation, best)
        return mosek.rescode.trm_stall

    runs = stand_in(stall)
    solution = sosot.solve(BLOCKS, "mosek", formulation)
    assert (solution.status, solution.verified, len(runs)) == ("stalled", True, 1)
    for name in ("gamma", "B", "theta"):
        np.testing.assert_allclose(getattr(solution, name), getattr(best, name), atol=1e-12)


def test_a_time_limit_with_no_solution_is_a_status(stand_in):
    stand_in(lambda task: mosek.rescode.trm_max_time)
    with pytest.warns(sosot.UnverifiedWarning, match="time_limit"):
        assert sosot.solve(PROBLEM, "mosek", time_limit=5).status == "time_limit"


def test_eps_and_enum_keys_reach_the_task(tmp_path):
    options = {
        "eps": 1e-5,
        mosek.iparam.num_threads: 3,
        "mosek_params": {mosek.dparam.intpnt_co_tol_dfeas: 1e-4},
    }
    task = saved_task(tmp_path, "dual", options=options)
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas) == 1e-5
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_dfeas) == 1e-4
    assert task.getintparam(mosek.iparam.num_threads) == 3


@pytest.fixture
def licence(monkeypatch):
    """A stand-in for the licence: each probe raises the next of `faults`, if there is one."""
    state = SimpleNamespace(probes=0, faults=[])

    def check_out(feature):
        state.probes += 1
        if state.faults:
            raise state.faults.pop(0)

    environment = contextmanager(lambda: (yield SimpleNamespace(checkoutlicense=check_out)))
    monkeypatch.setattr(mosek, "Env", environment)
    _licence_fault.cache_clear()
    yield state
    _licence_fault.cache_clear()


def test_the_licence_is_probed_once_a_process(licence):
    assert [Mosek().unavailable_reason() for _ in range(3)] == [None] * 3
    assert licence.probes == 1


@pytest.mark.parametrize(
    ("code", "remedy"),
    [(1015, "server is up"), (1016, "tokens are in use"), (1021, "server is up")],
)
def test_a_floating_licences_fault_has_its_own_remedy_and_may_pass(licence, code, remedy):
    error = mosek.Error(mosek.rescode(code), "Its own\n text.")
    licence.faults.append(error)
    with pytest.raises(sosot.BackendUnavailableError, match=f"Its own text.*{remedy}") as probed:
        sosot.solve(PROBLEM, "mosek")
    assert "mosek.com" not in str(probed.value)
    assert str(Mosek().explain(error)) == str(probed.value)  # the same, if the solve raises it
    assert Mosek().unavailable_reason() is None

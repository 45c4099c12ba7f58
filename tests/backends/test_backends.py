"""Limits, options, statuses and refusals."""

import tracemalloc
from functools import partial

import clarabel
import numpy as np
import pytest
from cases import needs_cvxopts_last_point, small_problem

import sosot_sdp as sosot
from sosot_sdp import Status, UnverifiedWarning
from sosot_sdp._support import memory

PROBLEM = small_problem()
BACKENDS = ["ipm", "barrier", "scs", "clarabel"]


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", BACKENDS)
class TestLimits:
    def test_max_iter(self, backend, formulation):
        with pytest.warns(UnverifiedWarning, match="max_iter"):
            solution = sosot.solve(PROBLEM, backend, formulation, max_iter=2)
        assert (solution.status, solution.iterations) == (Status.ITERATION_LIMIT, 2)
        assert not solution.verified

    def test_time_limit(self, backend, formulation):
        with pytest.warns(UnverifiedWarning, match="time_limit"):
            solution = sosot.solve(PROBLEM, backend, formulation, time_limit=1e-9)
        assert solution.status is Status.TIME_LIMIT

    def test_tol(self, backend, formulation):
        loose, tight = (sosot.solve(PROBLEM, backend, formulation, tol) for tol in (1e-2, 1e-8))
        assert loose.iterations < tight.iterations
        assert tight.certificate.error < loose.certificate.error <= 1e-2

    def test_an_infinite_time_limit_is_none(self, backend, formulation):
        assert sosot.solve(PROBLEM, backend, formulation, time_limit=np.inf).verified

    def test_an_infeasible_problem_is_never_verified(self, backend, formulation):
        overdetermined = small_problem(fill=30, max_rank=2, nystrom=2)
        with pytest.warns(UnverifiedWarning, match="ridge"):
            solution = sosot.solve(overdetermined, backend, formulation)
        assert solution.status in (Status.STALLED, Status.FAILED)


@pytest.mark.parametrize(("backend", "option"), [("scs", "max_iters"), ("clarabel", "max_iter")])
def test_native_options_win_and_are_left_unchanged(backend, option):
    options = {option: 3}
    with pytest.warns(UnverifiedWarning):
        assert sosot.solve(PROBLEM, backend, max_iter=100, options=options).iterations == 3
    assert options == {option: 3}


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_unknown_option_is_bad_input(backend):
    with pytest.raises(sosot.InputError, match="no_such_option"):
        sosot.solve(PROBLEM, backend, options={"no_such_option": 1})


def test_a_solver_that_stops_short_of_the_certificate_is_asked_again(monkeypatch):
    monkeypatch.setattr("sosot_sdp.backends.scs._TIGHTER", 1e4)
    assert sosot.solve(PROBLEM, "scs", tol=1e-6).verified


def test_a_limit_that_cannot_reach_a_solver_is_not_dropped_silently():
    with pytest.warns(sosot.SosotWarning, match="time_limit.*cvxopt"):
        sosot.solve(PROBLEM, "cvxopt", time_limit=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "gurobbi"}, "'gurobbi'.*ipm, barrier, ssn, scs"),
        ({"backend": "osqp"}, "'osqp'"),
        ({"backend": None}, "None"),
        ({"formulation": "both"}, "formulation"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"options": 3}, "options"),
        ({"problem": np.eye(2)}, "build_problem"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sosot.InputError, match=message):
        sosot.solve(**{"problem": PROBLEM} | arguments)


def test_clarabel_at_rank_300_is_refused_before_it_allocates(monkeypatch):
    problem = small_problem(4, fill=300)
    monkeypatch.setattr(memory, "free_bytes", lambda: 64e9)
    tracemalloc.start()
    with pytest.raises(sosot.ProblemTooLargeError, match=r"about 1\d\d\.\d GB.*'ipm'"):
        sosot.solve(problem, "clarabel")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_containers_limit_counts(tmp_path):
    (tmp_path / "memory.stat").write_text("anon 300\nfile 5000\n")
    (tmp_path / "memory.max").write_text("1000\n")
    assert list(memory._container_room(tmp_path)) == [700]
    (tmp_path / "memory.max").write_text("max\n")
    assert list(memory._container_room(tmp_path)) == []


@pytest.mark.parametrize(
    ("raised", "expected"),
    [(type("PanicException", (BaseException,), {}), sosot.BackendError), (KeyboardInterrupt,) * 2],
)
def test_a_panic_becomes_our_error_and_an_interrupt_stays_one(monkeypatch, raised, expected):
    def break_down(*_):
        raise raised("Eigval error")

    monkeypatch.setattr(clarabel, "DefaultSolver", break_down)
    with pytest.raises(expected, match="Eigval error"):
        sosot.solve(PROBLEM, "clarabel")


@pytest.mark.parametrize(
    ("membership", "mount", "limit", "usage"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon"),
        ("5:cpu:/else\n4:memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_limit_on_a_nested_cgroup_counts(tmp_path, monkeypatch, membership, mount, limit, usage):
    limits = {"slurm/job/step": "max", "slurm/job": 1000, "slurm/other": 400, "else": 400}
    for name, value in limits.items():
        (folder := tmp_path / mount / name).mkdir(parents=True, exist_ok=True)
        (folder / limit).write_text(f"{value}\n")
        (folder / "memory.stat").write_text(f"{usage} 300\nfile 5000\n")
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    room = partial(memory._container_room, tmp_path, tmp_path / "cgroup")
    assert list(room()) == [700]
    monkeypatch.setattr(memory, "_container_room", room)
    with pytest.raises(sosot.ProblemTooLargeError):
        sosot.solve(PROBLEM)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda point: (point.gamma, point.B), r"SolverResult\(Point.of"),
        (lambda point: sosot.SolverResult((point.gamma, point.B), "converged"), "Point.of"),
        (lambda point: sosot.SolverResult(point, "optimal"), "'optimal'.*Status"),
    ],
)
def test_a_backend_that_returns_the_wrong_thing_is_told_what_to_return(answer, message):
    class Mine(sosot.Backend):
        name = "mine"

        def run(self, problem, request):
            return answer(sosot.Point.missing(problem))

    with pytest.raises(sosot.BackendError, match=message):
        sosot.solve(PROBLEM, Mine())


@needs_cvxopts_last_point
@pytest.mark.parametrize("formulation", ["dual", "primal"])
def test_cvxopts_limit_and_stall_are_said_as_such(formulation):
    with pytest.warns(UnverifiedWarning, match="max_iter"):
        cut = sosot.solve(PROBLEM, "cvxopt", formulation, max_iter=3)
    assert (cut.status, cut.iterations) == (Status.ITERATION_LIMIT, 3)
    assert np.isfinite(cut.cost)
    stalled = sosot.solve(PROBLEM, "cvxopt", formulation, tol=1e-14)
    assert (stalled.status, stalled.verified) == (Status.STALLED, True)
    assert stalled.iterations > 3


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
def test_clarabel_gets_past_a_singular_first_system():
    x, y = np.random.default_rng(0).random((2, 500, 2))
    fit = sosot.estimate(x, y**2, fill=600, max_rank=40, nystrom=60, effort=0.1, refine=False)
    solution = sosot.solve(fit.solution.problem, "clarabel", "primal", tol=1e-5)
    assert solution.verified
    assert solution.dual_value == pytest.approx(fit.solution.dual_value, abs=1e-3)

"""CSDP, SDPA and DSDP; and the files by which a problem goes to a solver and comes back."""

import os
import subprocess
import tempfile

import numpy as np
import pytest
from cases import ALL, PROGRAMS, planted_blocks, reference, small_problem

import sosot_sdp as sosot
from sosot_sdp import Status, UnverifiedWarning

PROBLEM = small_problem()
each_program = pytest.mark.parametrize("backend", PROGRAMS)


@each_program
@pytest.mark.parametrize("name", [name for name in ALL if "400" not in name])  # that takes 20 s
def test_the_reference_optimum(backend, name):
    problem, case = reference(name)
    solution = sosot.solve(problem, backend)
    assert solution.verified
    assert solution.dual_value == pytest.approx(case["dual_value"], abs=1e-6)
    assert solution.cost == pytest.approx(case["cost"], abs=1e-4)


@each_program
@pytest.mark.parametrize("sizes", [{}, {"d": 1}, {"pairs": 0}, {"checked": 0}], ids=str)
def test_the_planted_optimum_of_a_block_sdp(backend, sizes):
    planted = planted_blocks(**sizes)
    solution = sosot.solve(planted.problem, backend)
    assert solution.verified
    assert solution.dual_value == pytest.approx(planted.value, abs=1e-6)
    np.testing.assert_allclose(solution.theta, planted.theta, atol=1e-3)


@each_program
def test_low_rank_a_ridge_and_large_costs(backend):
    problem = small_problem(max_rank=9, ridge=1e-3).rescaled(1e6)
    solution = sosot.solve(problem, backend)
    assert solution.dual_value == pytest.approx(sosot.solve(problem).dual_value, rel=1e-5)


@each_program
def test_limits_and_options_reach_the_program(backend, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cap = {"csdp": "maxiter", "sdpa": "maxIteration", "dsdp": "maxit"}[backend]
    for arguments in ({"max_iter": 4}, {"max_iter": 90, "options": {cap: 4}}):
        with pytest.warns(UnverifiedWarning):
            cut = sosot.solve(PROBLEM, backend, **arguments)
        assert cut.status is Status.ITERATION_LIMIT
        assert 3 <= cut.iterations <= 4
    with pytest.warns(UnverifiedWarning):
        assert sosot.solve(PROBLEM, backend, time_limit=1e-9).status is Status.TIME_LIMIT
    assert (
        sosot.solve(PROBLEM, backend, tol=1e-2).iterations
        < sosot.solve(PROBLEM, backend).iterations
    )
    for options in ({"no_such": 1}, {cap: "3; rm"}, {cap: 2.5}):
        with pytest.raises(sosot.InputError, match=next(iter(options))):
            sosot.solve(PROBLEM, backend, options=options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("backend", "package"), [("csdp", "coinor-csdp"), ("dsdp", "dsdp")])
def test_an_absent_program_names_its_package(backend, package, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(sosot.BackendUnavailableError, match=f"apt-get install {package}"):
        sosot.solve(PROBLEM, backend)


def test_a_program_that_dies_is_reported_with_its_output(tmp_path, monkeypatch):
    (tmp_path / "csdp").write_text("#!/bin/sh\necho out of storage\nexit 205\n")
    (tmp_path / "csdp").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(sosot.BackendError, match=r"205.*out of storage"):
        sosot.solve(PROBLEM, "csdp")


@each_program
@pytest.mark.parametrize("problem", [PROBLEM, planted_blocks().problem], ids=["dense", "block"])
def test_a_solver_that_was_run_elsewhere(backend, problem, tmp_path):
    sosot.write_sdpa(problem, tmp_path / "p.dat-s")
    settings = ["100", "1e-7", "100", "2", "-1e5", "1e5", "0.1", "0.2", "0.9", "1e-7"]
    (tmp_path / "param.sdpa").write_text("".join(f"{s} ;\n" for s in settings + ["%+.16e"] * 4))
    command = {
        "csdp": "csdp p.dat-s p.sol",
        "sdpa": "sdpa -ds p.dat-s -o p.sol -p param.sdpa",
        "dsdp": "dsdp5 p.dat-s -save p.sol -gaptol 1e-8",
    }[backend]
    subprocess.run(command.split(), cwd=tmp_path, capture_output=True)
    solution = sosot.read_sdpa_solution(problem, path := tmp_path / "p.sol")
    assert solution.cost == pytest.approx(sosot.solve(problem).cost, abs=1e-4)

    whole = path.read_text()
    path.write_text(whole.replace("\n", "\r\n"), encoding="utf-8-sig", newline="")
    assert sosot.read_sdpa_solution(problem, path).cost == solution.cost
    with pytest.raises(sosot.InputError, match="variables"):
        sosot.read_sdpa_solution(small_problem(fill=9), path)
    other = small_problem(seed=1) if problem is PROBLEM else planted_blocks(seed=1).problem
    with pytest.warns(UnverifiedWarning):
        assert sosot.read_sdpa_solution(other, path).status is Status.STALLED
    for broken in (whole[: len(whole) // 3], "", (tmp_path / "p.dat-s").read_text()):
        path.write_text(broken)
        with pytest.raises(sosot.InputError, match=r"p\.sol"):
            sosot.read_sdpa_solution(problem, path)


def test_at_full_rank_the_file_has_two_entries_a_variable(tmp_path):
    sosot.write_sdpa(small_problem(4, fill=60), tmp_path / "p.dat-s")
    matrices = np.loadtxt(tmp_path / "p.dat-s", skiprows=5, usecols=0, dtype=int)
    assert np.bincount(matrices)[1:].tolist() == [2] * 60 + [1]


def test_theta_is_recovered_from_a_gamma_that_is_good_only_to_the_root_of_the_gap():
    best = sosot.solve(problem := small_problem(4, lambda2=1e-3), tol=1e-11)
    gamma = best.gamma + 1e-8 * np.random.default_rng(0).random(len(best.gamma))
    assert sosot.certify(problem, gamma, best.B, problem.theta(gamma)).error > 1e-6
    assert sosot.certify(problem, gamma, best.B).error < 1e-7

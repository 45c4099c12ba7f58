"""Describing a sweep, and exporting its problems."""

from dataclasses import replace

import cvxopt
import numpy as np
import pytest
from cases import planted_blocks, reference, small_problem

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.comparison import datasets
from sosot_sdp.comparison.suites import SUITES
from sosot_sdp.comparison.sweep import plan


@pytest.mark.parametrize("suite", SUITES)
def test_every_suite_is_a_valid_plan(suite):
    sweep = plan(suite, {})
    assert len(sweep.runs) >= 20
    assert {case.settings["kind"] for case in sweep.cases} <= {"dense", "block", "linear"}


def test_the_quick_suite_has_good_estimates():
    for case in plan("quick", {}).cases:
        instance, truth = case.build(), case.truth()
        errors = truth.errors(instance.answer(sosot.solve(instance.problem)))
        assert errors["true_cost_error"] < 0.05 * truth.cost
        assert errors["unexplained_variance"] < 0.02


def test_a_toml_file_is_a_grid(tmp_path):
    text = """repeats = 3
[[problems]]
d = [1, 2]
n = 25
fill = [8, 16]
kernel = "Sobolev(2.5, 0.5)"
lambda2 = 0.3
seeds = [4, 5]
"""
    (tmp_path / "sweep.toml").write_text(text, encoding="utf-16", newline="\r\n")
    sweep = plan(tmp_path / "sweep.toml", {"backends": ["scs"], "repeats": None})
    assert len(sweep.runs) == 8 * 3 * 2
    last = sweep.cases[-1]
    assert (last.name, last.settings["family"]) == ("d=2 fill=16 seed=5", "d=2")
    problem = last.build().problem
    assert (problem.lambda1, problem.lambda2) == (1 / 16, 0.3)
    assert problem.joint_features.kernel == sosot.Sobolev(2.5, 0.5)


def test_the_key_follows_the_data():
    problems = [small_problem(), small_problem(), small_problem(seed=1)]
    problems.append(replace(problems[0], ridge=1e-6))
    keys = [plan({"p": problem}, {}).cases[0].key for problem in problems]
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


@pytest.mark.parametrize(
    ("problems", "settings", "mention"),
    [
        ("fast", {}, "fast.*quick"),
        ("absent.toml", {}, "absent.toml"),
        ({}, {}, "problems"),
        ({"p": np.eye(2)}, {}, "build_problem"),
        ({"a\nb": small_problem()}, {}, "a.nb"),
        ({"problems": [{"sigma": 1}]}, {}, "sigma"),
        ({"problems": [{}], "repeat": 2}, {}, "'repeat'"),
        ({"problems": [{"n": 5}, {"n": 6}]}, {}, "name"),
        ({"problems": [{"kernel": "sobolev(1)"}]}, {}, "kernel"),
        ({"problems": [{"kernel": "gaussian(0,3)"}]}, {}, "kernel.*0,3"),
        ({"problems": [{"lambda1": "0.1"}]}, {}, "lambda1.*0.1"),
        ({"problems": [{"fill": [8, 0]}]}, {}, "fill.*0"),
        ({"problems": [{"sdp": "sparse"}]}, {}, "sdp.*sparse"),
        ({"problems": [{"sdp": "block", "rank": 5}]}, {}, "'rank'.*block"),
        ({"problems": [{"sdp": "dense", "design": "sobol"}]}, {}, "design.*fill"),
        ({"problems": [{"sdp": "dense", "rank": "fill/4"}]}, {}, "rank.*fill/4"),
        ({"problems": [{"data": "moons"}]}, {}, "data.*moons"),
        ({"problems": [{"data": {"source": "a.csv", "target": "b.csv"}}]}, {}, "a.csv"),
        ("quick", {"backends": [{"backend": "scs"}]}, "name"),
        ("quick", {"backends": ["ipm", "IPM"]}, "ipm"),
        ("quick", {"formulations": ["both"]}, "formulation.*both"),
        ("quick", {"time_limit": 0}, "time_limit"),
        ("quick", {"executor": 4}, "Executor"),
    ],
)
def test_bad_input_stops_before_anything_is_written(tmp_path, problems, settings, mention):
    with pytest.raises(sosot.InputError, match=mention):
        sosot.compare(problems, out=tmp_path / "rows.csv", **settings)
    assert not list(tmp_path.iterdir())


def test_the_synthetic_truth_is_what_sorting_gives():
    x, y = (np.sort(side.points, axis=0) for side in datasets.draw(3, 200_000, 0))
    assert datasets.family_truth(3).cost == pytest.approx(np.mean((x - y) ** 2) * 3 / 2, rel=0.02)


def solve_sdpa_file(path):
    """By CVXOPT's own interface, from the format's definition."""
    lines = [line.split() for line in path.read_text().splitlines() if line[0] not in '*"']
    count, sides, costs = int(lines[0][0]), map(int, lines[2]), list(map(float, lines[3]))
    blocks = [np.zeros((count + 1, side, side)) for side in sides]
    for *indices, value in lines[4:]:
        matrix, block, i, j = map(int, indices)
        assert i <= j
        blocks[block - 1][matrix, [i - 1, j - 1], [j - 1, i - 1]] = float(value)
    result = cvxopt.solvers.sdp(
        cvxopt.matrix(costs),
        Gs=[cvxopt.matrix(-block[1:].reshape(count, -1).T) for block in blocks],
        hs=[cvxopt.matrix(-block[0]) for block in blocks],
        options={"show_progress": False, "abstol": 1e-8, "reltol": 1e-8},
    )
    return result["primal objective"], np.ravel(result["x"])


@pytest.mark.parametrize(
    "problem", [reference("gaussian-2d-40-weighted")[0], small_problem(ridge=0.01, max_rank=9)]
)
def test_an_exported_problem_has_the_same_optimum(tmp_path, problem):
    sosot.write_sdpa(problem, tmp_path / "p.dat-s")
    value, x = solve_sdpa_file(tmp_path / "p.dat-s")
    solution = sosot.solve(problem)
    assert value == pytest.approx(solution.dual_value, abs=1e-7)
    assert x[:-1] == pytest.approx(solution.gamma, abs=1e-3)


@pytest.mark.parametrize("sizes", [{}, {"d": 1}, {"pairs": 0}, {"checked": 0}], ids=str)
def test_an_exported_block_problem_has_the_planted_optimum(tmp_path, sizes):
    planted = planted_blocks(**sizes)
    sosot.write_sdpa(planted.problem, tmp_path / "p.dat-s")
    value, x = solve_sdpa_file(tmp_path / "p.dat-s")
    assert -value == pytest.approx(planted.value, abs=1e-7)
    assert x[: len(planted.theta)] == pytest.approx(planted.theta, abs=1e-3)


def test_the_export_command(tmp_path, capsys):
    assert main(["export", "--fill", "6", "--out", str(tmp_path)]) == 0
    (path,) = tmp_path.iterdir()
    assert capsys.readouterr().out.strip() == str(path)
    problem = plan({"problems": {"fill": 6}}, {}).cases[0].build().problem
    assert solve_sdpa_file(path)[0] == pytest.approx(sosot.solve(problem).dual_value, abs=1e-7)

"""The theory's settings, the plan, the plots, and the command that redraws the figures."""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

RNG = np.random.default_rng(0)
X, Y = RNG.random((6, 2)), RNG.random((5, 2))
EXPONENTIAL = {"kernel": sosot.Sobolev(1.5), "joint_kernel": sosot.Sobolev(2.5)}


def test_the_schedules():
    exact, evaluated = sosot.Uniform(0, 1), sosot.Density(lambda x: 1 + x, 0, 1, 10)
    constants = {"fill_constant": 2, "evaluation_constant": 3, "sampling_constant": 5, "delta": 0.1}
    lambda1 = 2 * math.log(500) / 50
    for mu, nu, extra in [
        (exact, exact, 0),
        (exact, evaluated, 3 * math.log(100) / 10**4),
        (np.arange(25), np.arange(100), 5 * (math.log(250) / 5 + math.log(1000) / 10)),
    ]:
        settings = sosot.theory_settings(mu, nu, 50, 3, **constants)
        assert (settings["lambda1"], settings["lambda2"]) == pytest.approx(
            (lambda1, lambda1 + extra)
        )
        assert (settings["kernel"].s, settings["joint_kernel"].s) == (4, 3)
        assert sosot.solve(sosot.build_problem(mu, nu, **settings)).verified
    with pytest.raises(sosot.InputError, match="above the dimension"):
        sosot.theory_settings(np.eye(3), np.eye(3), 50, 3)


def test_the_fill_distance_of_a_grid():
    x, y = (side.ravel() for side in np.meshgrid(*[np.linspace(0, 1, 5)] * 2))
    assert sosot.fill_distance(x, y, (0, 1), (0, 1)) == pytest.approx(2**0.5 / 8, rel=1e-3)
    centre = np.full((1, 3), 0.5)
    assert sosot.fill_distance(centre, centre, (0, 1), (0, 1)) == pytest.approx(6**0.5 / 2)


@pytest.mark.parametrize("weights", [np.ones(6) / 6, np.array([3, 0, 1, 2, 2, 5]) / 13], ids=str)
def test_the_plan_tends_to_the_linear_programs(weights):
    plan = sosot.transport_plan(X, Y, **EXPONENTIAL, lambda1=1e-6, lambda2=1e-6, x_weights=weights)
    costs = ot.dist(X, Y) / 2
    exact = ot.emd(weights, np.ones(5) / 5, costs)
    assert plan.cost == pytest.approx(np.sum(exact * costs), abs=1e-7)
    assert plan.matrix == pytest.approx(exact, abs=1e-4)
    assert plan.matrix_cost == pytest.approx(np.sum(plan.matrix * costs))
    assert plan.row_errors == pytest.approx(plan.matrix.sum(axis=1) - weights, abs=1e-15)
    assert 0 < plan.marginal_error < 1e-5


def test_a_plan_on_a_singular_gram_matrix_warns():
    with pytest.warns(sosot.AccuracyWarning, match="has rank"):
        sosot.transport_plan(X[[0, 0, 1]], Y, **EXPONENTIAL, lambda1=0.1, lambda2=0.1)


def test_the_plots_show_the_solution():
    x, y = sosot.Uniform(0, 1), RNG.random(30)
    solution = sosot.solve(sosot.build_problem(x, y, **sosot.paper_settings(20, 30)))
    axes = Figure().subplots(1, 4)
    across, up = sosot.plot_map(solution, x, y, ax=axes[0]).lines[0].get_data()
    assert up == pytest.approx(solution.transport(across))
    left, right = sosot.plot_constraint(solution, x, y, ax=axes[1:3])
    corner = across[-1], y.min()
    assert left.collections[0].get_array()[0, -1] == pytest.approx(
        solution.constraint_function(*corner)[0]
    )
    assert right.collections[0].get_array()[0, -1] == pytest.approx(solution.sos_model(*corner)[0])
    assert len(sosot.plot_convergence(solution, ax=axes[3]).lines[0].get_xdata()) == len(
        solution.history
    )
    with pytest.raises(sosot.InputError, match="use plot_map"):
        sosot.plot_displacement(solution, x, y)


def test_the_arrows_end_at_the_images():
    solution = sosot.solve(sosot.build_problem(X, Y, **sosot.paper_settings(20, 5)))
    arrows = sosot.plot_displacement(solution, X, Y, ax=Figure().subplots()).collections[-1]
    assert np.c_[arrows.X + arrows.U, arrows.Y + arrows.V] == pytest.approx(solution.transport(X))


@pytest.mark.parametrize(("dimension", "panels"), [(1, 4), (3, 2)])
def test_the_command_draws_what_suits_the_dimension(dimension, panels, tmp_path):
    paths = [str(tmp_path / name) for name in ("x.csv", "y.csv", "fit.png")]
    for path in paths[:2]:
        table = pd.DataFrame(RNG.random((60, dimension))).add_prefix("c")
        table.to_csv(path, index=False)
    command = ["estimate", *paths[:2], "--effort", "0.05", "--plot"]
    assert main([*command, paths[2]]) == 0
    assert imread(paths[2]).shape[1] == pytest.approx(460 * panels, abs=1)
    assert main([*command, paths[0]]) == 2  # a table is not overwritten with a picture


@pytest.mark.filterwarnings("ignore::sosot_sdp.errors.SosotWarning")
def test_one_command_redraws_every_figure(tmp_path, monkeypatch):
    script = Path(__file__).parent.parent / "experiments" / "paper_figures.py"
    monkeypatch.syspath_prepend(script.parent)

    def run(*figures):
        monkeypatch.setattr(sys, "argv", [script.name, *figures, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(script), run_name="__main__")

    run()
    for name in ("constraint", "maps", "convergence", "rates"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) > 10
    assert pd.read_csv(tmp_path / "constraint.csv").query("x == second").after.abs().max() < 1e-9
    # Resumed after a cut in the middle of a sample, it ends with the same table.
    path = tmp_path / "convergence.csv"
    whole = pd.read_csv(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    run("convergence")
    pd.testing.assert_frame_equal(pd.read_csv(path), whole)


def test_the_accuracy_table(monkeypatch):
    experiments = Path(__file__).parent.parent / "experiments"
    monkeypatch.syspath_prepend(experiments)
    script = runpy.run_path(str(experiments / "paper_accuracy.py"))
    exact, evaluated, _ = script["as_written"](quick=True).error
    assert evaluated == pytest.approx(exact, rel=1e-2)
    assert script["automatic"](quick=True).eval("low <= 0 <= high").all()

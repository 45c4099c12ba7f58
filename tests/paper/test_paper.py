"""The theory's settings, the plan, and the command that redraws the figures."""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from matplotlib.image import imread

import sosot_sdp as sosot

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
    with pytest.raises(sosot.InputError, match=r"^smoothness"):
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
    with pytest.warns(sosot.AccuracyWarning) as caught:
        sosot.transport_plan(X[[0, 0, 1]], Y, **EXPONENTIAL, lambda1=0.1, lambda2=0.1)
    assert "joint_kernel" in str(caught[0].message)


@pytest.mark.parametrize(("lambdas", "words"), [((0.1, 1e-6), "lambda1"), ((1e-6, 0.1), "lambda2")])
def test_what_is_no_plan_warns(lambdas, words):
    with pytest.warns(sosot.AccuracyWarning, match=words):
        plan = sosot.transport_plan(X, Y, **EXPONENTIAL, lambda1=lambdas[0], lambda2=lambdas[1])
    assert plan.verified
    assert plan.negative_mass == pytest.approx(-plan.matrix[plan.matrix < 0].sum())


def test_a_plan_takes_weights_by_label():
    table = pd.DataFrame(X, columns=["a", "b"]).assign(mass=[3, 0, 1, 2, 2, 5])
    settings = EXPONENTIAL | {"lambda1": 1e-6, "lambda2": 1e-6}
    for x, weights in [(table, "mass"), (table[["a", "b"]], table.mass[::-1])]:
        plan = sosot.transport_plan(x, Y, **settings, x_weights=weights)
        assert plan.matrix.sum(axis=1) == pytest.approx(table.mass / 13, abs=1e-5)


def test_a_plan_too_large_says_so_in_its_own_terms():
    with pytest.raises(sosot.ProblemTooLargeError, match="2,000"):
        sosot.transport_plan(*RNG.random((2, 2000, 2)), **EXPONENTIAL, lambda1=1, lambda2=1)


@pytest.mark.filterwarnings("ignore::sosot_sdp.SosotWarning")
def test_one_command_redraws_every_figure(tmp_path, monkeypatch):
    script = Path(__file__).parent.parent.parent / "experiments" / "paper_figures.py"
    monkeypatch.syspath_prepend(script.parent)

    def run(*figures):
        monkeypatch.setattr(sys, "argv", [script.name, *figures, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(script), run_name="__main__")

    run()
    for name in ("constraint", "maps", "convergence", "rates", "theory"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) > 10
    assert pd.read_csv(tmp_path / "constraint.csv").query("x == second").after.abs().max() < 1e-9
    # Resumed after a cut in the middle of a sample, it ends with the same table.
    path = tmp_path / "convergence.csv"
    whole = pd.read_csv(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    run("convergence")
    pd.testing.assert_frame_equal(pd.read_csv(path), whole)


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
def test_the_accuracy_table(monkeypatch):
    experiments = Path(__file__).parent.parent.parent / "experiments"
    monkeypatch.syspath_prepend(experiments)
    script = runpy.run_path(str(experiments / "paper_accuracy.py"))
    written = script["as_written"](quick=True).query("problem == 'cut_gaussian' and d == 1")
    evaluated, exact = written["median"]
    assert evaluated == pytest.approx(exact, rel=1e-2)
    for law in ("cut_gaussian", "whole_gaussian"):  # test_scenarios.py has these two intervals
        del script["PROBLEMS"][getattr(script["known"], law)]
    assert script["automatic"](quick=True).eval("low <= 0 <= high").all()
    # One draw may miss a 95% interval, but not by four standard errors.
    assert script["one_side_sampled"](quick=True).eval("rms_error < 2 * half_width").all()

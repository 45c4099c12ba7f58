"""The plots show the result's own numbers, its warnings, and the user's labels as text."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

RNG = np.random.default_rng(0)
X, Y = RNG.random((6, 2)), RNG.random((5, 2))


def solved(x, y):
    return sosot.solve(sosot.build_problem(x, y, **sosot.paper_settings(20, 5)))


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
    with pytest.raises(sosot.InputError, match="plot_map"):
        sosot.plot_displacement(solution, x, y)


def test_the_arrows_end_at_the_images():
    solution = solved(X, Y)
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
    assert main([*command, str(tmp_path / "fit.pgf")]) == 2


def test_a_dots_area_is_its_weight():
    x = sosot.Samples(X, np.arange(1, 7))
    ax = sosot.plot_displacement(solved(x, Y), x, Y, ax=Figure().subplots(squeeze=False))
    areas = ax.collections[0].get_sizes()
    assert areas / areas.sum() == pytest.approx(x.weights)


def test_a_density_is_drawn_on_its_named_axes():
    x = pd.DataFrame(X, columns=["a", "b"])
    table = pd.DataFrame(RNG.random((50, 2)) + np.array([2, 0]), columns=["b", "a"])
    y = sosot.Density.from_values(table, np.ones(50), [2, 0], [3, 1], kernel=sosot.Gaussian(2))
    ax = sosot.plot_displacement(solved(x, y), x, y, ax=Figure().subplots())
    assert np.mean(ax.collections[2].get_offsets().data, axis=0) == pytest.approx(
        [0.5, 2.5], abs=0.05
    )


def test_column_names_stay_text():
    names = ["cost $_{ in $", r"$\nope$"]
    x, y = (pd.DataFrame(points, columns=names) for points in (X, Y))
    ax = sosot.plot_displacement(solved(x, y), x, y, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert [ax.get_xlabel(), ax.get_ylabel()] == names


@pytest.mark.parametrize("plot", ["plot_map", "plot_constraint"])
def test_a_picture_carries_the_verdict(plot):
    x, y = X[:, 0], Y[:, 0]
    good = solved(x, y)
    for solution, expected in [(good, []), (replace(good, accept=1e-300), ["NOT VERIFIED"])]:
        axes = Figure().subplots(1, 1 + (plot == "plot_constraint"), squeeze=False)[0]
        getattr(sosot, plot)(solution, x, y, ax=axes)
        assert [text.get_text() for text in axes[0].texts] == expected


def test_a_saved_model_draws_its_map_and_warnings_but_has_no_sdp(tmp_path):
    x, y = X.ravel(), Y.ravel()
    with pytest.warns(sosot.AccuracyWarning):
        sosot.estimate(x, y, effort=0.05).save(tmp_path / "model")
    model = sosot.load(tmp_path / "model")
    ax = sosot.plot_map(model, x, y, ax=Figure().subplots())
    assert f"{len(model.warnings)} warnings" in ax.texts[0].get_text()
    for draw in (lambda: sosot.plot_constraint(model, x, y), lambda: sosot.plot_convergence(model)):
        with pytest.raises(sosot.InputError, match=r"plot_convergence|plot_constraint"):
            draw()
    with pytest.raises(sosot.InputError, match="Axes"):
        sosot.plot_map(model, x, y, ax=Figure().subplots(1, 2))
    with pytest.raises(sosot.InputError, match=r"Fit.*Solution"):
        sosot.plot_map(x, x, y)

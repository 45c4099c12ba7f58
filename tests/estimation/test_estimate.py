import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from cases import numerical_gradient

import sosot_sdp as sosot

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (400, 2))
SMALL = {"fill": 60, "max_rank": 20, "nystrom": 30}
quick = partial(sosot.estimate, effort=0.3, **SMALL)


def bend(points):
    """The gradient of a convex function, and so the optimal map onto its image."""
    return 0.4 * points + np.tanh(3 * points) + [2, -1]


Y = bend(np.random.default_rng(1).uniform(-1, 1, (350, 2)))


@pytest.fixture(scope="module", params=[True, False], ids=["refined", "sdp"])
def fit(request):
    fit = sosot.estimate(X, bend(X), refine=request.param)
    assert fit.stage == ("refined" if request.param else "sdp")
    return fit


@pytest.fixture(scope="module")
def plain():
    return quick(X, Y)


def test_a_known_nonlinear_map_and_its_cost(fit):
    truth = np.mean(np.sum((X - bend(X)) ** 2, axis=1)) / 2
    in_sample = fit.u(X).mean() + fit.v(bend(X)).mean()
    assert abs(in_sample - truth) < 0.15 * (truth - fit.gaussian_cost)
    assert abs(fit.cost - truth) < fit.standard_error / 2
    new = np.random.default_rng(2).uniform(-0.9, 0.9, (200, 2))
    linear = fit.alignment.restore(1, fit.alignment.align(0, new))
    assert np.mean((fit.transport(new) - bend(new)) ** 2) < 0.1 * np.mean((linear - bend(new)) ** 2)
    assert np.mean((fit.inverse_transport(bend(new)) - new) ** 2) < 0.003


def test_potentials_and_maps_are_in_the_users_units(fit):
    x, y = X[:9], bend(X[9:18])
    np.testing.assert_allclose(fit.transport(x), x - numerical_gradient(fit.u, x), atol=1e-5)
    np.testing.assert_allclose(
        fit.inverse_transport(y), y - numerical_gradient(fit.v, y), atol=1e-5
    )
    if fit.stage == "sdp":
        assert fit.u(X).mean() + fit.v(bend(X)).mean() == pytest.approx(fit.sdp_cost, abs=1e-8)
        problem = fit.solution.problem
        pairs = fit.alignment.restore(0, problem.fill_x), fit.alignment.restore(1, problem.fill_y)
        np.testing.assert_allclose(
            fit.sos_model(*pairs), fit.constraint_function(*pairs), atol=1e-4
        )
    else:
        np.testing.assert_allclose(fit.inverse_transport(fit.transport(x)), x, atol=1e-7)
        assert fit.constraint_function(X, Y[0]).min() > -1e-10


def test_a_fit_pickles_and_its_rows_are_independent(fit):
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.transport(X), fit.transport(X))
    np.testing.assert_allclose(fit.transport(X)[:5], fit.transport(X[:5]), rtol=0, atol=1e-9)
    with pytest.warns(sosot.AccuracyWarning, match="far from the"):
        assert np.isfinite([fit.transport([1e6, 0]), fit.inverse_transport([1e6, 0])]).all()


def test_the_search_is_a_table_and_its_best_row_is_chosen(fit):
    search = fit.search
    assert set(search.stage) == {"gaussian", fit.stage}
    assert search[search.chosen].stage.tolist() == [fit.stage]
    best = search[search.fitted].held_out.max()
    tie = 6 * fit.alignment.scale**2 / min(fit.sizes) * (fit.stage == "refined")
    assert best - tie <= search[search.chosen].held_out.item() <= best
    tried = search[search.stage == fit.stage]
    varied = {
        "refined": ("shape", "kernel", "lambda2"),
        "sdp": ("kernel", "lambda1", "lambda2", "max_rank"),
    }[fit.stage]
    assert all(tried[name].nunique() > 1 for name in varied)
    assert fit.stage == "refined" or set(tried.fill) == {600}


def test_diagnostics(fit):
    found = fit.diagnostics
    assert found.distance_before == pytest.approx(sosot.sliced_w2(X, bend(X)))
    assert found.distance_after == pytest.approx(sosot.sliced_w2(fit.transport(X), bend(X)))
    assert found.distance_after < found.distance_noise < found.distance_before
    assert found.violation == found.sdp_violation if fit.stage == "sdp" else found.violation < 1e-10


def test_an_sdp_with_too_few_pairs_shows_in_the_diagnostics():
    with pytest.warns(sosot.AccuracyWarning, match="more pairs in fill"):
        found = quick(X, Y, fill=2, refine=False)
    assert found.diagnostics.sdp_violation > 1
    assert quick(X, Y, fill=2).diagnostics.violation < 1e-10


def test_a_fit_that_is_held_too_stiff_widens_its_interval_upward():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, 20_000), rng.uniform(-1, 1, 20_000) ** 3
    with pytest.warns(sosot.AccuracyWarning, match="mapped source is still"):
        found = quick(x, y, effort=0.1, lambda2=10.0, keep_support=False)
    truth = 4 / 105
    assert found.signed_cost + 5 * found.standard_error < truth < found.interval[1]
    assert found.cost == pytest.approx(truth, abs=2 * found.standard_error)  # the 1-D bound


def test_rows_of_negligible_weight_change_little(plain):
    padding, weights = RNG.uniform(-1, 1, (5000, 2)), np.r_[np.ones(400), np.full(5000, 1e-9)]
    padded = quick(np.vstack([X, padding]), Y, weights)
    assert abs(padded.signed_cost - plain.signed_cost) < plain.standard_error / 5


def test_rounded_values_are_observations_and_coarse_ones_get_a_warning():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, 20_000), np.exp(rng.uniform(-1, 1, 20_000))
    exact, rounded = quick(x, y, effort=0.1), quick(x.round(2), y.round(2), effort=0.1)
    assert rounded.standard_error == pytest.approx(exact.standard_error, rel=0.05)
    assert rounded.cost == pytest.approx(exact.cost, abs=exact.standard_error / 2)
    with pytest.warns(sosot.AccuracyWarning) as caught:
        quick(np.round(3 * x), np.round(3 * y), effort=0.1)
    assert "x takes only 7 distinct values" in str(caught[0].message)


def test_a_shift():
    shifted = quick(X, X + np.array([3, 4]))
    assert shifted.stage == "gaussian"
    assert (shifted.cost, shifted.w2_squared, shifted.w2) == pytest.approx((12.5, 25, 5))


def test_equal_samples_cost_nothing():
    same = quick(X, X)
    assert same.cost == pytest.approx(0, abs=1e-12)
    assert same.signed_cost < 0 == same.interval[0] < same.interval[1]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(plain, scale):
    scaled = quick(scale * (X + 1e4), scale * (Y + 1e4))
    assert scaled.cost == pytest.approx(scale**2 * plain.cost, rel=1e-4)


def test_the_order_and_copies_of_rows_do_not_matter(plain):
    again = quick(np.tile(X, (3, 1)), Y[::-1])
    assert (again.cost, *again.interval) == pytest.approx((plain.cost, *plain.interval), rel=1e-6)


def test_swapping_moves_the_cost_well_within_its_error(plain):
    assert abs(quick(Y, X).cost - plain.cost) < plain.standard_error / 3


def test_the_seed_fixes_the_result_on_any_executor(plain):
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            again = quick(X, Y, executor=pool)
        pd.testing.assert_frame_equal(again.search, plain.search)
        assert again.cost == pytest.approx(plain.cost, rel=1e-12)
    assert quick(X, Y, seed=1).cost != plain.cost


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["barrier", "scs", "clarabel"])
def test_at_equal_settings_backends_give_one_answer(plain, backend, formulation):
    found = quick(X, Y, backend=backend, formulation=formulation)
    assert (found.solution.backend, found.solution.formulation) == (backend, formulation)
    assert (found.cost, found.sdp_cost) == pytest.approx((plain.cost, plain.sdp_cost), abs=1e-5)
    np.testing.assert_allclose(found.transport(X), plain.transport(X), atol=2e-3)


def test_a_smaller_model_is_announced_and_recorded():
    with pytest.warns(sosot.ReducedModelWarning, match="fill=150 for 600"):
        reduced = sosot.estimate(X, Y, backend="scs", refine=False)
    assert (reduced.settings["fill"], reduced.solution.problem.n_fill) == (150, 150)
    assert reduced.settings["max_rank"] == reduced.solution.problem.rank == 40


def test_fixed_settings_are_kept():
    pairs, kernel = (X[:30], X[:30] + 0.1), sosot.Sobolev(3.5, 0.5)
    found = sosot.estimate(X, Y, fill=pairs, lambda2=2e-3, ridge=0, kernel=kernel, nystrom=40)
    problem = found.solution.problem
    np.testing.assert_array_equal(problem.fill_y, pairs[1])
    assert (problem.lambda2, problem.ridge, found.stage) == (2e-3, 0, "refined")
    assert set(found.search.lambda2.dropna()) == {2e-3}
    assert set(found.search.kernel.dropna()) == {str(kernel)}


def test_more_rows_than_the_search_takes():
    rng = np.random.default_rng(3)
    x, y = rng.uniform(-1, 1, (9000, 1)), np.exp(rng.uniform(-1, 1, (7000, 1)))
    found = quick(x, y, effort=0.1)
    exact = np.mean((np.sort(np.repeat(x, 7)) - np.sort(np.repeat(y, 9))) ** 2) / 2
    assert found.search.rows.max() < 7000
    assert found.cost == pytest.approx(exact, abs=found.standard_error / 2)


# A width is six times the true standard error; at μ = ν, where that is 0, it is 15/n.
@pytest.mark.parametrize(("case", "width"), [("apart", 0.17), ("equal", 0.1), ("weighted", 0.73)])
def test_the_interval_covers_the_truth(case, width):
    covered, runs = 0, 15
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        x, y = rng.uniform(-1, 1, (2, 150, 1))
        weights, truth = None, 0.0
        if case == "apart":
            y, truth = y + y**3, 1 / 14
        elif case == "weighted":  # a wider normal sample, reweighted to N(0, 1), against N(1, 1)
            x, y = rng.normal(0, 1.5, (150, 1)), rng.normal(1, 1, (150, 1))
            weights, truth = np.exp(-(x[:, 0] ** 2) * (1 - 1 / 2.25) / 2), 0.5
        found = quick(x, y, weights, effort=0.1, seed=seed)
        covered += found.interval[0] <= truth <= found.interval[1]
        assert found.interval[1] - found.interval[0] < width
    assert covered >= runs - 2


def test_one_point_against_a_cloud_is_exact_and_warns():
    with pytest.warns(sosot.AccuracyWarning) as caught:
        found = quick([[3.0, 1.0]], X)
    assert found.cost == pytest.approx(np.mean(np.sum((X - [3, 1]) ** 2, axis=1)) / 2, rel=1e-9)
    assert "too small" in found.warnings[0] == str(caught[0].message)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (*RNG.normal(size=(2, 100, 12)), "12 dimensions"),
        (X * [1, 0], Y, "x spans 1 dimensions and y spans 2"),
        (np.where(np.arange(400)[:, None] < 240, 0.3, X), Y, "mapped source is still"),
    ],
)
def test_unsuited_data_get_a_warning_and_a_sensible_answer(x, y, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sosot.AccuracyWarning)
        found = sosot.estimate(x, y, effort=0.3)
    assert any(message in warning for warning in found.warnings)
    assert found.interval[0] <= found.cost <= found.interval[1] < np.inf
    assert found.diagnostics.distance_after < found.diagnostics.distance_before


def test_an_unverified_fit_warns():
    with pytest.warns(sosot.UnverifiedWarning, match="max_iter"):
        assert not quick(X, Y, max_iter=1).verified


def test_the_progress_bar_is_shown_only_when_wanted(capsys):
    quick(X, Y)
    assert capsys.readouterr().err == ""
    quick(X, Y, progress=True)
    assert "solving with ipm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x_weights": -np.ones(400)}, "x_weights holds -1"),
        ({"y_weights": np.zeros(400)}, "y_weights is zero"),
        ({"y_weights": np.ones(399)}, r"y_weights has shape \(399,\), but there are 400"),
        ({"lamda1": 1}, "Did you mean lambda1"),
        ({"lambda1": 0}, "lambda1"),
        ({"backend": "nope"}, "backend"),
        ({"effort": 0}, "effort"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sosot.InputError, match=message):
        sosot.estimate(X, X, **arguments)

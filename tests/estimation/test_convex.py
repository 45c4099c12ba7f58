"""Convex features that are learned, and the SDP that weighs them."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import sosot_sdp as sosot

pytestmark = pytest.mark.filterwarnings("ignore:The data have 18 dimensions")
quick = partial(sosot.estimate, effort=0.2)


def torn(points):
    """The gradient of 0.15‖x‖² + the largest of three linear functions. It jumps."""
    slopes = np.zeros((3, points.shape[1]))
    slopes[:, :2] = [[3, 0], [-2, 2], [-1, -3]]
    return 0.3 * points + slopes[np.argmax(points @ slopes.T, axis=1)]


def shell(points):
    return points * (0.3 + 2 / np.sqrt(1 + np.sum(points**2, axis=1, keepdims=True)))


def problem(dimension, rows=1000):
    x, other, new = np.random.default_rng(0).normal(size=(3, rows, dimension))
    return x, torn(other), new


def error(images, new):
    return np.mean(np.sum((images - torn(new)) ** 2, axis=1))


@pytest.fixture(scope="module", params=[3, 18])
def case(request):
    x, y, new = problem(request.param)
    return quick(x, y), x, y, new


def test_a_map_that_jumps_is_followed_and_its_cost_is_covered(case):
    fit, _, _, new = case
    assert fit.verified
    assert "entropic" in fit.choice
    gaussian = fit.alignment.restore(1, fit.alignment.align(0, new))
    assert error(fit.transport(new), new) < 0.4 * error(gaussian, new)
    many = np.random.default_rng(1).normal(size=(100_000, fit.dimension))
    assert fit.interval[0] < error(many, many) / 2 < fit.interval[1]


def test_the_maps_are_monotone_and_each_others_inverse(case):
    fit, _, _, new = case
    a, b = 1.5 * new[:500], 1.5 * new[500:]
    assert np.sum((fit.transport(a) - fit.transport(b)) * (a - b), axis=1).min() > 0
    inner = new[:40] / 2
    np.testing.assert_allclose(fit.inverse_transport(fit.transport(inner)), inner, atol=1e-6)
    assert fit.constraint_function(a[:40], torn(b[:40])).min() > 0


@pytest.mark.parametrize(
    ("backend", "formulation"), [("barrier", "dual"), ("scs", "dual"), ("clarabel", "primal")]
)
def test_every_backend_finds_the_same_weights(case, backend, formulation):
    fit, _, _, new = case
    sdp = fit.block_solution.problem
    assert sdp.rank == (4 if fit.dimension == 3 else 9)
    solution = sosot.solve(sdp, backend, formulation, 1e-7)
    assert solution.verified
    assert solution.cost == pytest.approx(fit.block_solution.cost, rel=1e-5)
    assert np.mean((solution.transport(new) - fit.transport(new)) ** 2) < 1e-5


def test_a_solve_that_stops_early_changes_the_answer():
    x, y, new = problem(3)
    with pytest.warns(sosot.SosotWarning):
        stopped = quick(x, y, max_iter=1)
    assert not stopped.verified
    assert np.mean((stopped.transport(new) - quick(x, y).transport(new)) ** 2) > 1e-4


def test_it_is_saved_and_pickled_whole(case, tmp_path):
    fit, _, y, new = case
    fit.save(tmp_path / "model.sosot")
    for copy in (sosot.load(tmp_path / "model.sosot"), pickle.loads(pickle.dumps(fit))):
        assert copy.choice == fit.choice
        np.testing.assert_array_equal(copy.transport(1.5 * new), fit.transport(1.5 * new))
        np.testing.assert_allclose(copy.inverse_transport(y[:9]), fit.inverse_transport(y[:9]))
    np.testing.assert_array_equal(fit.transport(1.5 * new)[:7], fit.transport(1.5 * new[:7]))


def test_an_executor_changes_nothing(case):
    fit, x, y, new = case
    with ThreadPoolExecutor(2) as pool:
        other = quick(x, y, executor=pool)
    np.testing.assert_array_equal(other.transport(new), fit.transport(new))


@pytest.mark.parametrize("move", [torn, shell], ids=["convex", "kernel"])
def test_a_warm_start_skips_the_search_and_fits_the_new_data(move, tmp_path):
    x, other, new = np.random.default_rng(0).uniform(-2, 2, (3, 800, 2))
    cold = quick(x, move(other))
    cold.save(tmp_path / "model.sosot")
    warm = quick(other, move(x) + 3, warm_start=sosot.load(tmp_path / "model.sosot"))
    assert warm.verified
    assert set(warm.choice) <= set(cold.choice)
    assert len(warm.search) < len(cold.search)
    errors = [
        np.mean((fit.transport(new) - move(new) - 3) ** 2)
        for fit in (warm, quick(other, move(x) + 3))
    ]
    assert errors[0] < 1.1 * errors[1]
    with pytest.raises(sosot.InputError, match="fitted to 2 columns"):
        quick(x[:, 0], other[:, 0], warm_start=cold)
    with pytest.raises(sosot.InputError, match="result of estimate"):
        quick(x, other, warm_start=True)

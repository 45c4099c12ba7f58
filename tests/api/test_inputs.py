"""The arrays that users bring, and the invariances that any estimate must have."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import sosot_sdp as sosot
from sosot_sdp.estimation.folds import Aligned, distinct, make_folds
from sosot_sdp.geometry.alignment import Alignment

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (300, 2))
Y = np.exp(1.5 * RNG.uniform(-1, 1, (250, 2)))
COUNTS = RNG.integers(1, 9, 300)
FX, FY = (pd.DataFrame(points, columns=["a", "b"]) for points in (X, Y))
quick = partial(sosot.estimate, effort=0.1, fill=40, max_rank=14)


def lenient(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sosot.SosotWarning)
        return quick(*arguments, **keywords)


@pytest.fixture(scope="module")
def plain():
    fit = quick(X, Y)
    assert fit.stage == "refined"
    return fit


def test_a_shift():
    fit = quick(X, X + np.array([3, 4]))
    assert (fit.cost, fit.w2_squared, fit.w2) == pytest.approx((12.5, 25, 5))


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_equal_samples(noise):
    fit = quick(X, X + noise * np.random.default_rng(1).normal(size=X.shape))
    assert 0 <= fit.cost < 1e-10
    assert 0 <= fit.w2 < 1e-4
    assert -0.05 < fit.signed_cost <= fit.cost


@pytest.mark.parametrize("s", [1e-6, 4096, 1e6])
def test_scaled_and_far_from_the_origin(plain, s):
    fit = quick(s * (X + 1e8), s * (Y + 1e8))
    assert fit.cost == pytest.approx(s**2 * plain.cost, rel=1e-4)
    np.testing.assert_allclose(
        fit.transport(s * (X + 1e8)) / s - 1e8, plain.transport(X), atol=1e-3
    )


few = settings(max_examples=3)
seeds = st.integers(0, 2**31)


@few
@given(shift=st.tuples(*[st.floats(-1e3, 1e3)] * 2), scale=st.floats(1e-3, 1e3))
def test_shift_and_scale(plain, shift, scale):
    assert quick(scale * (X + shift), scale * (Y + shift)).cost == pytest.approx(
        scale**2 * plain.cost, rel=1e-4
    )


@few
@given(angle=st.floats(0.1, 6.2))
def test_rotation(plain, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    assert abs(quick(X @ turn, Y @ turn).cost - plain.cost) < plain.standard_error / 3


@few
@given(seed=seeds)
def test_swap_and_shuffle(plain, seed):
    rng = np.random.default_rng(seed)
    swapped = quick(rng.permutation(Y), rng.permutation(X), seed=seed)
    assert abs(swapped.cost - plain.cost) < plain.standard_error / 3


def test_weights_are_the_measure_of_the_repeated_rows():
    repeated = lenient(np.repeat(X, COUNTS, axis=0), Y, refine=False).cost
    assert lenient(X, Y, COUNTS, refine=False).cost == pytest.approx(repeated, rel=1e-6)


def test_counts_narrow_the_interval_as_more_observations_do():
    importance = quick(X, Y, np.full(300, 100), np.full(250, 100))
    counted = lenient(X, Y, np.full(300, 100), np.full(250, 100), counts=True)
    assert counted.standard_error == pytest.approx(importance.standard_error / 10, rel=0.1)
    assert np.ptp(counted.interval) < np.ptp(importance.interval) / 3
    assert abs(counted.cost - importance.cost) < importance.standard_error


def test_each_counted_observation_is_held_out_once():
    counted = sosot.Samples(X, COUNTS).observed(COUNTS, is_counted=True)
    data = Aligned.of([distinct(counted)] * 2, Alignment.identity(counted.dimension), 0)
    folds = make_folds(data, 3, 1000, np.random.default_rng(0))
    folds = [(fold.train.sides[0], fold.held.sides[0]) for fold in folds]
    assert sum(held.observations.sum() for _, held in folds) == COUNTS.sum()
    for train, held in folds:
        assert train.effective_size + held.effective_size == pytest.approx(COUNTS.sum())


def test_a_point_without_weight_has_no_effect(plain):
    fit = quick(np.vstack([X, [1e6, 1e6]]), Y, np.r_[np.ones(300), 0])
    assert (fit.cost, fit.settings) == (plain.cost, plain.settings)


@pytest.mark.parametrize(("n", "m"), [(5, 960), (292, 2)])
def test_small_samples_get_an_answer_and_a_warning(n, m):
    rng = np.random.default_rng(2)
    fit = lenient(rng.normal(size=(n, 2)), rng.normal(5, 1, (m, 2)))
    assert 10 < fit.cost < 45
    assert re.match(f"{'xy'[m < n]} .* {min(n, m)}\\b", fit.warnings[0])


@pytest.mark.parametrize("y", [[[4.0, 6.0]], X])
def test_one_point_is_exact(y):
    exact = np.mean(np.sum((np.array(y) - [1, 2]) ** 2, axis=1)) / 2
    assert lenient([[1, 2]], y).cost == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    "x",
    [
        X * [1, 0],
        X[:, [0, 0]],
        np.where(np.arange(300)[:, None] < 180, 0.3, X),
        RNG.normal(size=(6, 9)),
    ],
    ids=["constant column", "equal columns", "equal rows", "d > n"],
)
def test_degenerate_clouds(x):
    fit = lenient(x, x + 2)
    assert fit.cost == pytest.approx(2 * x.shape[1], rel=0.02)
    np.testing.assert_allclose(fit.transport(x), x + 2, atol=0.05)


def test_spreads_that_differ_ten_thousand_times():
    new = np.random.default_rng(3).uniform(-1, 1, (500, 2))
    errors = []
    for spread in (np.ones(2), np.array([1, 1e4])):
        squares = []
        for seed in range(3):  # the folds' noise is all the error that there is
            fit = lenient(X * spread, np.exp(1.5 * X) * spread, effort=1, seed=seed)
            squares.append(np.sum((fit.transport(new * spread) - np.exp(1.5 * new) * spread) ** 2))
        errors.append(np.mean(squares) / np.sum(spread**2))
    assert errors[1] < 2 * errors[0]
    assert errors[0] < 1  # so that two equally poor fits cannot pass
    assert re.search("1 .*100%.*standardize", fit.notes[0])


def test_standardizing_makes_the_units_irrelevant():
    units = np.array([1e-3, 1e4])
    plain, scaled = (quick(FX * s, FY * s, standardize=True) for s in (1, units))
    np.testing.assert_allclose(plain.scales, np.sqrt((X.var(axis=0) + Y.var(axis=0)) / 2))
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-6)
    moved = scaled.transport(FX * units)
    np.testing.assert_allclose(moved / units, plain.transport(FX), atol=1e-4)
    slack = scaled.constraint_function(FX * units, moved[::-1])
    np.testing.assert_allclose(slack, plain.constraint_function(FX, moved[::-1] / units), atol=1e-4)
    assert f"'a' {scaled.scales[0]:.4g}" in scaled.summary()


@pytest.mark.parametrize("value", [np.nan, np.inf, pd.NA])
def test_incomplete_rows(value):
    y = FY.astype(object)
    y.loc[7, "b"] = value
    with pytest.raises(sosot.InputError, match=r"^y .* row 7, column 'b'.*drop_incomplete"):
        quick(FX, y)
    fit = quick(FX, y, drop_incomplete=True)
    assert fit.cost == quick(FX, FY.drop(7)).cost
    assert re.search(r"\b1 .*250.* y\b", fit.notes[0])


def test_a_flat_array_is_points_on_a_line():
    fit = quick(X[:, 0], X[:, 0] + 2)
    assert (fit.dimension, fit.cost) == (1, pytest.approx(2))
    assert fit.transport(X[:, 0]).shape == (300,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x_weights": -COUNTS}, "^x_weights .*-\\d"),
        ({"x_weights": 0 * COUNTS}, "^x_weights .*300"),
        ({"x": X[:101], "x_weights": np.ones(100)}, r"^x_weights .*\(100,\).* 101"),
        ({"x": FX, "x_weights": "w"}, r"x_weights.*'w'.*\['a', 'b'\]"),
        ({"x_weights": COUNTS / 2, "counts": True}, "^x_weights .*counts=True"),
        ({"y": np.ones((9, 3))}, "x .*2.* y .*3"),
        ({"x": np.ones((8, 9, 3))}, r"reshape\(-1, d\)"),
        ({"x": X[:0]}, r"^x .*\(0, 2\)"),
        ({"x": np.ones((2, 1025))}, "1,025.*1,024"),
        ({"x": FX, "y": FY.rename(columns={"b": "c"})}, r"\['a', 'c'\].*\['a', 'b'\]"),
    ],
)
def test_errors_say_what_to_change(arguments, message):
    with pytest.raises(sosot.InputError, match=message):
        quick(**{"x": X, "y": Y} | arguments)


def test_fifty_dimensions():
    x = np.random.default_rng(4).normal(size=(300, 50))
    with pytest.warns(sosot.AccuracyWarning, match="50 dimensions"):
        assert quick(x, x + 1, max_rank=55, refine=False).cost == pytest.approx(25)


def test_frames_are_matched_by_name_and_come_back_as_frames(plain):
    fit = quick(FX, FY[["b", "a"]])
    assert fit.cost == pytest.approx(plain.cost, rel=1e-9)
    points = FX[["b", "a"]].rename(index="row {}".format).rename_axis("id")
    expected = pd.DataFrame(plain.transport(X)[:, ::-1], points.index, points.columns)
    pd.testing.assert_frame_equal(fit.transport(points), expected)


def test_any_number_of_points_can_be_moved(plain):
    many = plain.transport(np.resize(X, (700_000, 2)))
    np.testing.assert_array_equal(many[:5], plain.transport(X[:5]))
    np.testing.assert_array_equal(many[-100], plain.transport(X[0]))
    with pytest.warns(sosot.AccuracyWarning, match=r"1e\+09"):
        far = plain.transport([1e9, -1e9]), plain.inverse_transport([1e9, -1e9])
    assert np.isfinite(far).all()


def test_one_iteration_is_not_passed_off_as_converged():
    with pytest.warns(sosot.UnverifiedWarning, match="max_iter"):
        assert "NOT VERIFIED" in quick(X, Y, max_iter=1).summary()


@pytest.mark.parametrize("sigma", [1e-8, 1e8])
@pytest.mark.parametrize("setting", ["kernel", "joint_kernel"])
def test_an_absurd_bandwidth_is_named(setting, sigma):
    with pytest.warns(sosot.SosotWarning) as caught:
        quick(X, Y, refine=False, **{setting: sosot.Gaussian(sigma)})
    assert any(str(warning.message).startswith(setting) for warning in caught)


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 1, 0, 0]])
def test_one_pair_or_repeated_pairs(rows):
    problem = sosot.build_problem(
        X, Y, fill=(X[rows], Y[rows]), kernel=sosot.Gaussian(1), lambda1=0.01, lambda2=0.01
    )
    assert sosot.solve(problem).verified

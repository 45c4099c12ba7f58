"""What a fit is used for: part of the way, transfer, the columns' costs and the gradient."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sosot_sdp as sosot

quick = partial(sosot.estimate, effort=0.1)
RNG = np.random.default_rng(0)
X, Y = (pd.DataFrame(RNG.normal(size=(400, 3)), columns=list("abc")) for _ in range(2))
Y = Y.assign(b=2 * Y.b + 3).rename(index="cell {}".format)


@pytest.fixture(scope="module")
def fit():
    return quick(X, Y[["c", "b", "a"]])


def test_part_of_the_way_is_on_the_straight_line(fit):
    pd.testing.assert_frame_equal(fit.transport(X, t=0), X)
    pd.testing.assert_frame_equal(fit.transport(X, t=0.25), 0.75 * X + 0.25 * fit.transport(X))
    assert fit.inverse_transport(Y, t=0.5).b.std() == pytest.approx(1.5, rel=0.1)
    for t in (-0.1, 1.1, np.nan, "half"):
        with pytest.raises(sosot.InputError, match=r"^t "):
            fit.transport(X, t=t)


def test_the_columns_costs_name_the_planted_one(fit, tmp_path):
    assert fit.column_costs.sum() == pytest.approx(fit.cost)
    assert fit.column_costs["b"] > 0.99 * fit.cost
    fit.save(tmp_path / "model.sosot")
    pd.testing.assert_series_equal(
        sosot.load(tmp_path / "model.sosot").column_costs, fit.column_costs
    )
    with pytest.warns(sosot.AccuracyWarning, match="cell 0.*-999.*'c'"):
        spoilt = quick(X, Y.assign(c=np.r_[-999, Y.c[1:]]))
    assert spoilt.column_costs["c"] == pytest.approx(999**2 / 800, rel=0.02)


def test_labels_and_numbers_follow_the_map(fit):
    known = pd.DataFrame({"level": Y.b, "side": np.where(Y.b > 3, "high", "low")})
    found = fit.transfer(known.sample(frac=1, random_state=0), X)
    assert found.index.equals(X.index)
    assert np.mean((found.side == "high") == (X.b > 0)) > 0.93
    assert np.sqrt(np.mean((found.level - (2 * X.b + 3)) ** 2)) < 0.5
    codes = fit.transfer(7 * (Y.b > 3).to_numpy(), X.to_numpy())
    np.testing.assert_array_equal(codes, 7 * (found.side == "high"))
    assert fit.transfer(known.side, [0, 2, 0]) == "high"
    assert set(fit.transfer(known.side.where(Y.b > 3), X)) == {"high"}
    with pytest.raises(sosot.InputError, match=r"399.*400"):
        fit.transfer(known.side.tolist()[1:], X)


def test_values_follow_their_rows_past_those_that_were_dropped():
    y = Y.to_numpy().copy()
    y[:50, 0], weights = np.nan, np.r_[np.ones(350), np.zeros(50)]
    found = quick(X, y, None, weights, drop_incomplete=True).transfer(y[:, 1], X)
    assert np.corrcoef(found, X.b)[0, 1] > 0.95


@pytest.mark.parametrize("keywords", [{}, {"unbalanced": 5.0}, {"standardize": [1, 2, 4]}])
@pytest.mark.parametrize("target", [False, True])
def test_the_gradient_matches_differences_of_the_cost(keywords, target):
    sides, found = [X.to_numpy(), Y.to_numpy()], quick(X, Y, **keywords)
    change, costs = 0.5 * sides[target] + [0, 1, 0], []
    for step in (1e-3, -1e-3):
        moved = [side + step * change * (k == target) for k, side in enumerate(sides)]
        costs.append(quick(*moved, **keywords).cost)
    gradient = found.cost_gradient(sides[target], target=target)
    assert np.sum(gradient * change) == pytest.approx((costs[0] - costs[1]) / 2e-3, rel=0.02)


def test_the_gradient_of_a_known_cost():
    """From U(−1, 1) to its exponential, stretching x changes the cost by E x(x − eˣ)."""
    x, other = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    gradient = quick(x, np.exp(other)).cost_gradient(x)
    assert gradient @ x == pytest.approx(1 / 3 - 1 / np.e, abs=0.015)
    assert np.sqrt(np.mean((2000 * gradient - (x - np.exp(x))) ** 2)) < 0.06


@pytest.mark.parametrize("kind", [list, pl.Series, pa.array, lambda v: pl.DataFrame({"k": v})])
def test_whole_labels_with_gaps_are_voted_on_and_floats_averaged(fit, kind):
    labels = [None if k % 3 == 0 else 4 * int(b > 3) for k, b in enumerate(Y.b)]
    assert set(np.ravel(fit.transfer(kind(labels), X))) == {0, 4}
    assert len(set(np.ravel(fit.transfer(kind([float(v or 0) for v in labels]), X)))) > 5


def test_bounds_change_neither_the_gradient_nor_the_columns_costs(fit):
    with pytest.warns(sosot.AccuracyWarning, match="bounds"):
        held = quick(X, Y, bounds=(0, 1))
    pd.testing.assert_frame_equal(held.cost_gradient(X), fit.cost_gradient(X))
    pd.testing.assert_series_equal(held.column_costs, fit.column_costs)


def test_a_warm_start_from_the_gaussian_map_searches_again(fit):
    x, y = X.to_numpy(), np.exp(X.to_numpy()[::-1].clip(-2, 2))
    assert fit.stage == "gaussian"
    assert quick(x, y, warm_start=fit).cost == quick(x, y).cost

"""Columns are matched by their labels, whichever library holds the table."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sosot_sdp as sosot

X = np.random.default_rng(0).normal(size=(80, 2)) + np.array([0, 10])
quick = partial(sosot.estimate, effort=0.05)


@pytest.mark.parametrize(
    ("make", "a", "b"),
    [
        (pl.DataFrame, "a", "b"),
        (pa.table, "a", "b"),
        (pd.DataFrame, 2019, 2020),
        (pd.DataFrame, 0, 1),
    ],
)
def test_the_same_columns_in_another_order(make, a, b):
    ordered, swapped = make({a: X[:, 0], b: X[:, 1]}), make({b: X[:, 1], a: X[:, 0] + 1})
    for x, y, move in [(ordered, swapped, 1), (swapped, ordered, -1)]:
        fit = quick(x, y)
        assert fit.cost == pytest.approx(0.5)
        for table in (x, y):
            moved = fit.transport(table)
            assert type(moved) is type(table)
            np.testing.assert_allclose(np.asarray(moved[a]), np.asarray(table[a]) + move)
            np.testing.assert_allclose(np.asarray(moved[b]), np.asarray(table[b]))
        assert np.abs(fit.constraint_function(x, y)).max() < 1e-8


def test_years_held_as_a_range_are_names():
    x = pd.DataFrame(X, columns=pd.RangeIndex(2019, 2021))
    y = pd.DataFrame(X[:, ::-1], columns=pd.RangeIndex(2020, 2018, -1))
    assert sosot.sliced_w2(x, y) == 0


def test_named_weights_nulls_and_lazy_tables():
    x = pl.DataFrame({"w": np.ones(80), "a": [None, *X[1:, 0].tolist()], "b": X[:, 1]})
    fit = quick(x, X[1:] + 1, "w", drop_incomplete=True)
    assert (fit.columns, fit.cost) == (("a", "b"), pytest.approx(1))
    with pytest.raises(sosot.InputError, match="collect"):
        quick(x.lazy(), X)

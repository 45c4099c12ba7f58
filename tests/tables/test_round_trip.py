"""Any container goes through the boundary and comes back, whatever is asked of it on the way."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse

import sosot_sdp as sosot
from sosot_sdp.tables.reader import Given, Reading, read

NAMES = ["a", "b", "c", "d"]


def annotated(frame):
    numbers = frame.drop(columns=["w", "note"])
    data = anndata.AnnData(obs=frame[["w", "note"]], var=pd.DataFrame(index=numbers.columns))
    data.X = sparse.csr_matrix(numbers.to_numpy())
    return data


# How to make each from a DataFrame, and how to see it as one again.
TABLES = {
    "pandas": (pd.DataFrame, pd.DataFrame),
    "polars": (pl.from_pandas, lambda table: pd.DataFrame(table.to_dict(as_series=False))),
    "pyarrow": (pa.table, lambda table: table.to_pandas()),
    "anndata": (annotated, lambda data: data.to_df().join(data.obs)),
}
MATRICES = [np.array, np.asfortranarray, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix]
readings = st.builds(
    Reading,
    components=st.sampled_from([None, 1, 3]),
    standardize=st.sampled_from([False, True, [1, 20, 0.3, 4]]),
    drop_incomplete=st.just(True),
)


def draw(seed):
    """Rows in unequal units with their weights, and a copy whose first two rows are unusable."""
    rng = np.random.default_rng(seed)
    rows, weights = rng.normal(3, [1, 50, 0.1, 2], (30, 4)), rng.uniform(1, 2, 30)
    spoilt, weights[1] = rows.copy(), 0
    spoilt[0, 2] = np.nan
    return rows, weights, spoilt


def check(data, rows, weights, values):
    """The reader saw the usable rows, and a step in the core's coordinates comes back whole."""
    schema, found = data.schema, data.inputs["y"]
    np.testing.assert_array_equal(found.rows.kept, np.arange(30) >= 2)
    np.testing.assert_allclose(found.samples.weights, weights[2:] / weights[2:].sum())
    np.testing.assert_allclose(found.samples.points, schema.encode(rows[2:]), atol=1e-9)
    assert found.samples.columns is None
    located = schema.locate(values)
    np.testing.assert_array_equal(located.rows, rows)
    start = schema.encode(rows)
    moved = located.replaced(schema.decode(start + 1, rows))
    there = schema.locate(moved).rows
    np.testing.assert_allclose(schema.encode(there), start + 1, atol=1e-9)
    np.testing.assert_allclose(schema.decode(start, there), rows, atol=1e-9)
    np.testing.assert_array_equal(schema.locate(values).rows, rows)
    return moved


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=12)
@given(st.integers(0, 99), st.permutations([*NAMES, "w", "note"]), readings)
def test_a_table(kind, seed, order, reading):
    (make, seen), (rows, weights, spoilt) = TABLES[kind], draw(seed)
    index = [f"row {k}" for k in range(30)]
    clean, dirty = (
        make(pd.DataFrame(points, index, NAMES).assign(w=weights, note=index)[order])
        for points in (rows, spoilt)
    )
    inputs = {"x": Given(pd.DataFrame(2 * rows, columns=NAMES), "x"), "y": Given(dirty, "y", "w")}
    data = read(inputs, replace(reading, columns=NAMES))
    assert data.schema.columns == tuple(NAMES)
    moved = check(data, rows, weights, clean)
    assert type(moved) is type(clean)
    assert list(seen(moved)) == list(seen(clean))
    pd.testing.assert_frame_equal(seen(moved)[["w", "note"]], seen(clean)[["w", "note"]])


@given(st.integers(0, 99), st.sampled_from(MATRICES), readings)
def test_a_matrix(seed, make, reading):
    rows, weights, spoilt = draw(seed)
    data = read({"x": Given(make(2 * rows), "x"), "y": Given(make(spoilt), "y", weights)}, reading)
    assert type(check(data, rows, weights, make(rows))) is np.ndarray


@pytest.mark.parametrize(
    ("names", "given", "expected"),
    [
        (["a", "b"], [1.0, 2.0], np.array([2.0, 3.0])),
        (
            ["a", "b"],
            pd.Series({"b": 2.0, "k": 9.0, "a": 1.0}),
            pd.Series({"b": 3.0, "k": 9.0, "a": 2.0}),
        ),
        (["a", "b"], np.empty((0, 2)), np.empty((0, 2))),
        (["a"], 1.0, np.array(2.0)),
        (["a"], pd.Series([1.0, 2.0], [7, 5]), pd.Series([2.0, 3.0], [7, 5])),
    ],
)
def test_one_point_none_and_a_line(names, given, expected):
    table = pd.DataFrame(np.eye(2)[:, : len(names)], columns=names)
    found = read({"x": Given(table, "x")}, Reading()).schema.locate(given)
    moved = found.replaced(found.rows + 1)
    assert type(moved) is type(expected)
    np.testing.assert_array_equal(moved, expected, strict=True)
    if isinstance(expected, pd.Series):
        assert moved.index.equals(expected.index)


def test_an_array_goes_by_position_even_beside_numbered_columns():
    rows = np.array([[1.0, 10.0], [2.0, 20.0]])
    inputs = {"x": Given(rows, "x"), "y": Given(pd.DataFrame(rows, columns=[1, 0]), "y")}
    for found in read(inputs, Reading()).inputs.values():
        np.testing.assert_array_equal(found.samples.points, rows)


def test_types_and_layouts_of_arrays_give_the_same_points():
    rows = np.random.default_rng(0).integers(0, 256, (20, 2)).astype(float)
    frozen = rows.copy()
    frozen.flags.writeable = False
    for form in (rows.astype(np.uint8), rows.astype(np.float32), frozen, np.ma.array(rows)):
        found = read({"x": Given(form, "x")}, Reading()).inputs["x"].samples.points
        np.testing.assert_array_equal(found, rows, strict=True)
        assert not np.shares_memory(found, form)
    read({"x": Given(rows, "x")}, Reading())
    assert rows.flags.writeable


@pytest.mark.parametrize("labels", [list("cab"), list("abc"), [30, 10, 20], [2, 5, 1]])
def test_a_numbered_series_is_not_laid_beside_rows_that_may_have_been_reordered(labels):
    table, weights = pd.DataFrame({"a": [0.5, 1.5, 4.0]}), pd.Series([1, 2, 7])
    for x, w in [(table.set_axis(labels), weights), (table, weights.set_axis(labels))]:
        with pytest.raises(sosot.InputError, match="x_weights"):
            read({"x": Given(x, "x", w)}, Reading())
        with pytest.raises(sosot.InputError, match="labels"):
            read({"x": Given(x, "x", labels=w)}, Reading())
        with pytest.raises(sosot.InputError, match="weights"):
            sosot.Samples(x, w)


def test_a_series_goes_by_position_beside_rows_with_no_labels_or_in_sequence():
    table, weights = pd.DataFrame({"a": [0.5, 1.5, 4.0]}), pd.Series([1, 2, 7])
    for x, w in [
        (table.to_numpy(), weights.set_axis([2, 0, 1])),
        (pl.from_pandas(table), weights.set_axis(list("cab"))),
        (table.set_axis(pd.date_range("2020", periods=3)), weights),
        (table.rename(index=str), weights),
    ]:
        found = read({"x": Given(x, "x", w, w)}, Reading()).inputs["x"]
        assert found.samples.weights == pytest.approx([0.1, 0.2, 0.7])
        assert found.labels.tolist() == [1, 2, 7]


def test_weights_are_numbers_on_any_scale_a_column_or_a_series_in_any_order():
    counts = np.random.default_rng(0).integers(1, 9, 30)
    table = pd.DataFrame(draw(0)[0], columns=NAMES)
    for values, weights in [
        (table.to_numpy(), np.float32(counts) / 4),
        (table, pd.Series(counts).sample(frac=1, random_state=0)),
        (table.assign(n=counts), "n"),
    ]:
        found = read({"x": Given(values, "x", weights)}, Reading()).inputs["x"].samples
        np.testing.assert_array_equal(found.points, table)
        np.testing.assert_allclose(found.weights, counts / counts.sum(), rtol=1e-14)

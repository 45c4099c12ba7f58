"""Coordinates are taken out of any container, and come back in it with the rest untouched."""

import sys
from functools import partial
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse

import sosot_sdp as sosot

X = np.random.default_rng(0).normal(size=(60, 2))
SHIFT = np.array([1.0, -0.5])  # so the cost is 0.625, and the map is known
TABLE = pd.DataFrame(
    {
        "kind": pd.Categorical(["t", "b", None] * 20),
        "b": X[:, 1],
        "day": pd.date_range("2020", periods=60),
        "a": X[:, 0],
        "id": pd.array([2**60 + 1, None] * 30),
    },
    pd.Index(np.arange(60) % 7, name="well"),
)
quick = partial(sosot.estimate, effort=0.05)


def cells(points, **obs):
    data = anndata.AnnData(np.zeros((len(points), 3)), var=pd.DataFrame(index=["b", "c", "a"]))
    data.layers["log"] = sparse.csr_matrix(np.c_[points[:, 1], np.ones(len(points)), points[:, 0]])
    data.obsm["X_pca"], data.uns["lab"] = points, "ours"
    data.obs = data.obs.assign(**obs)
    return data


@pytest.fixture(scope="module")
def fit():
    # The last row is far off, and has no weight.
    x = pd.concat([TABLE.assign(w=2), TABLE[:1].assign(a=50, w=0)])
    return quick(x, cells(X + SHIFT), "w", columns=["a", "b"], layer="log")


def test_a_label_column_is_left_out_by_columns(fit):
    assert (fit.columns, fit.cost) == (("a", "b"), pytest.approx(0.625))
    with pytest.raises(sosot.InputError, match="columns="):
        quick(TABLE, TABLE)


@settings(max_examples=12)
@given(st.permutations(list(TABLE)), st.sampled_from([pd.DataFrame, pl.from_pandas, pa.table]))
def test_a_table_comes_back_with_only_its_coordinates_changed(fit, order, make):
    table = make(TABLE[order])
    for moved, sign in [(fit.transport(table), 1), (fit.inverse_transport(table), -1)]:
        assert type(moved) is type(table)
        np.testing.assert_allclose(np.c_[moved["a"], moved["b"]], X + sign * SHIFT, atol=1e-9)
        assert moved.equals(make(TABLE.assign(**{k: np.asarray(moved[k]) for k in "ab"})[order]))
    assert table.equals(make(TABLE[order]))


def test_whole_numbers_come_back_as_floats(fit):
    table = pd.DataFrame({"a": pd.array([0, 1]), "b": pd.array([0, 1]), "n": 5})
    for moved in (fit.transport(table), fit.transport(pa.table(table)).to_pandas()):
        np.testing.assert_allclose(moved, [[1, -0.5, 5], [2, 0.5, 5]])


def test_an_anndata_comes_back_as_a_copy_with_one_matrix_moved(fit, tmp_path):
    data = cells(X, kind=TABLE.kind.array)
    fit.save(tmp_path / "model")
    moved = sosot.load(tmp_path / "model").transport(data[::2])
    expected = cells(X + SHIFT)[::2].layers["log"].toarray()
    np.testing.assert_allclose(moved.layers["log"], expected, atol=1e-9)
    assert moved.obs.equals(data.obs[::2])
    assert (moved.uns["lab"], moved.X.any(), moved.is_view) == ("ours", False, False)
    assert (data.layers["log"] != cells(X).layers["log"]).nnz == 0
    data.X = sparse.csr_matrix((60, 3), dtype=int)
    np.testing.assert_allclose(fit.transport(data, layer="X").X, [[-0.5, 0, 1]] * 60, atol=1e-9)
    np.testing.assert_allclose(fit.u(data), fit.u(X))
    assert fit.transfer(np.arange(60), data, neighbours=1).tolist() == list(range(60))


def test_sparse_matrices_and_tensors_give_arrays(fit, monkeypatch):
    class Tensor(SimpleNamespace):
        """PyTorch's interface, for a tensor that NumPy cannot take since it has a gradient."""

        detach = to_dense = double = is_floating_point = lambda self: self

    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(Tensor=Tensor))
    tensor = Tensor(shape=X.shape, ndim=2, numpy=lambda force: X)
    for points in (sparse.csr_matrix(X), sparse.coo_array(X), tensor):
        np.testing.assert_allclose(fit.transport(points), X + SHIFT, atol=1e-9)


def test_a_matrix_too_large_to_make_dense_is_refused():
    huge = sparse.coo_array((10**9, 1000))
    with pytest.raises(sosot.ProblemTooLargeError, match=r"1,000,000,000 × 1,000"):
        quick(huge, X)


def test_obs_columns_are_groups_labels_and_weights():
    order = np.random.default_rng(0).permutation(120)
    site, kind = np.repeat(["p", "q"], 60)[order], np.tile(["t", "b"], 60)[order]
    data = cells(np.r_[X, X + SHIFT][order], site=site, kind=kind, w=3)
    maps = sosot.align(data, "q", "kind", by="site", obsm="X_pca", row_weights="w", effort=0.05)
    aligned = maps.transport_table(data, "site")
    np.testing.assert_allclose(aligned.obsm["X_pca"], np.tile(X + SHIFT, (2, 1))[order], atol=1e-9)
    assert aligned.obs.equals(data.obs)
    back = maps.inverse_transport("p", aligned[site == "p"])
    np.testing.assert_allclose(back.obsm["X_pca"], data.obsm["X_pca"][site == "p"], atol=1e-9)


def test_pairwise_and_the_test_take_columns(runs_here):
    other = TABLE.assign(a=TABLE.a + 2)
    both = pl.from_pandas(pd.concat([TABLE.assign(g="p"), other.assign(g="q")]))
    distances = sosot.pairwise(both, by="g", columns=["a", "b"], effort=0.05)
    assert distances.w2.loc["p", "q"] == pytest.approx(2)
    assert sosot.two_sample_test(TABLE, other, columns=["b", "a"], permutations=99).drivers == ["a"]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (TABLE, {"columns": ["a", "z"]}, r"^x .*\['z'\]"),
        (TABLE, {"columns": ["a", "a"]}, "^columns"),
        (TABLE[["a", "a", "b"]], {"columns": ["a", "b"]}, r"\['a'\]"),
        (TABLE, {"columns": ["a", "b"], "x_weights": "a"}, "^'a'"),
        (TABLE, {"layer": "log"}, "AnnData"),
        (X, {"columns": [0]}, "^columns"),
        (cells(X), {"layer": "raw"}, r"'raw'.*\['X', 'log'\].*\['X_pca'\]"),
        (cells(X), {"layer": "log", "obsm": "X_pca"}, "layer.*obsm"),
        (cells(X), {"x_weights": "w"}, "x_weights.*'w'"),
    ],
)
def test_a_faulty_choice(x, options, message):
    with pytest.raises(sosot.InputError, match=message):
        quick(x, x, **options)


@pytest.mark.parametrize(
    ("name", "make"),
    [("id", pa.table), (None, pa.table), (None, lambda t: pl.from_arrow(pa.table(t)))],
)
def test_a_stored_pandas_index_is_no_coordinate(name, make):
    labels = pd.Index(np.arange(60) ** 2, name=name)
    x, y = (make(pd.DataFrame(X + k * SHIFT, labels + 999 * k, ["a", "b"])) for k in (0, 1))
    fit = quick(x, y)
    assert (fit.columns, fit.cost) == (("a", "b"), pytest.approx(0.625))
    assert np.array_equal(fit.transport(x)[name or "__index_level_0__"], labels)

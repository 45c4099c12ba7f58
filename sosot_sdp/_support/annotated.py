"""The matrices of an AnnData: X, a layer, or an entry of obsm."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.matrices import dense


def is_annotated(values: object) -> bool:
    """Whoever holds an AnnData has imported its library, so we never need to."""
    return isinstance(values, getattr(sys.modules.get("anndata"), "AnnData", ()))


def matrix_of(data: Any, layer: str | None, obsm: str | None) -> tuple[Any, pd.Index]:
    """The (n, d) array or sparse matrix, and its columns' names: X_pca's are X_pca1, X_pca2, …"""
    matrix = _stored(data, layer, obsm)
    if isinstance(matrix, pd.DataFrame):
        return matrix.to_numpy(), matrix.columns
    if obsm is None:
        if data.isbacked:
            matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix[:]
        return matrix, data.var_names
    if matrix.ndim != 2:
        raise InputError(f"obsm {obsm!r} has shape {matrix.shape}; choose one of shape (n, d).")
    return matrix, pd.Index([f"{obsm}{k + 1}" for k in range(matrix.shape[1])])


def with_columns(
    data: Any, places: list[int], rows: np.ndarray, layer: str | None, obsm: str | None
) -> Any:
    """A copy in which that matrix is dense, and has (n, k) `rows` in the columns at `places`."""
    matrix, stored = matrix_of(data, layer, obsm)[0], _stored(data, layer, obsm)
    changed: Any
    if isinstance(stored, pd.DataFrame):
        changed = stored.copy()
        changed.isetitem(places, rows)
    else:
        changed = np.array(dense(matrix, "the AnnData"), np.result_type(matrix.dtype, np.float32))
        changed[:, places] = rows
    result = data.to_memory(copy=True)
    if obsm is not None:
        result.obsm[obsm] = changed
    elif _is_layer(data, layer):
        result.layers[layer] = changed
    else:
        result.X = None  # or the new values would be written into the old type
        result.X = changed
    return result


def _is_layer(data: Any, layer: str | None) -> bool:
    return layer is not None and (layer != "X" or layer in data.layers)


def _stored(data: Any, layer: str | None, obsm: str | None) -> Any:
    if layer is not None and obsm is not None:
        raise InputError("Give a layer or an obsm, and not both.")
    if obsm is not None:
        matrix, wanted = data.obsm.get(obsm), f"obsm {obsm!r}"
    elif _is_layer(data, layer):
        matrix, wanted = data.layers.get(layer), f"layer {layer!r}"
    else:
        matrix, wanted = data.X, "X"
    if matrix is None:
        layers = [name for name in data.layers if name is not None]
        raise InputError(
            f"The AnnData has no {wanted}. Give layer= (--layer) one of "
            f"{['X'] * (data.X is not None) + layers}, or obsm= (--obsm) one of {list(data.obsm)}."
        )
    return matrix

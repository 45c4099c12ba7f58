"""Carry labels or numbers from the rows of a sample to points among them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import as_pandas, like
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.maps import is_one_point

NEIGHBOURS = 15  # enough to outvote a stray label, and few enough to stay inside a small cluster


def from_neighbours(
    known: Array, weights: Array, values: pd.Series, points: Array, neighbours: int = NEIGHBOURS
) -> pd.Series:
    """At (k, d) points, from the nearest of the (n, d) `known` points whose value is not missing.

    Floats get their weighted mean. Any other values are labels, and get their weighted vote.
    """
    present = values.notna().to_numpy()
    if not present.any():
        raise InputError("Every value is missing, so there is nothing to transfer.")
    values, count = values[present], min(neighbours, int(present.sum()))
    near = KDTree(known[present]).query(points, range(1, count + 1), workers=-1)[1]
    masses = weights[present][near]
    if values.dtype.kind == "f":
        means = np.sum(values.to_numpy(float)[near] * masses, axis=1) / masses.sum(axis=1)
        return pd.Series(means, name=values.name)
    codes = pd.factorize(values)[0][near]
    votes = [np.sum(masses * (codes == codes[:, [k]]), axis=1) for k in range(count)]
    # A tie goes to the nearest.
    return values.iloc[near[np.arange(len(near)), np.argmax(votes, axis=0)]].reset_index(drop=True)


def like_values(found: pd.DataFrame, values: Any, points: Any, dimension: int) -> Any:
    """A row for each of the `points`, with their index, in the type that `values` came in."""
    points = as_pandas(points)
    is_one = is_one_point(points, dimension)
    if isinstance(points, pd.DataFrame | pd.Series) and not is_one:
        found.index = points.index
    if isinstance(as_pandas(values), pd.DataFrame):
        return like(values, found)
    if isinstance(values, pd.Series):
        return found.iloc[0, 0] if is_one else pd.Series(found.iloc[:, 0], name=values.name)
    array = found.to_numpy() if np.ndim(values) == 2 else found.iloc[:, 0].to_numpy()
    return array[0] if is_one else array

"""Carry labels or numbers from the rows of a sample to points among them."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array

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

"""Tell rows that are equal by chance, as counts and rounded values are, from copies of one row."""

import numpy as np
from scipy.spatial import KDTree

from sosot_sdp._support.validation import Array

_CHECKED_ROWS, _MOST = 500, 0.8


def are_chance_ties(points: Array, copies: np.ndarray) -> bool:
    """Whether the repeats among (n, d) distinct points, each with (n,) copies, are observations.

    They are taken to be when every column lies on a grid and the repeated points have occupied
    neighbours on it: where the next cell is hit by chance, so is the same cell.
    """
    repeated = np.flatnonzero(copies > copies.min())
    if not len(repeated):
        return False
    steps = []
    for column in points.T:
        gaps = np.diff(np.unique(column))
        if len(gaps) and np.median(gaps) > 1.01 * gaps.min():
            return False
        steps.append(gaps.min() if len(gaps) else 1.0)
    cells = (points - points[0]) / steps
    some = cells[repeated[:: -(-len(repeated) // _CHECKED_ROWS)]]
    nearest = KDTree(cells).query(some, 2, p=np.inf, distance_upper_bound=1.5)[0][:, 1]
    return bool(np.mean(nearest < 1.5) >= _MOST)

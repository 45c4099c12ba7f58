"""The matching behind the interval's upper end, against a search of all permutations."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.distance import cdist

from sosot_sdp.estimation.interval import _best_matching


@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([1.5, 2, 3]))
def test_no_permutation_has_less_slack(seed, dimension, power):
    rng = np.random.default_rng(seed)
    (x, y), (u, v) = rng.normal(size=(2, 5, dimension)), rng.normal(size=(2, 5))
    slack = cdist(x, y) ** power - u[:, None] - v
    least = min(slack[range(5), order].sum() for order in permutations(range(5)))
    assert slack[_best_matching(slack, x, y)].sum() == pytest.approx(least)

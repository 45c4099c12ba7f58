"""The answer does not depend on the order of the columns, or on which sample is the source."""

import numpy as np
import pytest

import sosot_sdp as sosot
from sosot_sdp.comparison.families import family

pytestmark = pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")


@pytest.fixture(scope="module", params=["ridges", "tanh"])
def case(request):
    x, y = family(request.param, 3).samples(np.random.default_rng(0), 500)
    fit = sosot.estimate(x, y, effort=0.5)
    assert fit.stage == "refined"
    return x, y, fit


def distance(a, b):
    return np.sqrt(np.mean((a - b) ** 2) / b.var(axis=0).mean())


def test_the_columns_in_another_order_give_the_same_map(case):
    (x, y, fit), order = case, [2, 0, 1]
    other = sosot.estimate(x[:, order], y[:, order], effort=0.5)
    assert distance(other.transport(x[:, order]), fit.transport(x)[:, order]) < 2e-3
    assert other.cost == pytest.approx(fit.cost, rel=1e-3)


def test_the_samples_swapped_give_the_inverse(case):
    x, y, fit = case
    other = sosot.estimate(y, x, effort=0.5)
    assert distance(other.inverse_transport(x), fit.transport(x)) < 2e-3
    assert distance(other.transport(y), fit.inverse_transport(y)) < 2e-3
    assert other.cost == pytest.approx(fit.cost, rel=1e-3)

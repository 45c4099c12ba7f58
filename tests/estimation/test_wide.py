"""Many columns: a map is fitted up to 256, and noise is not taken for cost."""

import numpy as np
import pytest

import sosot_sdp as sosot

pytestmark = pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")


def test_a_bent_map_is_fitted_in_128_columns():
    x, z, new = np.random.default_rng(0).uniform(-1, 1, (3, 1200, 128))
    fit = sosot.estimate(x, z**3, effort=0.1)
    assert (fit.stage, fit.verified) == ("refined", True)
    assert fit.interval[0] < 128 * 4 / 105 < fit.interval[1]
    # The best affine map of these laws, with no noise at all, leaves 16%.
    assert np.mean((fit.transport(new) - new**3) ** 2) / np.mean(new**6) < 0.14


def test_two_samples_of_one_law_cost_about_nothing():
    fit = sosot.estimate(*np.random.default_rng(0).normal(size=(2, 500, 60)))
    assert fit.gaussian_cost > 1.8  # d²/4n
    assert fit.cost < 0.2
    assert fit.interval[0] == 0
    assert any("told apart" in note for note in fit.notes)


def test_past_the_limit_the_gaussian_map_comes_with_a_warning():
    x, y = np.random.default_rng(0).normal(size=(2, 200, 257))
    with pytest.warns(sosot.AccuracyWarning, match="256"):
        fit = sosot.estimate(x, y + 1)
    assert fit.stage == "gaussian"
    assert fit.interval[0] < 257 / 2 < fit.interval[1]

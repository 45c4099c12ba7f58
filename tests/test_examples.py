"""Each example's result is judged here, from the objects and files that it makes."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.datasets import load_sample_image

import sosot_sdp as sosot

EXAMPLES = Path(__file__).parent.parent / "examples"
# At a low effort `estimate` rightly says that its map is smoother than these data.
pytestmark = pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example, checks that it drew in colour, and returns its names and its fits."""
    fits, estimate = [], sosot.estimate
    monkeypatch.setattr(
        sosot, "estimate", lambda *a, **k: fits.append(estimate(*a, **k)) or fits[-1]
    )

    def run(name, effort=None):
        flags = ["--effort", str(effort)] if effort else []
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path), *flags])
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        with Image.open(tmp_path / f"{name}.png") as picture:
            assert np.mean(np.ptp(np.asarray(picture.convert("RGB")), axis=2) > 40) > 0.005
        return names, fits

    return run


def test_the_photograph_takes_the_other_s_colours(run, monkeypatch):
    monkeypatch.setattr("sklearn.datasets.load_sample_image", lambda n: load_sample_image(n)[::6])
    _, (fit,) = run("colour_transfer", 0.1)
    x, y = (load_sample_image(f"{name}.jpg").reshape(-1, 3)[::53] for name in ("china", "flower"))
    moved = fit.transport(x)
    assert 0 <= moved.min() <= moved.max() <= 255
    assert sosot.sliced_w2(moved, y) < sosot.sliced_w2(x, y) / 5


def test_the_batches_get_their_true_values_and_kinds(run, tmp_path):
    names, _ = run("batch_alignment", 0.3)
    rng, aligned = np.random.default_rng(0), pd.read_csv(tmp_path / "aligned.csv", index_col="site")
    for site in names["SITES"]:
        assert np.mean(aligned.loc[site, "kind"] == names["measure"](site, rng)[2]) > 0.95
    later, true, _ = names["measure"]("south", rng)
    moved = sosot.load(tmp_path / "batches.sosot").transport("south", later)
    assert np.linalg.norm(moved - true) < np.linalg.norm(later - true) / 5


def test_the_constrained_map_meets_constraints_that_the_free_one_breaks(run):
    names, (free, pinned, gentle) = run("constrained_map", 0.1)
    landmarks, images, stretch = (names[name] for name in ("LANDMARKS", "IMAGES", "stretch"))
    assert np.abs(free.transport(landmarks) - images).max() > 0.1
    assert stretch(free) > 2
    for fit in (pinned, gentle):
        assert fit.verified
        np.testing.assert_allclose(fit.transport(landmarks), images, atol=5e-4)
    assert stretch(gentle) == pytest.approx(names["MOST_STRETCH"], abs=5e-3)


def test_the_season_s_map_gets_the_months_right(run):
    tables = run("seasonal_correction", 0.1)[0]["tables"]
    means = {k: t.groupby(t.day // 61).temperature.mean() for k, t in tables.items()}
    misses = {name: (own - means["observed"]).abs().max() for name, own in means.items()}
    assert misses["given the day"] < 0.9 < misses["one map for the year"]  # three standard errors


def test_the_quantile_regions_hold_their_shares(run):
    names, _ = run("quantile_regions", 0.1)
    for _, ranks in pd.Series(names["ranks"]).groupby(names["new"].age > 50):
        assert [np.mean(ranks < 0.5), np.mean(ranks < 0.9)] == pytest.approx([0.5, 0.9], abs=0.03)


def test_the_option_s_price_lies_between_the_bounds_and_the_hedge_covers_it(run):
    names, _ = run("option_bounds")
    low, high, rng = names["low"], names["high"], np.random.default_rng(0)
    # One model with these marginals: Black and Scholes's.
    x = 100 * np.exp(rng.normal(-0.02, 0.2, 100_000))
    y = x * np.exp(rng.normal(-0.025, 0.05**0.5, len(x)))
    assert low.bound < low.value < names["payoff"](x, y).mean() < high.value < high.bound
    hedged = high.potentials["x"](x) + high.potentials["y"](y) + high.hedge(x) * (y - x)
    assert (hedged >= names["payoff"](x, y)).all()
    assert hedged.mean() == pytest.approx(high.bound, abs=0.1)


def test_the_worst_case_of_the_risks_is_that_they_rise_together(run):
    names, _ = run("worst_case_risk")
    levels = (np.arange(10**6) + 0.5) / 10**6
    together = names["excess"](*(law.ppf(levels) for law in names["RISKS"].values())).mean()
    assert names["worst"].value == pytest.approx(together, abs=2e-3)
    assert names["limited"].bound < 0.9 * together

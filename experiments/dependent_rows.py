"""The test's level and the interval's coverage on dependent rows, and the test's power and time.

python experiments/dependent_rows.py [level] [coverage] [power] [timing] [--quick]
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from measuring import run_sections, seconds
from scipy.signal import lfilter

import sosot_sdp as sosot

Rows = tuple[np.ndarray, np.ndarray | None]  # standard normal points, and any groups
RUNS, ROWS, COLUMNS = 200, 300, 2
# Half the mean of ‖z − exp(z/2)‖², which is the cost since that map is monotone.
TRUE_COST = COLUMNS * (1 + np.exp(1 / 2) - np.exp(1 / 8)) / 2


def autoregressive(rho: float, rng: np.random.Generator, rows: int = ROWS) -> Rows:
    noise = rng.normal(size=(rows + 200, COLUMNS)) * np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=0)[200:], None


def panel(share: float, visits: int, rng: np.random.Generator) -> Rows:
    """That `share` of the variance is the person's own."""
    people = np.arange(ROWS) // visits
    own, noise = rng.normal(size=(2, ROWS, COLUMNS))
    return share**0.5 * own[people] + (1 - share) ** 0.5 * noise, None


def shuffled_panel(share: float, visits: int, rng: np.random.Generator) -> Rows:
    return shuffled(panel(share, visits, rng)[0], visits, rng)


def shuffled_series(rho: float, length: int, rng: np.random.Generator) -> Rows:
    series = [autoregressive(rho, rng, length)[0] for _ in range(ROWS // length)]
    return shuffled(np.vstack(series), length, rng)


def shuffled(points: np.ndarray, size: int, rng: np.random.Generator) -> Rows:
    order = rng.permutation(ROWS)
    return points[order], rng.integers(10**9) + order // size


DESIGNS: dict[str, Callable[[np.random.Generator], Rows]] = {
    "independent": partial(autoregressive, 0.0),
    **{f"autoregressive, {rho}": partial(autoregressive, rho) for rho in (0.2, 0.7, 0.9)},
    "panel, 10 visits, 10% own": partial(panel, 0.1, 10),
    "panel, 10 visits, 70% own": partial(panel, 0.7, 10),
    "shuffled panel, 10 visits, groups": partial(shuffled_panel, 0.7, 10),
    "shuffled panel, 50 visits, groups": partial(shuffled_panel, 0.5, 50),
    "shuffled series, 0.9, groups": partial(shuffled_series, 0.9, 20),
}


def over_designs(measure: Callable[..., dict], quick: bool) -> pd.DataFrame:
    rows = []
    for name, draw in DESIGNS.items():
        for seed in range(1 if quick else RUNS):
            rng = np.random.default_rng([seed, *name.encode()])
            (x, y), groups = zip(draw(rng), draw(rng), strict=True)
            rows.append({"design": name} | measure(x, y, groups=groups, seed=seed, progress=False))
    return pd.DataFrame(rows).groupby("design", sort=False).mean().reset_index()


def level(quick: bool) -> pd.DataFrame:
    """The share of true nulls that are rejected at 5%, and of runs with a note on dependence."""

    def measure(x: np.ndarray, y: np.ndarray, **keywords) -> dict:
        found, shifted = (
            sosot.two_sample_test(x, z, **keywords) for z in (y, y + np.eye(COLUMNS)[0])
        )
        return {
            "rejected": found.pvalue <= 0.05,
            "noted": any("dependent" in note for note in found.notes),
            "if independent": sosot.two_sample_test(x, y, independent=True).pvalue <= 0.05,
            "power at 1 sd": shifted.pvalue <= 0.05,
        }

    return over_designs(measure, quick)


def coverage(quick: bool) -> pd.DataFrame:
    """The share of 95% intervals that hold the true cost, their width, and the cost's bias."""

    def measure(x: np.ndarray, y: np.ndarray, **keywords) -> dict:
        fit = sosot.estimate(x, np.exp(y / 2), effort=0.01 if quick else 1.0, **keywords)
        low, high = fit.interval
        return {
            "covered": low <= TRUE_COST <= high,
            "width": high - low,
            "bias": fit.cost - TRUE_COST,
        }

    return over_designs(measure, quick)


def power(quick: bool) -> pd.DataFrame:
    """The share of runs that reject at 5%: a grid of nine blobs whose shape differs, and shifts."""

    def blobs(rng: np.random.Generator) -> np.ndarray:
        shapes = np.array([np.eye(2), [[1, 0.8], [0, 0.6]]])
        return 10 * rng.integers(0, 3, (2, 600, 2)) + rng.normal(size=(2, 600, 2)) @ shapes

    def shift(move: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(2, 500, len(move))) + np.array([[0 * move], [move]])

    cases = {
        "blobs": blobs,
        "one column of 2 shifted": partial(shift, 0.2 * np.eye(2)[0]),
        "one column of 10 shifted": partial(shift, 0.2 * np.eye(10)[0]),
        "all 10 shifted": partial(shift, np.full(10, 0.08)),
    }
    rows = [
        (name, sosot.two_sample_test(*draw(np.random.default_rng(seed)), seed).pvalue <= 0.05)
        for name, draw in cases.items()
        for seed in range(1 if quick else RUNS)
    ]
    return pd.DataFrame(rows, columns=["change", "power"]).groupby("change").mean().reset_index()


def timing(quick: bool) -> pd.DataFrame:
    """Seconds for a test in 10 columns."""
    rng, sizes = np.random.default_rng(0), [100] if quick else [1000, 10_000, 100_000]
    calls = (partial(sosot.two_sample_test, *rng.normal(size=(2, n, 10))) for n in sizes)
    return pd.DataFrame({"rows": sizes, "seconds": [*map(seconds, calls)]})


if __name__ == "__main__":
    run_sections(__doc__, [level, coverage, power, timing])

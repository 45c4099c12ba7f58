"""Regions that hold half, and nine tenths, of two measurements at each age.

The map from the standard normal onto the measurements' law at an age is its multivariate quantile
function (Carlier, Chernozhukov and Galichon, 2016). It takes the ball that holds a share of the
normal onto a region that holds that share of the law.

    python examples/quantile_regions.py [FOLDER] [--effort 1]    # draws a picture in FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2

import sosot_sdp as sosot

COLUMNS, AGES, SHARES = ["first", "second"], (25, 50, 75), (0.5, 0.9)


def people(age: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Made-up measurements, whose cloud drifts, widens and bends the other way with age."""
    t, (a, b) = (age - 50) / 30, rng.normal(size=(2, len(age)))
    first, second = t + (1 + 0.3 * t) * a, t**2 + 0.6 * b + 0.35 * t * (a**2 - 1)
    return pd.DataFrame({"age": age, "first": first, "second": second})


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
parser.add_argument("--effort", type=float, default=1.0)
arguments, rng = parser.parse_args(), np.random.default_rng(0)
table, new = (people(rng.uniform(20, 80, count), rng) for count in (4000, 5000))

normal = sosot.GaussianMixture([1], [[0, 0]], [np.eye(2)])
fit = sosot.estimate(normal, table, given="age", effort=arguments.effort)

# The inverse map gives each new person a rank: the share of people of that age nearer the centre.
ranks = chi2.cdf(np.sum(fit.inverse_transport(new)[COLUMNS] ** 2, axis=1), 2)
for share in SHARES:
    print(f"The {share:.0%} regions hold {np.mean(ranks < share):.1%} of new people.")

figure = Figure(figsize=(12, 4), layout="constrained")
angles = np.linspace(0, 2 * np.pi, 200)
for ax, age in zip(figure.subplots(1, 3, sharex=True, sharey=True), AGES, strict=True):
    ax.scatter(*people(np.full(800, age), rng)[COLUMNS].to_numpy().T, s=5, c="0.7")
    for share in SHARES:
        circle = chi2.ppf(share, 2) ** 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
        edge = fit.transport(pd.DataFrame(circle, columns=COLUMNS).assign(age=age))
        ax.plot(edge["first"], edge["second"], linewidth=2.5, label=f"{share:.0%}")
    ax.set(title=f"age {age}", xlabel="first measurement", ylabel="second")
ax.legend()
arguments.folder.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.folder / "quantile_regions.png", dpi=110)

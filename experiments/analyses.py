"""Unbalanced transport, barycentres and the two-sample test, against known answers.

python experiments/analyses.py [unbalanced] [barycentres] [power] [--quick]
"""

from itertools import product

import numpy as np
import pandas as pd
import peers
from measuring import run_sections
from scipy import linalg, stats

import sosot_sdp as sosot

MEANS, SPREADS = np.array([1.0, -0.5]), np.array([0.6, 1.4])


def normal_unbalanced(mean: float, spread: float, rho: float):
    """F and the source's mass ratio, from N(0, 1) to N(mean, spread²), in closed form.

    The marginals are normal. Their costs and divergences are least at the means and spreads below.
    """
    gap = mean / (1 + (1 + spread**2) / rho)
    # With k = 1 + ρ/variance, each spread s solves k s − s′ = ρ/s.
    k, other = 1 + rho, 1 + rho / spread**2
    first = np.sqrt(rho / (k - np.sqrt(k / other)))
    second = first * np.sqrt(k / other)
    tilted = stats.norm(gap / rho, first)

    def divergence(shift: float, ratio: float) -> float:
        return (shift**2 + ratio**2 - 1) / 2 - np.log(ratio)

    penalties = divergence(gap / rho, first) + divergence(gap * spread / rho, second / spread)
    objective = (gap**2 + (first - second) ** 2) / 2 + rho * penalties
    return objective, lambda x: np.exp(-objective / (2 * rho)) * tilted.pdf(x) / stats.norm.pdf(x)


def unbalanced(quick: bool) -> pd.DataFrame:
    """Errors in percent, at 4,000 rows over 5 seeds: RMS and worst. The bulk is the central 90%.

    Sobol rows have little sampling error, so they show the method's own.
    """
    rows, cases = [], product(("random", "Sobol"), (1, 2), (0.1, 1.0, 10.0), range(5))
    for kind, d, rho, seed in [("Sobol", 1, 1.0, 0)] if quick else cases:
        rng, n = np.random.default_rng([seed, d]), 100 if quick else 4000
        x, other = rng.normal(size=(2, n, d))
        if kind == "Sobol":
            x, other = (stats.norm.ppf(stats.qmc.Sobol(d, seed=rng).random(4096)[:n]) for _ in "xy")
        effort = 0.05 if quick else 1.0
        fit = sosot.estimate(x, MEANS[:d] + SPREADS[:d] * other, unbalanced=rho, effort=effort)
        exact = [normal_unbalanced(MEANS[k], SPREADS[k], rho) for k in range(d)]
        value = -2 * rho * np.expm1(-sum(objective for objective, _ in exact) / (2 * rho))
        bulk = x[np.sum(x * x, axis=1) < stats.chi2.ppf(0.9, d)]
        ratio = np.prod([ratio(bulk[:, k]) for k, (_, ratio) in enumerate(exact)], axis=0)
        errors = fit.mass_ratio(bulk) / ratio - 1
        rows.append(
            {"rows": kind, "d": d, "rho": rho, "value": 100 * (fit.cost / value - 1)}
            | {"ratio": 100 * np.sqrt(np.mean(errors**2)), "se": 100 * fit.standard_error / value}
            | {"covered": fit.interval[0] < value < fit.interval[1]}
        )
    by = pd.DataFrame(rows).groupby(["rows", "d", "rho"])
    rms = by[["value", "se", "ratio"]].agg(lambda values: np.sqrt(np.mean(values**2)))
    worst = by[["value", "ratio"]].agg(lambda values: values.abs().max()).add_prefix("worst ")
    return pd.concat([rms, worst, by.covered.mean()], axis=1).reset_index()


def barycentres(quick: bool) -> pd.DataFrame:
    """Sliced W2 to the true barycentre of three samples of 2,000, and that of a sample of it."""
    rng, shares, n = np.random.default_rng(0), np.array([0.5, 0.3, 0.2]), 60 if quick else 2000
    roots, means = np.eye(3) + 0.5 * rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3))
    root = np.eye(3)
    for _ in range(100):
        middle = sum(
            w * linalg.sqrtm(root @ r.T @ r @ root) for w, r in zip(shares, roots, strict=True)
        )
        root = linalg.sqrtm(middle)
    laws = [stats.expon(), stats.uniform(-2, 3), stats.norm(1, 2)]

    def normal(k: int | None, count: int) -> np.ndarray:
        z = rng.normal(size=(count, 3))
        return shares @ means + z @ root if k is None else means[k] + z @ roots[k]

    def product_law(k: int | None, count: int) -> np.ndarray:
        levels = rng.random((count, 3))
        each = [
            np.column_stack([laws[(j + i) % 3].ppf(levels[:, i]) for i in range(3)])
            for j in range(3)
        ]
        return np.tensordot(shares, each, 1) if k is None else each[k]

    rows = []
    for draw in (normal,) if quick else (normal, product_law):
        found = sosot.barycenter(
            [draw(k, n) for k in range(3)], shares, effort=0.05 if quick else 1
        )
        truth = draw(None, 50 * n)
        floor = np.mean([sosot.sliced_w2(draw(None, n), truth) for _ in range(5)])
        rows.append(
            {
                "laws": draw.__name__,
                "ours": sosot.sliced_w2(found.points, truth),
                "a true sample": floor,
            }
        )
    return pd.DataFrame(rows)


def power(quick: bool) -> pd.DataFrame:
    """The share of 400 runs that reject at 5%, with 500 normal rows a side in 7 columns."""

    def draw(change: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        n = 50 if quick else 500
        x, y = rng.normal(size=(2, n, 7))
        if change == "composition":  # of two overlapping clusters, from a half to 42%
            x[:, :3] += 2 * (rng.random((n, 1)) < 0.5)
            y[:, :3] += 2 * (rng.random((n, 1)) < 0.42)
        y[:, 0] += 0.2 * (change == "shift")
        return x, y * (1.06 if change == "spread" else 1)

    return peers.rejections(draw, 1 if quick else 400)


if __name__ == "__main__":
    run_sections(__doc__, [unbalanced, barycentres, power])

"""What people use today, mostly from POT: each gives a cost, a map, or both."""

import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import ot
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from scipy.special import softmax

import sosot_sdp as sosot

Array = np.ndarray
Map = Callable[[Array], Array]
# Sinkhorn's ε, as shares of the mean of the two clouds' total variances.
EPSILONS = (0.01, 0.03, 0.1, 0.3)
SWEEP, SWEEP_STEPS = (0.1, 0.03, 0.01, 0.003), 150  # more rows bear a smaller one


def plug_in(x: Array, y: Array) -> float:
    return ot.emd2([], [], ot.dist(x, y), numItermax=10**9) / 2


def gaussian(x: Array, y: Array) -> tuple[float, Map]:
    matrix, shift = ot.gaussian.empirical_bures_wasserstein_mapping(x, y)
    cost = ot.gaussian.empirical_bures_wasserstein_distance(x, y) ** 2 / 2
    return float(cost), lambda points: points @ matrix + shift


def entropic(x: Array, y: Array) -> Iterator[tuple[float, float, Map]]:
    """For each share in EPSILONS: the share, the Sinkhorn divergence and the entropic map."""
    # Centring changes neither, and keeps the Gibbs kernel from underflowing.
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    x, y = x - x_mean, y - y_mean
    for share in EPSILONS:
        epsilon = share * (x.var(axis=0).sum() + y.var(axis=0).sum()) / 2
        cost, log_v = _sinkhorn(x, y, epsilon, 2000)
        # A cloud against itself converges in value within a few iterations.
        cost -= (_sinkhorn(x, x, epsilon, 100)[0] + _sinkhorn(y, y, epsilon, 100)[0]) / 2

        def move(points: Array, epsilon: float = epsilon, log_v: Array = log_v) -> Array:
            return softmax(log_v - ot.dist(points - x_mean, y) / (2 * epsilon), axis=1) @ y + y_mean

        yield share, cost + np.sum((x_mean - y_mean) ** 2) / 2, move


def entropic_sweep(x: Array, y: Array, new: Array) -> list[Array]:
    """The entropic map's images of `new` for each of SWEEP, as quickly as large samples allow.

    It works in float32, and each ε goes on from the potential that the last one left.
    """
    variance, centre = (x.var(axis=0).sum() + y.var(axis=0).sum()) / 2, y.mean(axis=0)
    targets, potential, images = y - centre, -np.sum((y - centre) ** 2, axis=1) / 2, []

    def exponents(points: Array, epsilon: float) -> Array:
        rows = np.column_stack([points - x.mean(axis=0), np.ones(len(points))])
        return np.float32(rows) @ np.float32(np.column_stack([targets, potential]).T / epsilon)

    for epsilon in variance * np.array(SWEEP):
        plan = exponents(x, epsilon)
        plan -= plan.max(axis=1)[:, None]
        plan -= (shifts := plan.max(axis=0))
        np.exp(plan.clip(-45, None, out=plan), out=plan)  # lower ones give slow subnormal numbers
        columns = np.ones(len(y), np.float32)
        for _ in range(SWEEP_STEPS):
            rows = 1 / (len(x) * (plan @ columns))
            columns = 1 / (len(y) * (rows @ plan))
        potential += epsilon * (np.log(columns) - shifts)
        images.append(softmax(exponents(new, epsilon), axis=1) @ np.float32(targets) + centre)
    return images


def _sinkhorn(x: Array, y: Array, epsilon: float, iterations: int) -> tuple[float, Array]:
    """The dual value, up to a constant that the divergence cancels, and y's log scaling."""
    costs = ot.dist(x, y) / 2
    # Taking each row's and column's least cost out keeps an outlier's entries above underflow.
    row = costs.min(axis=1, keepdims=True)
    column = (costs - row).min(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, log = ot.sinkhorn(
            [], [], costs - row - column, epsilon, numItermax=iterations, stopThr=1e-5, log=True
        )
    log_u, log_v = np.log(log["u"]) + row[:, 0] / epsilon, np.log(log["v"]) + column / epsilon
    return epsilon * (log_u.mean() + log_v.mean()), log_v


def energy_test(x: Array, y: Array, rng: np.random.Generator, permutations: int = 1999) -> float:
    """The p-value of the energy distance (Székely and Rizzo), for samples of one size."""
    signs = np.tile(np.repeat(np.float32([1, -1]), len(x)), (permutations + 1, 1))
    signs[1:] = rng.permuted(signs[1:], axis=1)
    distances = squareform(np.float32(pdist(np.vstack([x, y]))))
    statistics = -np.sum(signs @ distances * signs, axis=1)
    return float(np.mean(statistics >= statistics[0]))


def rejections(draw: Callable[[str, np.random.Generator], tuple], runs: int) -> pd.DataFrame:
    """How often ours and the energy test reject at 5%, on the same samples of each change."""
    rows = []
    for change, seed in product(("none", "shift", "spread", "composition"), range(runs)):
        rng = np.random.default_rng([seed, *change.encode()])
        (x, y), start = draw(change, rng), time.perf_counter()
        ours = sosot.two_sample_test(x, y, seed, progress=False).pvalue <= 0.05
        seconds = time.perf_counter() - start
        rows.append((change, ours, energy_test(x, y, rng) <= 0.05, seconds))
    table = pd.DataFrame(rows, columns=["change", "ours", "energy", "seconds"])
    return table.groupby("change", sort=False).mean().reset_index()

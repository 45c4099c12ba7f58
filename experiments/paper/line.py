"""The 1-D problem behind the figures, with its exact solution from the quantile functions."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_simpson, simpson
from scipy.stats import truncnorm

import sosot_sdp as sosot

Array = np.ndarray

# Both are Gaussians of this (mean, sd), cut to [0, 1].
SOURCE, TARGET = (0.3, 0.35), (0.7, 0.3)
MU, NU = (sosot.TruncatedGaussian(mean, sd, 0, 1) for mean, sd in (SOURCE, TARGET))
MU_LAW, NU_LAW = (truncnorm(-m / sd, (1 - m) / sd, m, sd) for m, sd in (SOURCE, TARGET))
SIZE_LABELS = {"exact": "pairs, ℓ", "evaluation": "evaluations, n", "sampling": "samples, n"}
_FINE = np.linspace(0, 1, 4001)


def true_map(x: Array) -> Array:
    return NU_LAW.ppf(MU_LAW.cdf(x))


def true_cost() -> float:
    return float(simpson(MU_LAW.pdf(_FINE) * (true_map(_FINE) - _FINE) ** 2 / 2, x=_FINE))


def true_constraint(x: Array, y: Array) -> Array:
    """c − u − v, which is f(x) − f(z) − y(x − z) for f′ = T and z = T⁻¹(y)."""
    z = MU_LAW.ppf(NU_LAW.cdf(y))
    return np.interp(x, _FINE, _brenier()) - np.interp(z, _FINE, _brenier()) - y * (x - z)


def samples(n: int, draw: int) -> tuple[Array, Array]:
    """The first n of one stream, so that a larger sample holds the smaller."""
    levels = np.random.default_rng(draw).random((n, 2))
    return MU_LAW.ppf(levels[:, 0]), NU_LAW.ppf(levels[:, 1])


def measures(scenario: str, size: int, draw: int) -> tuple:
    """μ and ν as a scenario knows them, from `size` evaluations or samples."""
    if scenario == "evaluation":
        return tuple(sosot.Density(law.pdf, 0, 1, size, seed=draw) for law in (MU_LAW, NU_LAW))
    return (MU, NU) if scenario == "exact" else samples(size, draw)


def slope(values: pd.Series) -> float:
    """Against the index, on log-log axes."""
    return np.polyfit(np.log(values.index), np.log(values), 1)[0]


def square(side: int) -> tuple[Array, Array]:
    x, y = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    return x.ravel(), y.ravel()


@cache
def _brenier() -> Array:
    return cumulative_simpson(true_map(_FINE), x=_FINE, initial=0)

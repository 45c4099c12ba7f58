"""Unbalanced transport: min ∫c dπ + ρ KL(π₁|μ) + ρ KL(π₂|ν), where KL(p|q) = ∫p log(p/q) − p + q.

Its dual is max ρ∫(1 − e^(−u/ρ))dμ + ρ∫(1 − e^(−v/ρ))dν under u + v ≤ c. Taking the best constant
from v to u leaves an increasing function of

    F = −ρ log E_μ e^(−u/ρ) − ρ log E_ν e^(−v/ρ),

with μ and ν scaled to mass 1. So only the objective changes: each mean of J becomes a soft minimum.
F's gradient is J's between the marginals of π, which are μ and ν tilted by e^(−u/ρ) and e^(−v/ρ).
Its curvature is J's there, plus the features' covariances ÷ ρ. ρ = ∞ is balanced transport.
"""

import math
from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array

_LEAST_EXPONENT = -200.0  # no weight falls to 0, nor does its square


@dataclass(frozen=True)
class Unbalanced:
    """ρ in the cost's units, and the total masses of μ and ν."""

    rho: float
    masses: tuple[float, float] = (1.0, 1.0)

    def mass(self, objective: float) -> float:
        """That of π, where F is `objective`."""
        return math.sqrt(self.masses[0]) * math.sqrt(self.masses[1]) * self._kept(objective)

    def value(self, objective: float) -> float:
        """The problem's, where F is `objective`."""
        first, second = map(math.sqrt, self.masses)
        lost = -math.expm1(min(-objective / (2 * self.rho), -_LEAST_EXPONENT))
        return self.rho * ((first - second) ** 2 + 2 * first * second * lost)

    def shift(self, minima: tuple[float, float]) -> float:
        """The constant to take from v to u, given their soft minima."""
        return (minima[1] - minima[0] + self.rho * math.log(self.masses[0] / self.masses[1])) / 2

    def _kept(self, objective: float) -> float:
        return math.exp(min(-objective / (2 * self.rho), -_LEAST_EXPONENT))


def tilt(weights: Array, values: Array, rho: float) -> tuple[float, Array]:
    """The soft minimum of (n,) values, and its gradient: the tilted weights, which sum to one."""
    if rho == math.inf:
        return float(weights @ values), weights
    least = float(values.min())
    exponents = (least - np.asarray(values, np.float64)) / rho
    tilted = weights * np.exp(np.maximum(exponents, _LEAST_EXPONENT))
    total = float(tilted.sum())
    # For a large ρ, the total is too near 1 for its logarithm to keep any digits.
    logarithm = math.log1p(weights @ np.expm1(exponents)) if total > 0.5 else math.log(total)
    return least - rho * logarithm, tilted / total


def softened(weights: Array, values: Array, rho: float) -> Array:
    """(n,) values whose mean is the soft minimum, and whose variance is that of its estimate."""
    if rho == math.inf:
        return values
    minimum = tilt(weights, values, rho)[0]
    return minimum - rho * np.expm1(np.minimum((minimum - values) / rho, -_LEAST_EXPONENT))


def covariance(table: Array, weights: Array) -> Array:
    """The (m, m) covariance of an (n, m) table's columns."""
    centred = (table - weights @ table) * np.sqrt(weights)[:, None]
    return centred.T @ centred

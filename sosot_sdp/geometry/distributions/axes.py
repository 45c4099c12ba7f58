"""Distributions on an interval, with their integrals of exp(−(p − x)²/(2σ²))."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.quadrature import NORMAL_REACH, Rule, gauss_rule, legendre, normal_grid

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Beyond this many standard deviations a Gaussian is below 3e-18 of its peak.
_REACH = 9.0
# A box of this many standard deviations leaves out 6e-7 of the mass on each axis.
BOX_SDS = 5.0
# Legendre nodes that integrate a Gaussian over that reach to rounding.
_RESOLVING = 96


@dataclass(frozen=True)
class UniformAxis:
    lower: float
    upper: float

    def embedding(self, sigma: float, points: Array) -> tuple[Array, Array]:
        """ŵ and its derivative at (m,) points."""
        below, above = (self.lower - points) / sigma, (self.upper - points) / sigma
        length = self.upper - self.lower
        value = sigma * _ROOT_TWO_PI * np.exp(_log_mass(below, above))
        return value / length, (np.exp(-(below**2) / 2) - np.exp(-(above**2) / 2)) / length

    def norm_squared(self, sigma: float) -> float:
        ratio = (self.upper - self.lower) / (sigma * math.sqrt(2))
        return (math.sqrt(math.pi) * ratio * math.erf(ratio) + math.expm1(-(ratio**2))) / ratio**2

    def box(self) -> tuple[float, float]:
        return self.lower, self.upper

    def quantile(self, levels: Array) -> Array:
        return self.lower + levels * (self.upper - self.lower)

    def rule(self, count: int) -> Rule:
        points, weights = legendre(self.lower, self.upper, count)
        return Rule(points, weights / weights.sum())


@dataclass(frozen=True)
class GaussianAxis:
    mean: float
    sd: float
    lower: float
    upper: float

    def embedding(self, sigma: float, points: Array) -> tuple[Array, Array]:
        """ŵ and its derivative at (m,) points. Kernel times density is again a Gaussian."""
        total = sigma**2 + self.sd**2
        centre = self.mean + (points - self.mean) * (self.sd**2 / total)
        sd = sigma * self.sd / math.sqrt(total)
        below, above = (self.lower - centre) / sd, (self.upper - centre) / sd
        # In logarithms, since an interval far out in the tail has a mass that underflows.
        log_scale = (
            math.log(sd / self.sd)
            - (points - self.mean) ** 2 / (2 * total)
            - _log_mass(*self._standard_ends())
        )
        value = np.exp(log_scale + _log_mass(below, above))
        ends = np.exp(log_scale - below**2 / 2) - np.exp(log_scale - above**2 / 2)
        return value, (value * (centre - points) + sd * ends / _ROOT_TWO_PI) / sigma**2

    def norm_squared(self, sigma: float) -> float:
        """∫ ŵ dμ. This is a bivariate normal probability, which has no elementary form."""
        lower, upper = self.support()
        # ŵ bends within a few σ of each end, so those stretches get nodes of their own.
        layer = min(_REACH * sigma, (upper - lower) / 3)
        points, weights = self._panels([lower, lower + layer, upper - layer, upper], _RESOLVING)
        return float(weights @ self.embedding(sigma, points)[0])

    def quantile(self, levels: Array) -> Array:
        from scipy.stats import truncnorm  # importing scipy.stats takes longer than a small solve

        points = truncnorm.ppf(levels, *self._standard_ends(), self.mean, self.sd)
        return np.clip(points, *self.support())

    def rule(self, count: int) -> Rule:
        below, above = self._standard_ends()
        if min(-below, above) >= NORMAL_REACH and (grid := normal_grid(count, 1)):
            return Rule(self.mean + self.sd * grid.points[:, 0], grid.weights)
        if count >= _RESOLVING:
            return self._panels(list(self.support()), count)
        return gauss_rule(self._panels(list(self.support()), _RESOLVING + 2 * count), count)

    def box(self) -> tuple[float, float]:
        """Where pairs are worth placing."""
        return self.support(BOX_SDS)

    def support(self, sds: float = _REACH) -> tuple[float, float]:
        """Where the density is above exp(−sds²/2) of its peak; by default, above rounding."""
        gap = max(self.lower - self.mean, self.mean - self.upper, 0.0)
        reach = math.hypot(gap, sds * self.sd)
        return max(self.lower, self.mean - reach), min(self.upper, self.mean + reach)

    def _panels(self, edges: list[float], count: int) -> Rule:
        panels = [legendre(edges[k], edges[k + 1], count) for k in range(len(edges) - 1)]
        points, weights = np.concatenate(panels, axis=1)
        exponent = ((points - self.mean) / self.sd) ** 2 / 2
        weights = weights * np.exp(exponent.min() - exponent)
        return Rule(points, weights / weights.sum())

    def _standard_ends(self) -> tuple[float, float]:
        return (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd


def _log_mass(below: Array | float, above: Array | float) -> Array:
    """log(Φ(above) − Φ(below)), mirrored into the left tail, where Φ keeps its digits."""
    low = special.log_ndtr(np.minimum(below, np.negative(above)))
    high = special.log_ndtr(np.minimum(above, np.negative(below)))
    with np.errstate(divide="ignore"):  # a mass of 0 is the right answer far from the interval
        return high + np.log(-np.expm1(low - high))

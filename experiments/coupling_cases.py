"""Coupling problems whose value is known. The comment on each says why it is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import sosot_sdp as sosot


class Case(NamedTuple):
    marginals: dict[str, Any]
    cost: Callable[..., np.ndarray]
    truth: float
    maximize: bool = False
    constraints: Callable[..., list] | None = None


class Quantiles:
    """The law with the quantile function t + pt²."""

    def __init__(self, p: float) -> None:
        self.ppf = lambda t: t + p * t**2


def martingale(m):
    return [m.expect(lambda x, y: y - x, given="x") == 0]


def two_steps(m):
    return [*martingale(m), m.expect(lambda y, z: z - y, given=["x", "y"]) == 0]


def named(*laws) -> dict[str, Any]:
    return dict(zip("xyzabc", laws, strict=False))


def mean(function: Callable[[float], float]) -> float:
    return integrate.quad(function, 0, 1, points=[1e-6, 1e-3, 0.5, 0.999], limit=200)[0]


def least_variance(k: int) -> Case:
    """All move together, since the mixed derivatives are negative."""
    p = np.linspace(-0.4, 1, k)
    return Case(named(*map(Quantiles, p)), lambda *x: np.hstack(x).var(axis=1), p.var() / 5)


def softplus(k: int, maximize: bool) -> Case:
    """A convex function of the sum is largest if all move together, and least at a constant sum."""

    def loss(total):
        return np.logaddexp(0, 2 * (total - k / 2)) / 2

    truth = mean(lambda t: loss(k * t)) if maximize else np.log(2) / 2
    return Case(named(*[UNIT] * k), lambda *x: loss(sum(x)), truth, maximize)


UNIT, NORMAL, LOGNORMAL = stats.uniform(), stats.norm(), stats.lognorm(0.5)
WIDENING = named(sosot.Uniform(-1, 1), sosot.Uniform(-2, 2))
TILTED = sosot.GaussianMixture([1], [[0, 0]], [[[2, 0.6], [0.6, 1]]])

CASES = {
    # y = x ± 1 is the only martingale with a constant step, and E(y − x)² = 1 for every one.
    "martingale, max xy²": Case(WIDENING, lambda x, y: x * y**2, 0.5, True, martingale),
    "martingale, max |y − x|": Case(WIDENING, lambda x, y: abs(y - x), 1.0, True, martingale),
    **{f"least variance of {k}": least_variance(k) for k in (3, 4, 6)},
    **{f"softplus of {k}, max": softplus(k, True) for k in (3, 5)},
    "softplus of 3, min": softplus(3, False),
    # On a line, a convex function of x − y is least for the rising map, and most for the falling.
    "|x − y|, normal to uniform": Case(
        named(NORMAL, UNIT), lambda x, y: abs(x - y), mean(lambda t: abs(NORMAL.ppf(t) - t))
    ),
    "|x − y|, max": Case(named(UNIT, UNIT), lambda x, y: abs(x - y), 0.5, True),
    "xy, lognormal, min": Case(named(LOGNORMAL, LOGNORMAL), lambda x, y: x * y, 1.0),
    "stop-loss of 3 exponentials, max": Case(
        named(*[stats.expon()] * 3), lambda *x: np.maximum(sum(x) - 6, 0), 3 * np.exp(-2), True
    ),
    "|sum| of 4 uniforms, min": Case(named(*[UNIT] * 4), lambda *x: abs(sum(x) - 2), 0.0),
    "|sum| of 6 uniforms, min": Case(named(*[UNIT] * 6), lambda *x: abs(sum(x) - 3), 0.0),
    "largest of 4 uniforms, max": Case(  # they take turns at being in the top quarter
        named(*[UNIT] * 4), lambda *x: np.hstack(x).max(axis=1), 7 / 8, True
    ),
    # All the mass fits on the ridge, as y = 1 − x or y = x² have the right laws.
    "narrow ridge, max": Case(
        named(UNIT, UNIT), lambda x, y: np.exp(-(((x + y - 1) / 0.01) ** 2)), 1.0, True
    ),
    "narrow curved ridge, max": Case(
        named(UNIT, stats.beta(0.5, 1)), lambda x, y: np.exp(-abs(y - x**2) / 0.02), 1.0, True
    ),
    # Makarov's bound: the upper 70% of each can be paired to a sum of 1.3.
    "P(x + y ≥ 1.3), max": Case(named(UNIT, UNIT), lambda x, y: x + y >= 1.3, 0.7, True),
    # The Bures distance from N(0, I).
    "Gaussians in the plane": Case(
        named(sosot.GaussianMixture([1], [[0, 0]], [np.eye(2)]), TILTED),
        lambda x, y: np.sum((x - y) ** 2, axis=1),
        float(np.sum((np.sqrt(np.linalg.eigvalsh(TILTED.covariances[0])) - 1) ** 2)),
    ),
    # The means and the constraint fix E(y − x)², and Jensen's inequality is met by a constant step.
    "known covariance, min (y − x)⁴": Case(
        WIDENING,
        lambda x, y: (y - x) ** 4,
        1.0,
        constraints=lambda m: [m.expect(lambda x, y: x * y) <= 1 / 3],
    ),
    "martingale, lognormal": Case(
        named(*(stats.lognorm(s, scale=np.exp(-(s**2) / 2)) for s in (0.2, 0.3))),
        lambda x, y: (y - x) ** 2,
        np.exp(0.09) - np.exp(0.04),
        True,
        martingale,
    ),
    "martingale of three dates": Case(  # steps of ±1 and then ±2
        WIDENING | {"z": sosot.Uniform(-4, 4)},
        lambda x, y, z: abs(y - x) + abs(z - y),
        3.0,
        True,
        two_steps,
    ),
}

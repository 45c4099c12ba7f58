"""Transport problems with known answers: ν is the image of μ under the gradient of a convex f."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats

from sosot_sdp._support.validation import Array

MAIN = ("linear", "exp", "softmax", "tanh")
# No kernel shape was made for these, and no feature holds their potentials exactly.
UNSEEN = ("radial", "ridges")
# Clusters and heavy tails, for the interval's coverage.
ROUGH = ("split", "clusters", "lognormal", "student")


@dataclass(frozen=True)
class Family:
    """`draw` gives (n, d) points of μ, `convex` is f, and `map` is ∇f, the optimal map."""

    draw: Callable[[np.random.Generator, int], Array]
    convex: Callable[[Array], Array]
    map: Callable[[Array], Array]

    def samples(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        return self.draw(rng, n), self.map(self.draw(rng, n))


def family(name: str, d: int) -> Family:
    rotation = stats.ortho_group.rvs(d, random_state=3) if d > 1 else np.eye(1)

    def cut_normal(rng: np.random.Generator, n: int) -> Array:
        return special.ndtri(rng.uniform(special.ndtr(-2), special.ndtr(2), (n, d)))

    def squares(x: Array) -> Array:
        return np.sum(x * x, axis=1)

    if name == "linear":
        A = rotation @ np.diag(np.linspace(0.5, 1.6, d)) @ rotation.T
        return Family(cut_normal, lambda x: np.sum(x * (x @ A / 2 + 0.3), 1), lambda x: x @ A + 0.3)
    if name == "exp":
        return Family(lambda rng, n: rng.uniform(-1, 1, (n, d)), lambda x: np.exp(x).sum(1), np.exp)
    if name == "softmax":
        W = np.random.default_rng(7).standard_normal((4, d))
        W *= 1.3 / np.linalg.norm(W, axis=1, keepdims=True)
        return Family(
            cut_normal,
            lambda x: 0.2 * squares(x) + 0.6 * special.logsumexp(x @ W.T / 0.6, axis=1),
            lambda x: 0.4 * x + special.softmax(x @ W.T / 0.6, axis=1) @ W,
        )
    if name == "tanh":
        return Family(
            cut_normal,
            lambda x: 0.2 * squares(x) + 0.4 * np.log(np.cosh(2 * x @ rotation)).sum(1),
            lambda x: 0.4 * x + 0.8 * np.tanh(2 * x @ rotation) @ rotation.T,
        )
    if name == "radial":  # an unbounded source pushed out into a shell; no axis is special
        return Family(
            lambda rng, n: rng.standard_normal((n, d)),
            lambda x: 0.15 * squares(x) + d**0.5 * np.sqrt(0.5 + squares(x)),
            lambda x: x * (0.3 + d**0.5 / np.sqrt(0.5 + squares(x)))[:, None],
        )
    if name == "ridges":  # a skewed, correlated source, and 2d kinks on oblique directions
        rng = np.random.default_rng(11)
        W, shifts = rng.standard_normal((2 * d, d)), rng.uniform(-0.7, 0.7, 2 * d)
        W /= np.linalg.norm(W, axis=1, keepdims=True)
        mixing = np.eye(d) + 0.3 * np.eye(d, k=1)
        return Family(
            lambda rng, n: 5 * (rng.beta(2, 4, (n, d)) - 1 / 3) @ mixing,
            lambda x: 0.15 * squares(x) + np.logaddexp(0, 4 * (x @ W.T - shifts)).sum(1) / 4,
            lambda x: 0.3 * x + special.expit(4 * (x @ W.T - shifts)) @ W,
        )
    if name == "split":  # one cloud torn into five, so the map jumps
        W = 2 * np.random.default_rng(13).standard_normal((5, d))
        return Family(
            lambda rng, n: rng.standard_normal((n, d)),
            lambda x: 0.15 * squares(x) + np.max(x @ W.T, axis=1),
            lambda x: 0.3 * x + W[np.argmax(x @ W.T, axis=1)],
        )
    if name == "clusters":  # four clusters of unequal mass and spread, each moved and some cut
        rng = np.random.default_rng(17)
        centres, W = 3 * rng.standard_normal((4, d)), 1.5 * rng.standard_normal((6, d))

        def clusters(rng: np.random.Generator, n: int) -> Array:
            labels = rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05])
            return centres[labels] + (0.4 + 0.2 * labels)[:, None] * rng.standard_normal((n, d))

        return Family(
            clusters,
            lambda x: 0.25 * squares(x) + 0.3 * special.logsumexp(x @ W.T / 0.3, axis=1),
            lambda x: 0.5 * x + special.softmax(x @ W.T / 0.3, axis=1) @ W,
        )
    if name == "lognormal":  # correlated skewed columns, whose tails grow heavier
        mixing = 0.5 * (np.eye(d) + 0.4 * np.eye(d, k=1))
        return Family(
            lambda rng, n: np.exp(rng.standard_normal((n, d)) @ mixing),
            lambda x: np.sum(x**2.5, axis=1) / 2.5,
            lambda x: x**1.5,
        )
    if name == "student":  # Student's t with five degrees of freedom, with its centre spread out
        return Family(
            lambda rng, n: rng.standard_normal((n, d)) / np.sqrt(rng.chisquare(5, (n, 1)) / 5),
            lambda x: 0.3 * squares(x) + 2 * np.sqrt(0.2 + squares(x)),
            lambda x: x * (0.6 + 2 / np.sqrt(0.2 + squares(x)))[:, None],
        )
    raise ValueError(f"unknown family {name!r}")


@cache
def truth(name: str, d: int) -> tuple[float, float]:
    """The cost, and √(Var u + Var v), by Monte Carlo on four million points."""
    problem, rng, parts = family(name, d), np.random.default_rng(12345), []
    for _ in range(20):
        x = problem.draw(rng, 200_000)
        cost = np.sum((x - problem.map(x)) ** 2, axis=1) / 2
        u = np.sum(x * x, axis=1) / 2 - problem.convex(x)
        parts.append((cost.mean(), u.var() + (cost - u).var()))
    cost, variance = np.mean(parts, axis=0)
    return float(cost), float(variance**0.5)

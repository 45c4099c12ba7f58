"""Problems whose optimal map under a cost h(x − y) is known, by way of its potential.

A concave u is c-concave for every convex h, so x − (∇h)⁻¹(∇u(x)) is optimal onto its own image.
So is the inverse of that map, since these costs are even.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

import sosot_sdp as sosot

Array = np.ndarray
METRIC = 0.7 ** np.abs(np.subtract.outer(range(8), range(8))) * np.outer(*[1.5 ** np.arange(8)] * 2)
# Each cost in d dimensions, and the inverse of its gradient in closed form.
COSTS = {
    "p = 1.5": lambda d: (sosot.PowerCost(1.5), lambda g: g * np.linalg.norm(g, axis=1)[:, None]),
    "p = 3": lambda d: (
        sosot.PowerCost(3),
        lambda g: g / np.linalg.norm(g, axis=1)[:, None] ** 0.5,
    ),
    "cosh": lambda d: (sosot.ConvexCost(lambda z: np.sum(np.cosh(z) - 1, 1), np.sinh), np.arcsinh),
    "Mahalanobis": lambda d: (
        sosot.Mahalanobis(METRIC[:d, :d]),
        lambda g: np.linalg.solve(METRIC[:d, :d], g.T).T,
    ),
}
# −∇u, and the source's law.
SHAPES = {
    "exp": (lambda x: np.exp(x) - 0.8, lambda rng, size: rng.uniform(-1, 1, size)),
    "softmax": (
        lambda x: 2 * softmax(2 * x, axis=1) + x / 4,
        lambda rng, size: rng.normal(0, 0.7, size),
    ),
}


class Case(NamedTuple):
    cost: str
    shape: str
    d: int
    is_reversed: bool = False

    def __str__(self) -> str:
        return f"{self.cost}, {self.shape} {self.d}{', reversed' * self.is_reversed}"

    @property
    def ground(self) -> sosot.Cost:
        return COSTS[self.cost](self.d)[0]

    def pairs(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        slopes, draw = SHAPES[self.shape]
        x = draw(rng, (n, self.d))
        y = x + COSTS[self.cost](self.d)[1](slopes(x))
        return (y, x) if self.is_reversed else (x, y)

    def true_cost(self) -> float:
        return float(self.ground(*self.pairs(400_000, np.random.default_rng(0))).mean())


CASES = [
    Case(cost, shape, d, is_reversed=shape == "exp" and d == 4)
    for cost in COSTS
    for shape in SHAPES
    for d in (2, 4)
]

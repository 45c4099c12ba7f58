"""Points that stand in for a distribution, which alignment can move as it moves samples."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp.estimation.data.alignment import Alignment
from sosot_sdp.estimation.data.folds import Aligned, distinct
from sosot_sdp.estimation.dual_potentials import DualPotentials
from sosot_sdp.geometry.measures import Measure, Samples

# Beside samples, a distribution gets this many times their number of points, within these limits.
_OUTNUMBER, _FEWEST, _MOST = 8, 1500, 50_000
_CHECKS = 3


def discretize(measure: Measure, other: Samples, seed: int) -> Samples:
    """`measure` as points whose error is small beside that of the samples `other`."""
    size = round(other.effective_size)
    count = max(min(_OUTNUMBER * size, _MOST), _FEWEST, size)
    points = measure.subsample(count, np.random.default_rng([seed, count]))
    return Samples(points.points, points.weights, columns=measure.columns)


@dataclass(frozen=True, eq=False)
class Rules:
    """Quadrature rules for μ and ν, as pairs in the user's units.

    Potentials are fitted on `coarse` and scored on `fine`, so that fitting a rule's own nodes
    earns nothing. `checks` are other rules, on the measures' coarsened versions.
    """

    coarse: list[Samples]
    fine: list[Samples]
    checks: list[list[Samples]]

    @classmethod
    def of(cls, mu: Measure, nu: Measure, effort: float, seed: int) -> "Rules":
        rng = np.random.default_rng(seed)
        count = max(256, round({1: 512, 2: 1600}.get(mu.dimension, 4096) * effort))
        coarsened = mu.coarsened(), nu.coarsened()
        return cls(
            [measure.quadrature(count, rng) for measure in (mu, nu)],
            [measure.quadrature(4 * count, rng) for measure in (mu, nu)],
            [[m.quadrature((2 + k) * count // 2, rng) for m in coarsened] for k in range(_CHECKS)],
        )

    def aligned(self, seed: int) -> Aligned:
        alignment = Alignment.between(*self.fine)
        # Pools are sorted, which the choice of anchors relies on.
        pools = [distinct(rule) for rule in self.coarse]
        mu, nu = (
            p.moved(alignment.align(k, p.points)).observed(np.inf) for k, p in enumerate(pools)
        )
        return Aligned(alignment, (mu, nu), seed)

    def integration_error(self, answer: DualPotentials, value: float) -> float:
        """The most by which another rule moves the answer's `value` on the fine one."""
        return max(abs(dual_value(answer, rules) - value) for rules in self.checks)


def dual_value(answer: DualPotentials, rules: list[Samples]) -> float:
    """E_μ[u] + E_ν[v], in the user's units."""
    return float(sum(r.weights @ answer.potential(k, r.points) for k, r in enumerate(rules)))

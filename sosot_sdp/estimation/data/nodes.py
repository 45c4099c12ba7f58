"""Points that stand in for a distribution, which alignment can move as it moves samples."""

from dataclasses import dataclass

import numpy as np

from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Aligned, Fold, distinct
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Measure, Samples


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
    def of(cls, mu: Measure, nu: Measure, count: int, seed: int) -> "Rules":
        rng = np.random.default_rng(seed)
        coarsened = mu.coarsened(), nu.coarsened()
        return cls(
            [measure.quadrature(count, rng) for measure in (mu, nu)],
            [measure.quadrature(4 * count, rng) for measure in (mu, nu)],
            [
                [m.quadrature((2 + k) * count // 2, rng) for m in coarsened]
                for k in range(constants.CHECK_RULES)
            ],
        )

    def fold(self, seed: int) -> Fold:
        """The coarse nodes to fit and the fine ones to score, both free of noise."""
        alignment = Alignment.between(*self.fine)
        # Sorted, which the choice of anchors relies on.
        coarse, fine = ([distinct(r).observed(np.inf) for r in s] for s in (self.coarse, self.fine))
        mu, nu = (rule.moved(alignment.align(k, rule.points)) for k, rule in enumerate(coarse))
        return Fold(Aligned(alignment, (mu, nu), seed), (fine[0], fine[1]))

"""What the search scores on, and what the scores say of the cost: folds, or a finer quadrature."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosot_sdp.estimation import constants
from sosot_sdp.estimation.checks.bounds import coupling_excess, lower_bound
from sosot_sdp.estimation.checks.interval import (
    CostEstimate,
    Crossfit,
    for_values,
    integrated_cost,
    sampled_cost,
)
from sosot_sdp.estimation.data.folds import Aligned, Fold, distinct, make_folds
from sosot_sdp.estimation.data.nodes import Rules
from sosot_sdp.estimation.data.tilting import gaussian_excess, gaussian_part, gaussian_tilt
from sosot_sdp.estimation.search.candidates import Candidate, best_of
from sosot_sdp.estimation.search.scoring import Score, gaussian_score
from sosot_sdp.estimation.search.selection import Search
from sosot_sdp.estimation.settings import Budget
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.geometry.unbalanced import Unbalanced, tilt
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential

_DIAGNOSTIC_POINTS = 2000


@dataclass(frozen=True)
class Evidence:
    """What is known of a fit besides its potentials.

    Attributes:
        unmatched: the cost that the distance from the mapped source to the target stands for.
        forgone: the J that the user's constraints took.
        free_search: gives a search of both sides that no setting of the user's has bound.
        marginals: the plan's, which are the samples themselves if it is balanced.
    """

    searches: list[Search]
    chosen: Candidate
    unmatched: float
    forgone: float
    free_search: Callable[[], Search]
    marginals: list[Samples]


class Marginals(NamedTuple):
    """The plan's two marginals, and the constant to take from v to u for their masses to agree."""

    sides: list[Samples]
    shift: float = 0.0


class Scorer(ABC):
    """The data of one estimate.

    Attributes:
        data: what the answer is fitted to.
        samples: points of the two sides, for the diagnostics.
        fold_sets: the folds of the search, then any larger ones for its best shape.
        side_groups: the sides whose shapes compete in each pass of the search.
    """

    data: Aligned
    samples: list[Samples]
    fold_sets: list[list[Fold]]
    side_groups: list[tuple[int, ...]]
    is_thorough: bool

    @abstractmethod
    def cost(self, potentials: DualPotentials, evidence: Evidence) -> CostEstimate:
        """The potentials' value on all the data, less its bias, with an interval."""

    def marginals(self, potentials: DualPotentials) -> Marginals:
        if (unbalanced := self.data.alignment.unbalanced) is None:
            return Marginals(self.samples)
        potentials = for_values(potentials, self.data.resolution)
        (first, a), (second, b) = (
            tilt(side.weights, potentials.potential(k, side.points), unbalanced.rho)
            for k, side in enumerate(self.samples)
        )
        sides = [side.reweighted(w) for side, w in zip(self.samples, (a, b), strict=True)]
        return Marginals(sides, unbalanced.shift((first, second)))


class FoldScorer(Scorer):
    """For samples: J held out, by cross-validation."""

    def __init__(
        self,
        sides: Sequence[Samples],
        budget: Budget,
        seed: int,
        unbalanced: Unbalanced | None = None,
    ) -> None:
        rng, self.samples = np.random.default_rng(seed), [distinct(side) for side in sides]
        pools, shared = self.samples, None
        if unbalanced:
            shared = gaussian_part(self.samples, unbalanced)
            pools = gaussian_tilt(self.samples, shared)[1]
        self._pools, self._fitted = pools, [side.thinned(budget.fit_rows, rng) for side in pools]
        self.data = Aligned.of(self._fitted, seed, shared or Alignment.between(*pools))
        sizes = [budget.search_rows]
        if max(map(len, self.samples)) > budget.search_rows:
            sizes.append(budget.crossfit_rows)
        self._effort = budget.effort
        self.fold_sets = [
            make_folds(
                pools, budget.folds, rng, rows, budget.fit_rows * (rows == sizes[-1]), shared
            )
            for rows in sizes
            if min(map(len, self.samples)) >= 2 * budget.folds
        ]
        self.is_thorough = budget.is_thorough
        self.side_groups = [(0, 1) if budget.is_thorough else (0,)]

    def cost(self, potentials: DualPotentials, evidence: Evidence) -> CostEstimate:
        searches, chosen = evidence.searches, evidence.chosen
        potentials = for_values(potentials, self.data.resolution)
        if not searches:
            return sampled_cost(potentials, self.samples, None)
        folds = next(s for s in searches if chosen in s.candidates).folds
        base, gain = gaussian_score(folds), chosen.score
        whole = _noise(self._pools)
        fitted = whole if chosen.stage == "gaussian" else _noise(self._fitted)
        trained = (
            _noise(folds[0].rest) if chosen.convex else _noise(folds[0].held) / (len(folds) - 1)
        )
        rng = np.random.default_rng(self.data.seed)
        if (alignment := self.data.alignment).unbalanced is None:
            lowest, coupled = lower_bound(self.samples, alignment, rng), self.data
        else:  # J's shortfall between the fit's own marginals bounds F's
            lowest, coupled = -np.inf, Aligned.of(evidence.marginals, self.data.seed, alignment)
            if chosen.stage == "gaussian":  # any other's score has its quadratic part's excess
                base = Score(held=-2 * gaussian_excess(self._fitted, alignment) * trained / whole)
        crossfit = Crossfit(
            train=base.train + gain.train,
            held=base.held + gain.held,
            underfit=max(evidence.unmatched, evidence.forgone),
            lowest=lowest,
            coupled=coupling_excess(potentials, coupled, self._effort),
            fold_share=whole / trained,
            fit_share=min(1.0, whole / fitted),
        )
        return sampled_cost(potentials, self.samples, crossfit)


class QuadratureScorer(Scorer):
    """For two distributions: J on a finer rule than the one that is fitted."""

    def __init__(self, mu: Measure, nu: Measure, budget: Budget, seed: int) -> None:
        self.rules, rng = Rules.of(mu, nu, budget.nodes, seed), np.random.default_rng(seed)
        fold = self.rules.fold(seed)
        self.data, self.fold_sets = fold.train, [[fold]]
        self.samples = [distinct(side.subsample(_DIAGNOSTIC_POINTS, rng)) for side in (mu, nu)]
        # The interval compares the best u with the best v, so each gets a search of its own.
        self.side_groups = [(0,), (1,)]
        self.is_thorough = mu.dimension <= constants.FULL_SEARCH_DIMENSION

    def cost(self, potentials: DualPotentials, evidence: Evidence) -> CostEstimate:
        if self.data.sides[0].dimension > constants.SEARCH_DIMENSION:
            return integrated_cost(potentials, self.rules, None)
        search = evidence.free_search()
        return integrated_cost(potentials, self.rules, [self._best(search, s) for s in (0, 1)])

    def _best(self, search: Search, side: int) -> DualPotentials:
        found = best_of(search.eligible([side])).potentials
        potential = found[0] if found else Potential.zero(self.data.sides[0].dimension)
        anchors = self.data.anchors(side)
        return DualPotentials.from_one_side(self.data.alignment, potential, side, anchors)


def _noise(sides: Sequence[Samples]) -> float:
    """1/n + 1/m in effective sizes, which is how the two samples' noise adds."""
    return sum(1 / side.effective_size for side in sides)

"""From two checked measures to what is fitted: tamed, scaled, and dealt into folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.data.extremes import Tamed, tame
from sosot_sdp.estimation.data.inputs import checked_scales, pooled_spread, unit_notes
from sosot_sdp.estimation.data.nodes import discretize
from sosot_sdp.estimation.data.ranges import natural_box, reach
from sosot_sdp.estimation.search.scorers import FoldScorer, QuadratureScorer, Scorer
from sosot_sdp.estimation.settings import Budget
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.limits import Limits


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data of one estimate.

    Attributes:
        sizes: the number of points a side.
        scales: (d,) what the columns were divided by, or None.
        tamed: the two sides in the user's units; empty between two distributions.
    """

    scorer: Scorer
    sizes: tuple[int, int]
    scales: Array | None
    notes: list[str]
    tamed: list[Tamed]

    def column_shares(self, displacements: Sequence[float]) -> Array:
        """(d,) from the map's mean squared moves, and those of the extreme rows."""
        costs = np.array(displacements)
        for side in self.tamed if self.scorer.data.alignment.unbalanced is None else ():
            pulls = (side.original.points - side.samples.points)[side.rows]
            pulls = pulls if self.scales is None else pulls / self.scales
            costs += side.original.weights[side.rows] @ pulls**2 / 2
        return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))

    def limits(self, bounds: Array, *, is_natural: bool, is_convex: bool) -> Limits | None:
        """From the user's (2, d) `bounds` on the target, and if `is_natural` from the samples."""
        free = np.array([[-np.inf], [np.inf]]) * np.ones_like(bounds)
        if not self.tamed and not np.isfinite(bounds).any():
            return None
        sides = [side.samples for side in self.tamed]
        boxes = np.array([natural_box(s) for s in sides] if sides and is_natural else [free, free])
        boxes[1] = boxes[1].clip(*bounds)
        return Limits(boxes, np.array([reach(s) for s in sides] or [free, free]), is_convex)


def prepare(
    mu: Measure,
    nu: Measure,
    standardize: bool | ArrayLike,
    budget: Budget,
    seed: int,
    unbalanced: Unbalanced | None,
) -> Prepared:
    sampled = [side for side in (mu, nu) if isinstance(side, Samples)]
    if not sampled:
        if np.any(standardize):
            raise InputError("standardize needs samples; rescale the distributions themselves.")
        scorer = QuadratureScorer(mu, nu, budget, seed)
        return Prepared(
            scorer, (len(scorer.rules.fine[0]), len(scorer.rules.fine[1])), None, [], []
        )
    tamed = [
        tame(side) if isinstance(side, Samples) else Tamed.as_is(discretize(side, sampled[0], seed))
        for side in (mu, nu)
    ]
    sides = [side.samples for side in tamed]
    scales = _scales(standardize, sides)
    if scales is not None:
        sides = [side.moved(side.points / scales) for side in sides]
    sizes, notes = (len(sides[0]), len(sides[1])), list(unit_notes(sides, scales))
    return Prepared(FoldScorer(sides, budget, seed, unbalanced), sizes, scales, notes, tamed)


def _scales(standardize: bool | ArrayLike, sides: list[Samples]) -> Array | None:
    if not np.ndim(standardize):
        return pooled_spread(sides) if standardize else None
    return checked_scales(standardize, sides[0].dimension)

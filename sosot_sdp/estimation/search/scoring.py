"""The semi-dual J(u) = E_μ[u] + E_ν[uᶜ], on the training samples and held out.

J(u) ≤ OT for every u, and its shortfall follows the error of u's map (Vacher and Vialard, 2022).
Held out, it therefore ranks fits with no need for the true answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.data.folds import Fold
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.potential import Potential

_ANCHORS = 1500
_ROUNDING = 1e-6  # a gain below this, in aligned units, is no evidence however steady it is


@dataclass(frozen=True)
class Score:
    """What a potential adds to the Gaussian map's J, in the user's units."""

    train: float = 0.0
    held: float = 0.0
    held_variance: float = 0.0

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        train, held, variance = np.mean(
            [(s.train, s.held, s.held_variance) for s in scores], axis=0
        )
        return cls(float(train), float(held), float(variance) / len(scores))


def anchors_of(measure: Samples) -> Array:
    """Points that stand for the support. They come in sorted order, so a stride spreads them."""
    return measure.points[:: -(-len(measure) // _ANCHORS)]


def score(fold: Fold, potential: Potential, side: int, train: float | None = None) -> Score:
    """Score the potential of `side` (0 for u, 1 for v), given its aligned training J if known."""
    alignment, other = fold.train.alignment, 1 - side
    own, opposite = fold.train.sides[side], fold.train.sides[other]
    held = [alignment.align(k, pool.points) for k, pool in enumerate(fold.held)]
    # The minimum has to cover the support, so the held-out points are anchors too.
    anchors = np.vstack([anchors_of(own), anchors_of(Samples(held[side]))])
    conjugate = Conjugate(potential, anchors, 0.02 / len(opposite))
    if train is None:
        values = own.weights @ potential(own.points), opposite.weights @ conjugate(opposite.points)
        train = float(sum(values))
    mean, variance = np.add(
        fold.held[side].mean_and_variance(potential(held[side])),
        fold.held[other].mean_and_variance(conjugate(held[other])),
    )
    unit = alignment.scale**2
    return Score(unit * train, unit * float(mean), unit * (unit * (float(variance) + _ROUNDING**2)))


def gaussian_score(folds: Sequence[Fold]) -> Score:
    """The Gaussian map's own J, to which every `Score` is added."""
    scores = []
    for fold in folds:
        alignment = fold.train.alignment
        held = sum(
            pool.weights @ alignment.gaussian_potential(side, pool.points)
            for side, pool in enumerate(fold.held)
        )
        scores.append(Score(alignment.gaussian_cost, float(held)))
    return Score.mean(scores)

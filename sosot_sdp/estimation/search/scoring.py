"""The semi-dual J(u) = E_μ[u] + E_ν[uᶜ], on the training samples and held out.

J(u) ≤ OT for every u, and its shortfall follows the error of u's map (Vacher and Vialard, 2022).
Held out, it therefore ranks fits with no need for the true answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Fold, anchors_of
from sosot_sdp.geometry.unbalanced import softened, tilt
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.potential import Potential


@dataclass(frozen=True)
class Score:
    """What a potential adds to the Gaussian map's J, in the user's units.

    On one fold, `values` holds what it adds at each held-out point of the two sides.
    """

    train: float = 0.0
    held: float = 0.0
    held_variance: float = 0.0
    values: tuple[Array | float, ...] = field(default=(0.0, 0.0), repr=False)

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        train, held, variance = np.mean(
            [(s.train, s.held, s.held_variance) for s in scores], axis=0
        )
        return cls(float(train), float(held), float(variance) / len(scores))

    def is_clearly_below(self, other: "Score", fold: Fold) -> bool:
        """By their differences point by point, which are far less noisy than either score."""
        variance = sum(
            held.mean_and_variance(np.broadcast_to(mine - theirs, len(held)))[1]
            for held, mine, theirs in zip(fold.held, self.values, other.values, strict=True)
        )
        return other.held - self.held > constants.EVIDENCE * variance**0.5


def score(fold: Fold, potential: Potential, side: int, train: float | None = None) -> Score:
    """Score the potential of `side` (0 for u, 1 for v), given its aligned training J if known."""
    alignment, other = fold.train.alignment, 1 - side
    own, opposite = fold.train.sides[side], fold.train.sides[other]
    held = [alignment.align(k, samples.points) for k, samples in enumerate(fold.held)]
    # The minimum has to cover the support, so the held-out points are anchors too.
    anchors = np.vstack([fold.train.anchors(side), anchors_of(held[side])])
    conjugate = Conjugate(potential, anchors, mean_tolerance(fold.train.resolution))
    if train is None:
        pairs = (own, potential), (opposite, conjugate)
        train = sum(tilt(s.weights, f(s.points), alignment.rho)[0] for s, f in pairs)
    values = [(conjugate, potential)[k == side](points) for k, points in enumerate(held)]
    return held_score(fold, train, values)


def held_score(fold: Fold, train: float, values: Sequence[Array]) -> Score:
    """From the training J, and the two potentials at the held-out points, in the fold's units."""
    unit, rho = fold.train.alignment.scale**2, fold.train.alignment.rho
    values = [softened(s.weights, v, rho) for s, v in zip(fold.held, values, strict=True)]
    mean, variance = np.sum(
        [s.mean_and_variance(v) for s, v in zip(fold.held, values, strict=True)], axis=0
    )
    variance = unit * (unit * (float(variance) + constants.LEAST_GAIN**2))
    return Score(unit * train, unit * float(mean), variance, tuple(unit * v for v in values))


def gain_tolerance(noise: float) -> float:
    """The gain in J that is not worth a step."""
    return max(constants.NOISE_SHARE * noise, constants.LEAST_TOLERANCE)


def mean_tolerance(noise: float) -> float:
    """The error in a c-transform's mean that leaves such a gain visible."""
    return gain_tolerance(noise) / 5


def gaussian_score(folds: Sequence[Fold]) -> Score:
    """The Gaussian map's own J, to which every `Score` is added."""
    scores = []
    for fold in folds:
        alignment = fold.train.alignment
        held = sum(
            samples.weights @ alignment.gaussian_potential(side, samples.points)
            for side, samples in enumerate(fold.held)
        )
        # Unbalanced folds share one alignment, whose tilt they have already.
        train = alignment.gaussian_cost
        scores.append(Score(train, train if alignment.unbalanced else float(held)))
    return Score.mean(scores)

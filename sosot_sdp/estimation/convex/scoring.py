"""The weighed convex features as a candidate, scored as the kernel shapes are."""

from collections.abc import Sequence

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.convex.weighing import Weighed, Weighing
from sosot_sdp.estimation.data.folds import Aligned, Fold
from sosot_sdp.estimation.search.scoring import Score, held_score, mean_tolerance
from sosot_sdp.geometry.unbalanced import tilt
from sosot_sdp.potentials.conjugate import ConvexConjugate
from sosot_sdp.potentials.mixture import mixed


def convex_scores(
    weighing: Weighing, at: Weighed, data: Aligned, folds: Sequence[Fold]
) -> tuple[list[Score], float]:
    """The score on each fold, and the mean held-out J in the units of `data`.

    The training score is that of the answer's own features, which have seen those rows.
    """
    space, alignment, scores, gains = weighing.space, data.alignment, [], []
    answer = space.potential((at.weights - space.origin) * space.units)
    conjugate = ConvexConjugate(answer, space.basis[:0], mean_tolerance(weighing.noise))
    for fold, held, conjugates in zip(folds, weighing.learned.folds, at.conjugates, strict=True):
        x, y = (alignment.align(k, side.points) for k, side in enumerate(fold.held))
        z, w, (source_mean, target_mean) = (
            x @ space.basis.T,
            y @ space.basis.T,
            held.alignment.means,
        )
        convex = mixed(held.functions, at.weights).evaluate(held.sides[0].points.T)[0]
        u = np.sum(z * z, axis=1) / 2 - convex - z @ target_mean
        v = np.sum(w * w, axis=1) / 2 - conjugates - (w - target_mean) @ source_mean
        gaussian = [alignment.gaussian_potential(k, s.points) for k, s in enumerate(fold.held)]
        own = fold.train.alignment
        train = alignment.scale**2 * _mean(fold, [answer(x), conjugate(y)])
        if own is not alignment:
            train += _mean(fold, gaussian) - own.gaussian_cost
        added = [
            (gaussian[k] - own.gaussian_potential(k, side.points) + alignment.scale**2 * values)
            for k, (side, values) in enumerate(zip(fold.held, (u, v), strict=True))
        ]
        unit = own.scale**2
        scores.append(held_score(fold, train / unit, [a / unit for a in added]))
        gains.append(_mean(fold, [u, v]))
    return scores, float(np.mean(gains))


def _mean(fold: Fold, values: Sequence[Array]) -> float:
    rho = fold.train.alignment.rho
    return sum(tilt(side.weights, v, rho)[0] for side, v in zip(fold.held, values, strict=True))

"""Weights that give two samples one composition, so that a balanced map keeps each kind as it is.

Unbalanced transport alone would drop the mass that a batch effect has moved far. So it is run
between the target and the source's image under a Gaussian map, which is then fitted again to its
marginals. That map is too stiff to turn one cluster into another.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.cells import quantised
from sosot_sdp.geometry.entropic import sinkhorn
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.tables.rows import from_neighbours

Sides: TypeAlias = tuple[Samples, Samples]

# As shares of the target's largest principal variance. Two clusters are about four of those apart
# in squared distance, so mass does not cross between them, and moves freely inside one.
_RHO, _EPSILON = 0.15, 0.035
_ROUNDS = 6  # the weights change little after four
_CENTRES = 1000  # a side, between which Sinkhorn runs
# The weights are constant on k-means cells: composition is coarse, and finer weights are noise.
_CELLS, _ROWS_A_CELL = 30, 40
FEWEST_ROWS = 2 * _ROWS_A_CELL
_LEAST_RATIO = 1e-4  # so that no row is dropped, and the map's range is still the whole target's


@one_thread()
def by_transport(mu: Samples, nu: Samples, seed: int) -> Sides:
    """Both samples, reweighted. The better of two starts wins: no map, and the Gaussian one."""
    cores = [winsorize(side).samples for side in (mu, nu)]
    rng, (centre, covariance) = np.random.default_rng(seed), cores[1].moments()
    unit = float(np.linalg.eigvalsh(covariance)[-1]) ** 0.5
    count = int(min(_CELLS, min(mu.effective_size, nu.effective_size) // _ROWS_A_CELL))
    if count < 2 or not unit > 0:
        return mu, nu
    whole = [side.moved((side.points - centre) / unit) for side in cores]
    source, target = (quantised(side, _CENTRES, rng, fewest=1) for side in whole)
    offsets, found = -np.sum(target.points**2, axis=1) / 2, []
    for alignment in (Alignment.identity(mu.dimension), Alignment.between(*whole)):
        sides = whole
        for turn in range(_ROUNDS):
            alignment = Alignment.between(*sides) if turn else alignment
            centres, rows = (
                side.moved(alignment.restore(1, alignment.align(0, side.points)))
                for side in (source, whole[0])
            )
            (a,), (b,) = sinkhorn(centres, target, offsets[None], _EPSILON, _RHO).marginals
            pooled = Samples(
                np.vstack([centres.points, target.points]),
                np.r_[a, b] + np.r_[centres.weights, target.weights],
            )
            cells = quantised(pooled, count, np.random.default_rng(seed), fewest=1).points
            ratios = (
                _ratios(cells, rows, centres, a),
                _ratios(cells, whole[1], target, b),
            )
            sides = [s.reweighted(s.weights * r) for s, r in zip(whole, ratios, strict=True)]
        found.append((_overlap(cells, rows, whole[1]), sides))
    first, second = max(found, key=lambda each: each[0])[1]
    return mu.reweighted(first.weights), nu.reweighted(second.weights)


def by_labels(sides: Sides, labels: tuple[pd.Series, pd.Series], names: tuple[str, str]) -> Sides:
    """Both samples, with each label's mass the geometric mean of its two masses."""
    codes, kinds = pd.factorize(np.concatenate([own.to_numpy(object) for own in labels]))
    places = np.split(codes, [len(sides[0])])
    p, q = (np.bincount(k, s.weights, len(kinds)) for k, s in zip(places, sides, strict=True))
    if len(lone := np.flatnonzero(p * q == 0)):
        first, second = names if p[lone[0]] else names[::-1]
        raise InputError(
            f"The label {kinds[lone[0]]!r} is in batch {first} but not in batch {second}. Check "
            "its spelling, merge it with a label that both have, or drop its rows. Without labels, "
            "such rows are left unmatched."
        )
    (mu, nu), ratios = sides, np.sqrt(q / p)
    return mu.reweighted(mu.weights * ratios[places[0]]), nu.reweighted(
        nu.weights / ratios[places[1]]
    )


def completed(samples: Samples, labels: pd.Series) -> pd.Series:
    """Each missing label is the vote of the nearest rows that have one."""
    labels = labels.astype(object).reset_index(drop=True)
    if (missing := labels.isna().to_numpy()).any():
        # A vote among more rows than a small class has would erase it.
        neighbours = int(np.clip(labels.value_counts().min(), 1, 5))
        labels[missing] = from_neighbours(
            samples, labels, samples.points[missing], neighbours
        ).to_numpy()
    return labels


def unmatched(before: Samples, after: Samples) -> float:
    """The share of a sample that its new weights leave out."""
    return float(np.maximum(before.weights - after.weights, 0).sum())


def _overlap(cells: Array, mu: Samples, nu: Samples) -> float:
    """Bhattacharyya's coefficient. Unlike a cost, it does not reward a map for squashing."""
    p, q = (np.bincount(vq(s.points, cells)[0], s.weights, len(cells)) for s in (mu, nu))
    return float(np.sqrt(p * q).sum())


def _ratios(cells: Array, rows: Samples, centres: Samples, marginal: Array) -> Array:
    """(n,) what brings each cell's rows to the mass that the plan gives its centres."""
    own = vq(rows.points, cells)[0]
    wanted = np.bincount(vq(centres.points, cells)[0], marginal, len(cells))
    return np.maximum(wanted[own] / np.bincount(own, rows.weights)[own], _LEAST_RATIO)

"""Checks of a fit against the data, and the reasons to doubt it that no certificate can see."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..fill import GraphFill
from ..measures import Samples
from ..sliced import sliced_w2
from ..solution import Solution
from ..validation import Array
from .answer import AlignedPotential, Answer
from .folds import Aligned, Pool
from .settings import SEARCH_DIMENSION

_POINTS, _NEW_PAIRS, _NEIGHBOURS = 2000, 500, 15
_RELIABLE_DIMENSION = 10


@dataclass(frozen=True)
class Diagnostics:
    """All in the user's units, on at most 2,000 points a side.

    Attributes:
        distance_before, distance_after: the sliced W₂ to the target, from the source and from the
            mapped source.
        distance_noise: what sampling alone leaves between two samples of the target of these
            sizes. `distance_after` should be near it or below.
        violation: the most by which u + v exceeds c, on new pairs near the graph of the map.
        sdp_violation: the same for the SDP's own û and v̂.
        clusters: how many well separated groups each sample has.
    """

    distance_before: float
    distance_after: float
    distance_noise: float
    violation: float
    sdp_violation: float
    clusters: tuple[int, int]


def diagnose(answer: Answer, solution: Solution, pools: list[Pool], seed: int) -> Diagnostics:
    rng = np.random.default_rng(seed)
    source, target = pools = [pool.thinned(_POINTS, rng) for pool in pools]
    data = Aligned.of(pools, seed, answer.alignment)
    moved = Samples(answer.move(0, source.points), source.weights)
    noise = 0.0
    if len(target) > 3:
        halves = [target.split(2, rng)[0] for _ in range(4)]
        between = np.mean([sliced_w2(a.samples(), b.samples()) ** 2 for a, b in halves])
        noise = np.sqrt(between * (1 + target.effective_size / source.effective_size) / 4)
    x, y = GraphFill(_NEW_PAIRS, temperatures=(0.01, 1.0)).pairs(*data.sides, rng)

    def violation(u: AlignedPotential, v: AlignedPotential) -> float:
        ends = np.vstack([y, x - u.gradient(x)])
        slack = np.sum((np.tile(x, (2, 1)) - ends) ** 2, axis=1) / 2 - np.tile(u(x), 2) - v(ends)
        return answer.alignment.scale**2 * max(0.0, float(-slack.min()))

    return Diagnostics(
        distance_before=sliced_w2(source.samples(), target.samples()),
        distance_after=sliced_w2(moved, target.samples()),
        distance_noise=float(noise),
        violation=violation(*answer.aligned),
        sdp_violation=violation(*solution.potentials),
        clusters=(_count_clusters(data.sides[0]), _count_clusters(data.sides[1])),
    )


def doubts(answer: Answer, pools: list[Pool], diagnostics: Diagnostics) -> Iterator[str]:
    dimension, ranks = pools[0].points.shape[1], answer.alignment.ranks
    enough = max(30, 5 * dimension)
    for name, pool, clusters in zip("xy", pools, diagnostics.clusters, strict=True):
        if (size := min(len(pool), round(pool.effective_size))) < enough:
            yield (
                f"{name} is too small a sample to trust: its effective number of distinct points "
                f"is {size}. At d = {dimension}, use at least {enough}."
            )
        elif clusters > 1:
            yield (
                f"{name} falls into {clusters} separated clusters. The true map may jump between "
                "them, which a smooth one cannot: treat the map and the interval with care, or "
                "transport each cluster on its own."
            )
    if dimension > SEARCH_DIMENSION:
        yield (
            f"The data have {dimension} dimensions. Above {SEARCH_DIMENSION} only the Gaussian map "
            "is fitted, so the cost is a lower bound. Reduce the dimension first, as with PCA."
        )
    elif min(ranks) > _RELIABLE_DIMENSION:
        yield (
            f"The data have {dimension} dimensions. Above {_RELIABLE_DIMENSION} much of a "
            "non-linear map can go unseen, so the cost and its interval may be too low. "
            "Reduce the dimension first, as with PCA."
        )
    if ranks[0] != ranks[1]:
        yield (
            f"x spans {ranks[0]} dimensions and y spans {ranks[1]}, so no map takes the flatter "
            "one onto the other. Leave out constant or repeated columns."
        )
    elif diagnostics.distance_after > 3 * diagnostics.distance_noise > 0:
        yield (
            f"The mapped source is still {diagnostics.distance_after:.3g} from the target (sliced "
            f"W2), where sampling explains {diagnostics.distance_noise:.3g}. The map is too smooth "
            "for these data, and the cost may be low. Try a higher effort."
        )


def _count_clusters(measure: Samples) -> int:
    """Components of the nearest-neighbour graph that hold a twentieth of the mass or more."""
    points: Array = measure.points
    if len(points) <= 2 * _NEIGHBOURS:
        return 1
    neighbours = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    rows = np.repeat(np.arange(len(points)), _NEIGHBOURS + 1)
    graph = sparse.coo_array((np.ones(len(rows)), (rows, neighbours.ravel())), (len(points),) * 2)
    masses = np.bincount(connected_components(graph, directed=False)[1], measure.weights)
    return max(1, int(np.sum(masses >= 0.05)))

"""Checks of a fit against the data, and the reasons to doubt it that no certificate can see."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sosot_sdp.estimation.dense import TEMPERATURES
from sosot_sdp.estimation.folds import Aligned, halves
from sosot_sdp.estimation.interval import CostEstimate
from sosot_sdp.estimation.options import MOST_DIMENSIONS, Options
from sosot_sdp.estimation.settings import Settings, given_kernels
from sosot_sdp.estimation.sides import Sides
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.clusters import (
    chance_crossing,
    count_clusters,
    crossing_mass,
    find_clusters,
)
from sosot_sdp.geometry.fill import GraphFill
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sliced import sliced_w2
from sosot_sdp.potentials.conditional import widened
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.solution import SdpSolution

_POINTS = 10_000
_PAIR_ENTRIES = 300  # new pairs × d, since each pair takes a few Hessians
_RELIABLE_DIMENSION, _ROWS_A_COLUMN = 10, 100  # above the first, a map needs the second
# With fewer values than this along an axis, rounding is no longer small beside the spread.
_FINE_GRID = 15
_NEGLIGIBLE = 1e-4  # a kernel this near to 0 or 1 everywhere sees nothing of the data
_WIDE_INTERVAL = 0.05  # of the cost: no longer what exact integrals promise


@dataclass(frozen=True)
class Diagnostics:
    """All in the user's units, on at most 10,000 points a side times the effort.

    Attributes:
        distance_before, distance_after: the sliced W₂ to the target, from the source and from the
            mapped source.
        distance_noise: what sampling alone leaves between two samples of the target of these
            sizes. `distance_after` should be near it or below.
        unmatched_cost: the transport cost that the excess of one over the other stands for.
        violation: the most by which u + v exceeds c, on new pairs near the graph of the map.
        sdp_violation: the same for the dense SDP's own û and v̂ if the call solved it, and
            otherwise equal to `violation`.
        clusters: how many well separated groups each sample has.
        crossing: the mass that the map takes from one cluster to another, if beyond chance.
        displacements: (d,) half the mean square of the map's moves along each column.
    """

    distance_before: float
    distance_after: float
    distance_noise: float
    unmatched_cost: float
    violation: float
    sdp_violation: float
    clusters: tuple[int, int]
    crossing: float = 0.0
    displacements: tuple[float, ...] = ()


def diagnose(
    potentials: DualPotentials,
    dense: SdpSolution | None,
    sides: list[Samples],
    options: Options,
) -> Diagnostics:
    rng, effort = np.random.default_rng(options.seed), options.effort
    sides = [samples.thinned(max(1000, round(_POINTS * effort)), rng) for samples in sides]
    data = Aligned.of(sides, potentials.alignment, options.seed)
    free = potentials.for_means(0.0).move(0, sides[0].points)  # with no limits, as the cost is
    # Clipping is as near as the map's own way of keeping its limits, and far quicker.
    held = free.clip(*options.limits.boxes[1]) if options.limits else free
    source, target = (side.moved(side.points[:, : data.moving]) for side in sides)
    free, moved = free[:, : data.moving], source.moved(held[:, : data.moving])
    after, noise = sliced_w2(moved, target), 0.0
    if len(target) > 3:
        between = np.mean([sliced_w2(*halves(target, rng)) ** 2 for _ in range(4)])
        noise = np.sqrt(between * (1 + target.effective_size / source.effective_size) / 4)
    pairs = max(8, round(_PAIR_ENTRIES * effort / source.dimension))
    x, y = GraphFill(pairs, temperatures=TEMPERATURES).pairs(*data.sides, rng)
    y = np.hstack([y[:, : data.moving], x[:, data.moving :]])  # a pair has one value of covariates

    def violation(own: DualPotentials) -> float:
        (u, v), ends = own.aligned, np.vstack([y, own.aligned_images(0, x)])
        slack = data.cost(np.tile(x, (2, 1)), ends) - np.tile(u(x), 2) - v(ends)
        return potentials.alignment.scale**2 * max(0.0, float(-slack.min()))

    own = violation(potentials)
    trees = find_clusters(source), find_clusters(target)
    # Covariates can make clusters of their own, which each side places as it likes.
    crossing = 0.0 if data.covariates else crossing_mass(source, moved.points, *trees)
    return Diagnostics(
        distance_before=sliced_w2(source, target),
        distance_after=after,
        distance_noise=float(noise),
        unmatched_cost=_cost_of(max(0.0, after**2 - float(noise) ** 2), target, potentials),
        violation=own,
        sdp_violation=own
        if dense is None
        else violation(replace(potentials, aligned=_widened(dense, data))),
        clusters=(count_clusters(trees[0]), count_clusters(trees[1])),
        crossing=crossing if crossing > chance_crossing(source, target) else 0.0,
        displacements=tuple((source.weights @ (free - source.points) ** 2 / 2).tolist()),
    )


def _widened(dense: SdpSolution, data: Aligned) -> tuple[Potential, ...]:
    return tuple(widened(cast(Potential, own), data.covariates) for own in dense.potentials)


def accuracy_warnings(
    given: Sides,
    sides: list[Samples],
    dense: SdpSolution | None,
    diagnostics: Diagnostics,
    cost: CostEstimate,
    options: Options,
    *,
    may_jump: bool,
) -> Iterator[str]:
    """`sides` are the plan's marginals. A fit `may_jump` unless it had only kernels to choose."""
    alignment, is_smooth = given.data.alignment, not may_jump
    yield from _bandwidth_warnings(options.fixed, given.data.moving)
    dimension, ranks = given.data.moving, alignment.ranks
    sdp_cost = alignment.gaussian_cost + alignment.scale**2 * (dense.cost if dense else 0.0)
    fewest = min(side.effective_size for side in sides)
    enough = max(30, 5 * dimension)
    for name, samples, clusters in zip("xy", sides, diagnostics.clusters, strict=True):
        if (size := round(samples.effective_size)) < enough:
            yield (
                f"{name} is too small a sample to trust: its effective number of distinct points "
                f"is {size}. At d = {dimension}, use at least {enough}."
            )
        elif (
            np.sum(samples.observations) > 2 * len(samples)
            and len(samples) ** (1 / dimension) < _FINE_GRID
        ):
            yield (
                f"{name} takes only {len(samples)} distinct values. Transport between discrete "
                "distributions must split their points, which no map does, so the images miss the "
                "target's shares and the cost may be low. With so few values, an exact linear "
                "program is the better tool."
            )
        elif clusters > 1 and is_smooth:
            yield (
                f"{name} falls into {clusters} separated clusters. The true map may jump between "
                "them, which a kernel cannot. On samples, the default settings follow such jumps."
            )
    if dimension > MOST_DIMENSIONS:
        yield (
            f"The data have {dimension} dimensions. Above {MOST_DIMENSIONS} only the Gaussian map "
            "is fitted, so the map and the cost miss any non-linear part, and the true cost may "
            "lie above the interval. Give components, to fit the leading principal components."
        )
    elif min(ranks) > _RELIABLE_DIMENSION and (is_smooth or fewest < _ROWS_A_COLUMN * dimension):
        yield (
            f"The data have {dimension} dimensions. With so few rows, much of a "
            "non-linear map can go unseen, and the true cost may lie above the interval. "
            "Use more rows, or reduce the dimension first, as with PCA."
        )
    elif (
        dense and dense.verified and min(ranks) > 0 and sdp_cost > 1.1 * alignment.independent_cost
    ):
        yield (
            f"The SDP's own cost, {sdp_cost:.3g}, is more than pairing the points at random costs, "
            "so its pairs do not hold its potentials down. Use more pairs in fill."
        )
    if diagnostics.crossing and not alignment.unbalanced:
        yield (
            f"The map moves {diagnostics.crossing:.0%} of x from one cluster to another, since x "
            "and y hold their clusters in other proportions. If those are kinds, such as cell "
            "types, it turns one into another. align leaves the composition alone, best with "
            "labels; for a cost that forgives it, give unbalanced."
        )
    low, high = cost.interval
    if given.rules and high - low > _WIDE_INTERVAL * cost.cost + 1e-4 * alignment.scale**2:
        yield (
            f"The cost is known only to lie between {low:.4g} and {high:.4g}. Try a higher effort, "
            "or more evaluations of a Density. Constraints and refine=False also widen the range."
        )


def distance_warnings(found: Diagnostics, alignment: Alignment, options: Options) -> Iterator[str]:
    """If the map, as it is used, does not reach the target."""
    if (ranks := alignment.ranks)[0] != ranks[1]:
        yield (
            f"x spans {ranks[0]} dimensions and y spans {ranks[1]}, so no map takes the flatter "
            "one onto the other. Leave out constant or repeated columns."
        )
    elif found.distance_after > 3 * found.distance_noise > 0:
        cause = (
            "Your constraints may keep it from there, or your bounds; compare with a free fit."
            if options.constrain or options.is_bounded
            else "The map is too smooth for these data, and the cost may be low. "
            + ("Leave out warm_start." if options.warm else "Try a higher effort.")
        )
        yield (
            f"The mapped source is still {found.distance_after:.3g} from the target (sliced "
            f"W2), where sampling explains {found.distance_noise:.3g}. {cause}"
        )


def _bandwidth_warnings(fixed: Settings, dimension: int) -> Iterator[str]:
    """Aligned columns have a mean variance of 1, so a squared distance is about 2 an input."""
    for name, inputs in (("kernel", dimension), ("joint_kernel", 2 * dimension)):
        for kernel in given_kernels(fixed, name):
            near, typical = kernel.profile(2.0 * inputs * np.array([1e-3, 1]), inputs)
            if near < _NEGLIGIBLE or typical > 1 - _NEGLIGIBLE:
                yield (
                    f"{name} is {kernel}, far too {'narrow' if near < _NEGLIGIBLE else 'wide'} "
                    f"for aligned points, which lie about {(2 * inputs) ** 0.5:.2g} apart. "
                    "Give a width of that order, or leave it out."
                )


def _cost_of(squared_distance: float, target: Samples, potentials: DualPotentials) -> float:
    """The cost that a squared sliced distance to the target leaves out.

    A direction sees 1/d of a displacement's squared length, and costs add in aligned units, where
    the target's variance is s²d.
    """
    dimension, variance = target.points.shape[1], float(np.trace(target.moments()[1]))
    to_aligned = potentials.alignment.scale**2 * dimension / variance if variance else 0.0
    return dimension * squared_distance * to_aligned / 2

"""Bounds on the cost that do not rest on the fit being good."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sosot_sdp._support.threads import in_parallel
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.data.folds import Aligned, halves
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import systematic_sample
from sosot_sdp.geometry.sliced import line_cost
from sosot_sdp.potentials.dual import DualPotentials

_MATCHED_ROWS, _MATCHINGS = 1000, 4  # a matching takes the cube of its rows


def lower_bound(sides: Sequence[Samples], alignment: Alignment, rng: np.random.Generator) -> float:
    """The sum of the 1-D costs along the columns, as they are or aligned, less its noise.

    No coupling costs less. Two halves of one sample show what noise adds, and twice that is taken
    off, so that the bound only counts where the fit has clearly missed something.
    """

    def along_columns(mu: Samples, nu: Samples) -> float:
        columns = ([s.moved(s.points[:, [k]]) for s in (mu, nu)] for k in range(mu.dimension))
        return sum(line_cost(a, b, np.ones(1)) for a, b in columns)

    def bound(mu: Samples, nu: Samples) -> float:
        noise = sum(along_columns(*halves(side, rng)) for side in (mu, nu)) / 4
        return along_columns(mu, nu) - 2 * noise

    aligned = (side.moved(alignment.align(k, side.points)) for k, side in enumerate(sides))
    return max(bound(*sides), alignment.gaussian_cost + alignment.scale**2 * bound(*aligned))


def coupling_excess(potentials: DualPotentials, data: Aligned, effort: float) -> float:
    """How far above the potentials' J the cost of a real coupling lies, in the user's units.

    Under any coupling, the mean of c − u − v bounds J's shortfall from above. The best matching of
    two subsamples gives one, but sampling inflates it, most of all in many dimensions. So the same
    is done against images of other source rows, for which the fit is exact, and taken off.
    """
    (mu, nu), (u, v) = data.sides, potentials.aligned
    rows = max(2, min(_MATCHED_ROWS, round(0.5 / data.noise)))
    count = round(min(_MATCHINGS * effort, 1 / data.noise / rows))
    rng = np.random.default_rng(data.seed)

    def draw(side: Samples) -> Array:
        parts = 2 * -(-max(1, count) // 2)
        chosen = rng.permutation(systematic_sample(side.weights, parts * rows, rng))
        return side.points[chosen].reshape(parts, rows, -1)

    def excess(x: Array, y: Array, other: Array) -> float:
        at_x, gaps = u(x)[:, None], []
        for ends in (y, other - u.gradient(other)):
            slack = cdist(x, ends, "sqeuclidean") / 2 - at_x - v(ends)
            gaps.append(slack[linear_sum_assignment(slack)].mean())
        return float(gaps[0] - gaps[1])

    x, y = draw(mu), draw(nu)
    found = in_parallel(excess, list(x), list(y), list(x[::-1]))
    return data.alignment.scale**2 * float(np.mean(found))

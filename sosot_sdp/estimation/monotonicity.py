"""Where the block SDP bounds the Jacobian: a cutting-plane choice among many probes."""

from functools import cached_property

import numpy as np

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.features.convex import ConvexFeatures
from sosot_sdp.potentials.potential import Potential

_PROBES = 4000  # at which the Jacobian is looked at: several for each new point in a thousand
_REACH = 10.0  # times as far out as the data: past the reach of the widest kernel
_NEW_BOUNDS = 40  # that a round may add; neighbours are mended with them
_SLACK = 1e-3  # a slope this far below 0, or a round trip that misses by this, is a true fold


class JacobianBounds:
    """The probes are the source's own points, draws around them, and draws far outside.

    Attributes:
        least_slope: α, a margin that holds between the checked points and is below the error.
    """

    def __init__(self, data: Aligned) -> None:
        self._data, self._bounded = data, np.empty(0, int)
        self.least_slope = 0.5 * min(data.noise, 0.1) ** 0.5
        self._share = min(1.0, (12 / data.dimension) ** 1.5)  # a Hessian costs d²

    @property
    def checked(self) -> Array:
        """(K, d) the probes that are constraints."""
        return (
            self._probes[self._bounded]
            if len(self._bounded)
            else np.empty((0, self._data.dimension))
        )

    def tighten(self, potential: Potential) -> bool:
        """Add the probes at which the map is nearly not monotone, and say if there were any."""
        if not self._data.cost.is_quadratic:  # its map's Jacobian is not affine in u
            return False
        below = 2 * self.least_slope + 0.1
        # Convex features only raise the slopes, so they matter only where the others fall short.
        others = tuple(t for t in potential.terms if not isinstance(t, ConvexFeatures))
        slopes = least_slopes(Potential(potential.polynomial, others), self._probes, below)
        if len(others) < len(potential.terms) and (low := np.isfinite(slopes)).any():
            slopes[low] = least_slopes(potential, self._probes[low], below)
        kept = self._bounded[np.isfinite(slopes[self._bounded])]  # the others are far from binding
        broken = np.setdiff1d(np.flatnonzero(slopes < self.least_slope / 2 - _SLACK), kept)
        # Spread over the whole range, since the worst are neighbours and one mends them all.
        ranked, limit = (
            broken[np.argsort(slopes[broken], kind="stable")],
            max(4, round(_NEW_BOUNDS * self._share)),
        )
        places = np.linspace(0, 1, limit) ** 2 * (len(ranked) - 1)
        self._bounded = np.union1d(
            kept, ranked if len(ranked) <= limit else ranked[places.astype(int)]
        )
        return bool(len(broken))

    @cached_property
    def _probes(self) -> Array:
        (own, _), noise, rng = (
            self._data.sides,
            self._data.noise,
            np.random.default_rng(self._data.seed),
        )
        count, dimension = round(min(_PROBES * self._share, 20 * len(own))), own.dimension
        probes, axes = own.thinned(count // 2 if noise else count, rng).points, self._data.axes
        if not noise:
            return probes
        # A kernel density estimate's draws, at Scott's bandwidth.
        root = axes * np.sqrt(own.weights @ (own.points @ axes.T) ** 2)[:, None]
        shifts = rng.standard_normal((count - len(probes), len(axes))) @ root
        drawn = own.draw(len(shifts), rng) + noise ** (1 / (dimension + 4)) * shifts
        # Kernels reach some way past the data, and beyond that the polynomial rules.
        far = own.draw(count // 4, rng) + rng.standard_normal((count // 4, len(axes))) @ root / 2
        far *= (np.geomspace(1, _REACH, len(far)) ** np.linspace(0.5, 1, len(far)))[:, None]
        return np.vstack([probes, drawn, far])


def count_folded(potentials: DualPotentials, points: Array) -> int:
    """Of (n, d) source points, how many the inverse map does not bring back from their images."""
    if not len(points):
        return 0
    back = potentials.move(1, potentials.move(0, points))
    start, end = (potentials.alignment.align(0, p) for p in (points, back))
    return int(np.sum(np.linalg.norm(end - start, axis=1) > _SLACK))


def least_slopes(potential: Potential, points: Array, below: float) -> Array:
    """The Jacobian's least eigenvalue at (n, d) points; infinite where it is not `below` that."""
    identity = np.eye(points.shape[1])

    def block(rows: Array) -> Array:
        jacobians = identity - potential.derivatives(rows)[2]
        low = ~are_positive(jacobians - below * identity)
        slopes = np.full(len(rows), np.inf)
        slopes[low] = np.linalg.eigvalsh(jacobians[low])[:, 0]
        return slopes

    return map_blocks(block, points, max(potential.width, points.shape[1] ** 2) // 4)


def are_positive(matrices: Array) -> np.ndarray:
    """Which of (n, d, d) matrices are positive definite, by elimination on all of them at once."""
    rest, positive = matrices.transpose(1, 2, 0).copy(), np.ones(len(matrices), bool)
    for j in range(len(rest)):
        positive &= rest[j, j] > 0
        ratios = rest[j + 1 :, j] / np.where(positive, rest[j, j], np.inf)
        rest[j + 1 :, j + 1 :] -= ratios[:, None] * rest[None, j, j + 1 :]
    return positive

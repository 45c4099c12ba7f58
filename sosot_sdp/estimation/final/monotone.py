"""Where the block SDP bounds the Jacobian: a cutting-plane choice among many probes."""

import numpy as np

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential


class JacobianBounds:
    """The probes are a side's own points, draws around them, and draws far outside."""

    def __init__(self, own: Samples, noise: float, seed: int) -> None:
        rng, dimension = np.random.default_rng(seed), own.dimension
        self.least_slope = constants.LEAST_SLOPE * min(noise, 0.1) ** 0.5
        # A Hessian costs d², so wide data get fewer.
        scale = min(1.0, (constants.QUADRATIC_DIMENSION / dimension) ** 1.5)
        count = round(min(constants.PROBES * scale, 20 * len(own)))
        self._probes = own.thinned(count // 2, rng).points
        if noise:
            # A kernel density estimate's draws, at Scott's bandwidth.
            root = np.linalg.cholesky(own.moments()[1] + 1e-12 * np.eye(dimension))
            shifts = rng.standard_normal((count - len(self._probes), dimension)) @ root.T
            drawn = own.draw(len(shifts), rng) + noise ** (1 / (dimension + 4)) * shifts
            # Kernels reach some way past the data, and beyond that the polynomial rules.
            far = (
                own.draw(count // 4, rng)
                + rng.standard_normal((count // 4, dimension)) @ root.T / 2
            )
            far *= (
                np.geomspace(1, constants.PROBE_REACH, len(far))[:, None]
                ** np.linspace(0.5, 1, len(far))[:, None]
            )
            self._probes = np.vstack([self._probes, drawn, far])
        self._limit = max(4, round(constants.NEW_CHECKS * scale))
        self._is_checked = np.zeros(len(self._probes), bool)

    @property
    def checked(self) -> Array:
        """(K, d) the probes that are constraints."""
        return self._probes[self._is_checked]

    def tighten(self, potential: Potential) -> bool:
        """Add the probes at which the map is nearly not monotone, and say if there were any."""
        slopes = least_slopes(potential, self._probes, below=2 * self.least_slope + 0.1)
        self._is_checked &= np.isfinite(slopes)  # the others are far from binding
        broken = np.flatnonzero(
            (slopes < self.least_slope / 2 - constants.SLOPE_SLACK) & ~self._is_checked
        )
        # Spread over the whole range, since the worst are neighbours and one mends them all.
        ranked = broken[np.argsort(slopes[broken], kind="stable")]
        places = np.linspace(0, 1, self._limit) ** 2 * (len(ranked) - 1)
        added = ranked if len(ranked) <= self._limit else ranked[places.astype(int)]
        self._is_checked[added] = True
        return bool(len(broken))


def count_folded(potentials: DualPotentials, points: Array) -> int:
    """Of (n, d) source points, how many the inverse map does not bring back from their images."""
    if not len(points):
        return 0
    back = potentials.move(1, potentials.move(0, points))
    start, end = (potentials.alignment.align(0, p) for p in (points, back))
    return int(np.sum(np.linalg.norm(end - start, axis=1) > constants.ROUND_TRIP))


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

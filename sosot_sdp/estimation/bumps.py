"""Features that move a few named points, and little else.

In many dimensions a kernel on landmarks cannot do that: to meet a known pair, it bends the
whole map. Nor can it move two points that differ only in their covariates.
"""

from collections.abc import Iterator

import numpy as np

from sosot_sdp._support.dense import pivoted_cholesky
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.estimation.monotonicity import least_slopes
from sosot_sdp.estimation.objective import Objective, Term, Trial
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.potentials.conditional import Window, conditional
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.features import KernelSections
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span

FAMILY = "bumps at the named points"
_KERNEL_DIMENSION = 8  # up to which landmarks resolve single points
_MOST_FEATURES = 700
_WIDTHS = (1.0, 1.4, 2.0, 2.8)  # in the metric of the map's Jacobian, where a column's spread is 1
_STEP = 0.3  # of the width, between a bump's centres
_ROWS = 500  # of the source, at which the map is looked at
_PROBES, _RADII = 12, (0.5, 1.0, 1.7)  # directions, and widths along them where a bump bends most


def suit_bumps(data: Aligned, count: int) -> bool:
    """Whether that many named points get bumps, in place of a kernel on landmarks."""
    are_needed = data.covariates > 0 or (data.moving > _KERNEL_DIMENSION and data.cost.is_quadratic)
    return are_needed and 0 < count * (data.moving + 1) <= _MOST_FEATURES


class Bumps:
    """At (q, d) aligned points. Each is round in the metric of the fit's Jacobian near it."""

    def __init__(self, fit: Trial, points: Array) -> None:
        self._fit, self._points, self._data = fit, points, fit.objective.data
        moving, rng = self._data.moving, np.random.default_rng(0)
        self._directions = rng.normal(size=(_PROBES, moving)) / moving**0.5
        self._roots = []
        for point in points:
            near = self._around(point, 2 * self._directions)
            jacobians = np.eye(moving) - fit.potential.derivatives(near)[2][:, :moving, :moving]
            values, axes = np.linalg.eigh(np.linalg.inv(jacobians).mean(axis=0))
            self._roots.append((axes / np.sqrt(np.abs(values))) @ axes.T)

    def trials(self) -> Iterator[tuple[float, Trial]]:
        """The fit with bumps of no weight yet, for each width from the narrowest."""
        objective, data = self._fit.objective, self._data
        for width in _WIDTHS:
            span = Span.joined([self._bump(k, width) for k in range(len(self._points))])
            # They have no floors, but `faults` stands in for bounds on the Jacobian.
            span = Span(span.features, span.mixing, np.full(span.size, -np.inf))
            term = Term(FAMILY, span, objective.resolution)
            yield (
                width,
                self._fit.moved_to(Objective(data, objective.held, [term, *objective.terms])),
            )

    def faults(self, potential: Potential, width: float) -> tuple[int, int, bool]:
        """How its map fails to be monotone, the worst way first.

        They are the points that its inverse does not bring back, the source's rows at which it
        folds over, and whether it does so anywhere around the points.
        """
        data, points = self._data, self._points
        images = points - potential.gradient(points)
        back = Conjugate(potential, points[:0], cost=data.cost).minimise(images).points
        rows = data.sides[0].thinned(_ROWS, np.random.default_rng(0)).points
        return (
            int(np.sum(np.linalg.norm(back - points, axis=1) > 1e-3)),
            int(np.isfinite(least_slopes(potential, rows, 0.0)).sum()),
            self._folds_nearby(potential, width),
        )

    def _folds_nearby(self, potential: Potential, width: float) -> bool:
        probes, moves = (
            [],
            potential.gradient(self._points) - self._fit.potential.gradient(self._points),
        )
        for point, root, move in zip(self._points, self._roots, moves, strict=True):
            inverse = np.linalg.inv(root)
            along = inverse @ move[: len(root)]
            along /= np.linalg.norm(along) or 1.0
            directions = np.vstack([along, -along, (along + self._directions) / 2**0.5])
            directions = np.vstack([directions, -directions[2:]])
            probes += [self._around(point, width * r * directions @ inverse) for r in _RADII]
        return bool(np.isfinite(least_slopes(potential, np.vstack(probes), 0.0)).any())

    def _around(self, point: Array, offsets: Array) -> Array:
        return point + np.pad(offsets, ((0, 0), (0, self._data.covariates)))

    def _bump(self, k: int, width: float) -> Span:
        """An orthonormal basis for Gaussians at the corners of a small simplex about point k.

        It fades to 0 at another label, and one spread away along a number.
        """
        point, root, kernel = self._points[k], self._roots[k], Gaussian(width)
        size = len(root)
        corners = np.vstack([np.eye(size), np.full(size, (1 - (size + 1) ** 0.5) / size)])
        centres = root @ point[:size] + _STEP * width * (corners - corners.mean(axis=0))
        factor, pivots = pivoted_cholesky(kernel.matrix(centres, centres), 1e-9)
        sections = KernelSections(kernel, root, centres[pivots], np.zeros(len(pivots)))
        span, steps = (
            Span((sections,), width * np.linalg.inv(factor[:, pivots])),
            np.arange(-1.0, 2),
        )
        windows = [Window(j, point[j] + steps, 1 - np.abs(steps)) for j in range(size, len(point))]
        return conditional(span, size, len(windows), *windows)

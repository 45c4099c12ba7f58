"""A sample as a mixture of normal clusters, whose number comes from the data.

The rows are cut into small k-means cells, which are merged while that makes the partition more
probable (normal-inverse-Wishart clusters under a Chinese restaurant prior). A normal cloud stays
whole, and two part from about 3.5 spreads. A cluster may be rare.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.cluster.vq import vq
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.measures import Samples

_CELLS, _ROWS_A_CELL = 28, 12
_PASSES, _STEPS = 2, 3  # of cutting and merging; of Lloyd's algorithm and of merging
_VALLEY, _SURE = 0.6, 3.5  # its greatest share of the lower peak; its least standard errors
_BODY = 0.2  # of a mode's rows, from which a cluster counts in full toward its spread
_WINDOW = 0.8  # spreads to either side, in which rows are counted
_DIAGONAL_SHARE = 0.02  # of a covariance at least, so that collinear columns do not rule it


@dataclass(frozen=True, eq=False)
class Mixture:
    """(k,) `sizes` in rows, (k, d) `means` and (k, d, d) `covariances`.

    Clusters that no valley parts have one number in (k,) `modes`.
    """

    sizes: Array
    means: Array
    covariances: Array
    modes: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, chosen: np.ndarray) -> "Mixture":
        return Mixture(
            self.sizes[chosen], self.means[chosen], self.covariances[chosen], self.modes[chosen]
        )

    def __add__(self, other: "Mixture") -> "Mixture":
        other = replace(other, modes=other.modes + self.modes.max() + 1)
        return Mixture(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )

    @property
    def variances(self) -> Array:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    def scaled(self, gain: Array, offset: Array) -> "Mixture":
        """Of the points times the (d,) `gain`, plus `offset`."""
        covariances = self.covariances * np.outer(gain, gain)
        return replace(self, means=gain * self.means + offset, covariances=covariances)

    def squared_distances(self, points: Array) -> Array:
        """(n, k) Mahalanobis, from (n, d) points to each cluster."""

        def block(rows: Array) -> Array:
            z = (rows - self.means[:, None]) @ self._whitenings
            return np.einsum("knd,knd->nk", z, z)

        return map_blocks(block, points, self.means.size)

    def log_masses(self, points: Array) -> Array:
        """(n, k) the log of each cluster's size times its density at the points, up to a term."""
        volumes = np.log(np.diagonal(self._whitenings, axis1=1, axis2=2)).sum(axis=1)
        return np.log(self.sizes) + volumes - self.squared_distances(points) / 2

    def assign(self, points: Array) -> np.ndarray:
        return self.log_masses(points).argmax(axis=1)

    def by_mode(self) -> "Mixture":
        """With each mode as one cluster, in the order of their numbers. Thin tails count less."""
        counts = self.sizes[:, None] * (self.modes[:, None] == np.unique(self.modes))
        damped = counts * np.minimum(1, counts / counts.sum(axis=0) / _BODY) ** 2
        counts = damped * counts.sum(axis=0) / damped.sum(axis=0)
        sizes, means, between = scatters(self.means, counts)
        within = np.tensordot(counts.T, self.covariances, 1)
        return Mixture(
            sizes, means, (between + within) / sizes[:, None, None], np.arange(len(sizes))
        )

    @cached_property
    def _whitenings(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariances)).mT


def prior_rows(dimension: int) -> float:
    """The rows that a cluster needs before its own covariance counts as much as the common one."""
    return dimension**2 / 4 + 2 * dimension + 5


def scatters(points: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Sizes, means and sums of squares about those, from the (n, k) counts of each point."""
    sizes = counts.sum(axis=0) + 1e-9
    means, found = counts.T @ points / sizes[:, None], []
    for own, mean in zip(counts.T, means, strict=True):
        offsets = points[rows := own > 1e-6] - mean
        found.append(offsets.T * own[rows] @ offsets)
    return sizes, means, np.array(found)


def find_mixture(samples: Samples, rng: np.random.Generator) -> Mixture:
    """The time grows with the rows and with d³, so give a few thousand, in a few dozen columns."""
    points, counts = samples.points, samples.weights * min(samples.effective_size, len(samples))
    floor, codes = np.diag(_least_variances(points)), np.zeros(len(points), int)
    prior, total = prior_rows(samples.dimension), samples.moments()[1] + floor

    def described(codes: np.ndarray) -> tuple[Array, Array, Array, Array]:
        members = codes[:, None] == np.unique(codes)
        sizes, means, squares = scatters(points, counts[:, None] * members)
        squares += sizes[:, None, None] * floor
        free = max(1.0, counts.sum() - len(sizes))
        common, share = (
            squares.sum(axis=0) / free,
            max(_DIAGONAL_SHARE, len(floor) / (len(floor) + free)),
        )
        squares += share * (squares * np.eye(len(floor)) - squares)
        return sizes, means, squares, common + share * (np.diag(np.diag(common)) - common)

    whitening = np.eye(samples.dimension)
    for _ in range(_PASSES):
        codes = _cells(points @ whitening, codes, rng)
        # The clusters' common covariance widens as they merge, which lets more of them merge.
        for _ in range(_STEPS):
            codes = _merged(*described(codes), total)[np.unique(codes, return_inverse=True)[1]]
            sizes, means, squares, common = described(codes)
            covariances = (squares + prior * common) / (sizes + prior)[:, None, None]
            mixture = Mixture(sizes, means, covariances, np.arange(len(sizes)))
            codes = mixture.assign(points)
        whitening = np.linalg.inv(np.linalg.cholesky(common)).T
    return replace(mixture, modes=_modes(mixture, points, counts, codes))


def _modes(mixture: Mixture, points: Array, counts: Array, codes: np.ndarray) -> np.ndarray:
    """Each cluster joins the nearest denser one that the rows show no valley before.

    It joins only one, so that a thin background does not chain the modes together.
    """
    links, distances = np.eye(len(mixture)), mixture.squared_distances(mixture.means)
    for i in np.argsort(-mixture.sizes):
        mean, covariance = mixture.means[i], mixture.covariances[i]
        for j in np.argsort(np.minimum(distances[i], distances[:, i]))[1:]:
            # Along their discriminant, in windows as wide as this cluster.
            normal = np.linalg.solve(covariance + mixture.covariances[j], mixture.means[j] - mean)
            along = (points[rows := np.isin(codes, [i, j])] - mean) @ normal
            centres = np.linspace(0, (mixture.means[j] - mean) @ normal, 21)[:, None]
            is_inside = np.abs(along - centres) <= _WINDOW * np.sqrt(normal @ covariance @ normal)
            own, *_, other = heights = is_inside @ counts[rows]
            # A long tail has gaps by chance. The root of a Poisson count has a variance of 1/4.
            is_tail = links[j].sum() > 1 or links[:, j].sum() > 1 or mixture.sizes[i] < FEWEST_ROWS
            is_chance = is_tail and (own**0.5 - heights.min() ** 0.5) * 2**0.5 < _SURE
            if other > own and (is_chance or heights.min() > _VALLEY * own):
                links[i, j] = 1
                break
    return np.asarray(connected_components(links, directed=False)[1])


def _least_variances(points: Array) -> Array:
    """(d,) enough that the next value on a grid is no cluster apart."""
    found = []
    for column in points.T:
        gaps = np.diff(np.unique(column))
        found.append(gaps.min() ** 2 / 6 if len(gaps) else 0.0)
    variances = points.var(axis=0)
    return np.where(
        variances > 0, np.array(found) + 1e-14 * variances, 1e-4 * variances.max() or 1.0
    )


def _cells(z: Array, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """k-means from the clusters so far and from random rows, and then from the farthest rows."""

    def means(cells: np.ndarray) -> Array:
        members = (cells == np.unique(cells)[:, None]).astype(float)
        return members @ z / members.sum(axis=1, keepdims=True)

    def settled(centres: Array) -> tuple[np.ndarray, Array]:
        for _ in range(_STEPS):
            centres = means(vq(z, centres, check_finite=False)[0])
        return vq(z, centres, check_finite=False)

    count, z = min(_CELLS, max(2, len(z) // _ROWS_A_CELL)), z - z.mean(axis=0)
    cells, distances = settled(np.vstack([means(codes), rng.choice(z, count - count // 3)]))
    centres = list(means(cells))
    for _ in range(count // 3):
        centres.append(z[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(z - centres[-1], axis=1))
    return np.unique(settled(np.array(centres))[0], return_inverse=True)[1]


def _merged(sizes: Array, means: Array, squares: Array, common: Array, total: Array) -> np.ndarray:
    """(k,) each cell's cluster: the best partition on the way, as the best pair merges in turn."""
    dimension, count = len(common), len(sizes)
    prior, halves = prior_rows(dimension), np.arange(dimension) / 2

    def evidence(sizes: Array, squares: Array) -> Array:
        sizes = np.maximum(sizes, 1.0)
        freedom = (prior + sizes - 1) / 2
        roots = np.diagonal(np.linalg.cholesky(prior * common + squares), axis1=1, axis2=2)
        fit = gammaln(freedom[:, None] - halves).sum(axis=1) - 2 * freedom * np.log(roots).sum(
            axis=1
        )
        return fit + gammaln(sizes) - dimension / 2 * np.log(sizes)

    def joined(i: np.ndarray, j: np.ndarray) -> tuple[Array, Array]:
        both, gaps = sizes[i] + sizes[j], means[i] - means[j]
        between = (sizes[i] * sizes[j] / both)[:, None, None] * gaps[:, :, None] * gaps[:, None]
        return both, squares[i] + squares[j] + between

    # What one more cluster costs: its prior's normalisation, and a mean drawn from `total`.
    price = evidence(np.ones(1), 0 * squares[:1])[0]
    price += (np.linalg.slogdet(total)[1] + dimension * (1 + np.log(2))) / 2
    price += dimension + 2 * np.log(sizes.sum())  # or the tails' rows would be clusters
    own, gains = evidence(sizes, squares), np.full((count, count), -np.inf)
    i, j = np.triu_indices(count, 1)
    codes, gained = np.arange(count), 0.0
    best, most = codes, 0.0
    for _ in range(count - 1):
        gains[i, j] = evidence(*joined(i, j)) - own[i] - own[j] + price
        a, b = np.divmod(gains.argmax(), count)
        gained, own[a] = gained + gains[a, b], own[a] + own[b] + gains[a, b] - price
        (size,), (squares[a],) = joined(np.array([a]), np.array([b]))
        means[a], sizes[a] = (sizes[a] * means[a] + sizes[b] * means[b]) / size, size
        codes = np.where(codes == b, a, codes)
        gains[[a, b]] = gains[:, [a, b]] = -np.inf
        j = np.unique(codes[codes != a])
        i = np.full(len(j), a)
        if gained >= most:
            best, most = codes, gained
    return best

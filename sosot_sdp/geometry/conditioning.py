"""The alignment at each value z of some covariates, which are the points' last columns.

With the two laws at z of means m_μ(z) and m_ν(z), and A(z) the matrix of their Gaussian map,

    x′ = A(z)^½(x − m_μ(z)) / (s r(z)),      y′ = A(z)^−½(y − m_ν(z)) / (s r(z)),      z′ = z.

Whatever these functions are, the optimal coupling at each z is unchanged. So they need only be
good enough to let the rows at all z share one fit, and they come from `Regression`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.alignment import Alignment, roots_of_gaussian_map
from sosot_sdp.geometry.costs import Cost
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.regression import Fitted, Regression
from sosot_sdp.geometry.splines import Trend

_SHAPED_DIMENSION = 16  # above which a covariance follows z only in its size
_NODES = 800  # values of z at which the Gaussian map is solved for
_LEAST_OVERLAP = 0.02  # the chance of guessing a row's side wrongly from its z, with equal sides
_DETERMINED = 1e-3  # of a column's spread, that its residuals' may be
_MOST_LOG = 10.0  # of a variance's ratio to the usual one
_MOST_NORM, _TERMS = 4.0, 30  # of a matrix whose exponential that many terms give to rounding
_LEAST_CORRELATION = 0.05  # eigenvalue, of columns that are whitened over all z


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalAlignment(Alignment):
    """`roots` and `spans` are those of the d moved columns, over all z. Its `means` are 0.

    Attributes:
        count: k, the number of covariates.
        centres: m_μ(z) and m_ν(z).
        log_spreads, totals: each side's variance at z, in the cost's metric, is its total times
            the exponential of its log. r(z)⁴ is the product of the exponentials.
        log_root: the symmetric (d, d) matrix, or the number, whose exponential follows `roots[0]`.
        log_odds: log q(z)/p(z), for the target's law of z and the source's.
        determined: (2, d) 1 for a column that is a function of z on that side, and otherwise 0.
        lone: (q, 2) the column and the code of each label that only one side has.
        doubt: by how much the noise in these functions raises the cost of the rows that they saw.
        log_rest: the log of the cost at z, less that of moving the mean; None before a fit.
    """

    count: int
    centres: tuple[Trend, Trend]
    log_spreads: Trend
    totals: Array
    log_root: Trend
    log_odds: Trend
    determined: Array
    lone: Array
    doubt: float
    log_rest: Trend | None = None

    @classmethod
    def given(cls, sides: Sequence[Samples], levels: Sequence[int], cost: Cost) -> Self:
        """Between two samples whose last columns are covariates, with those numbers of `levels`.

        Raises:
            InputError: the covariates' laws hardly overlap.
        """
        count, regression = len(levels), Regression(sides, levels)
        points, given = zip(*(_split(s.points, count) for s in regression.sides), strict=True)
        odds, lone = regression.trend(regression.log_odds()), _lone(sides, levels)
        shares = [_overlap(odds, lone, k, z) for k, z in enumerate(given)]
        weights = [s.weights * share for s, share in zip(regression.sides, shares, strict=True)]
        are_apart = np.max([z.min(axis=0) for z in given], 0) > np.min([z.max(0) for z in given], 0)
        if are_apart.any() or min(w.sum() for w in weights) < _LEAST_OVERLAP:
            raise InputError(
                "x and y have almost no values of the covariates in common, so nothing shows how "
                "they differ at any one value. Leave out the covariate that tells them apart."
            )
        weights = [w / w.sum() for w in weights]
        centres, spreads, offsets = _moments(regression, points, cost)
        logs = regression.trend(np.hstack([*spreads.coefficients]))
        # So that each side's logs, and r(z)², have a mean of about 0 and 1.
        usual = sum(w @ logs(z) for w, z in zip(weights, given, strict=True)) / 2
        excess = np.log(weights[0] @ _radii(logs.plus(-usual), given[0]) ** 2)
        logs, totals = logs.plus(-usual - excess), np.exp(usual + excess)
        scaled = [
            side.moved(own / _radii(logs, z)[:, None]).reweighted(w)
            for side, own, z, w in zip(regression.sides, offsets, given, weights, strict=True)
        ]
        base = Alignment.between(*scaled, cost=cost)
        log_root, shape_doubt = _log_root(regression, base, logs, offsets, given)
        units = np.diag(base.metric) if base.metric is not None else 1.0
        doubt = np.sum(units * centres.doubt) + totals.mean() * (spreads.doubt[0] / 4 + shape_doubt)
        found = cls(
            **vars(replace(base, means=np.zeros_like(base.means))),
            count=count,
            centres=tuple(  # type: ignore[arg-type]
                regression.trend(own).plus(w @ offset)
                for own, w, offset in zip(centres.coefficients, weights, offsets, strict=True)
            ),
            log_spreads=logs,
            totals=totals,
            log_root=log_root,
            log_odds=odds,
            determined=np.array([~own.any(axis=0) for own in offsets], float),
            lone=lone,
            doubt=float(doubt) / 2,
        )
        return found._balanced([found.overlapping(k, side) for k, side in enumerate(sides)])

    @property
    def covariates(self) -> int:
        return self.count

    @property
    def optimism(self) -> float:
        return self.doubt

    def overlap(self, side: int, points: Array) -> Array:
        """That law is pq/(p + q), up to a factor."""
        return _overlap(self.log_odds, self.lone, side, points[:, -self.count :])

    def radii(self, points: Array) -> Array:
        return _radii(self.log_spreads, points[:, -self.count :])

    def root(self, side: int, points: Array) -> Array:
        columns = np.tile(self.roots[side].T, (len(points), 1))
        given = np.repeat(points[:, -self.count :], len(self.roots[side]), axis=0)
        return self._stretched(side, columns, given).reshape(-1, *self.roots[side].shape).mT

    def align(self, side: int, points: Array) -> Array:
        x, z = _split(points, self.count)
        aligned = self._stretched(side, super().align(side, x - self.centres[side](z)), z)
        return np.hstack([aligned / self.radii(z)[:, None], z])

    def restore(self, side: int, aligned: Array) -> Array:
        x, z = _split(aligned, self.count)
        offsets = super().restore(side, self._stretched(1 - side, x, z) * self.radii(z)[:, None])
        return np.hstack([self.centres[side](z) + offsets, z])

    def gaussian_potential(self, side: int, points: Array) -> Array:
        """Both sides' have one mean at each z, so that an error in z's law barely moves J."""
        (x, z), value = _split(points, self.count), self.cost.value
        own = self.centres[side](z)
        shift, centred = own - self.centres[1 - side](z), x - own
        stretched = self._stretched(side, apply_rows(self.roots[side], centred), z)
        variances = self.totals * np.exp(self.log_spreads(z).clip(-_MOST_LOG, _MOST_LOG))
        linear = np.einsum("ij,ij->i", self.cost.slopes(shift), centred)
        quadratic = value(centred) - np.sum(stretched**2, axis=1) / 2
        level = value(shift) / 2 - (variances[:, side] - variances[:, 1 - side]) / 4
        return level + linear + quadratic

    def cost_at(self, given: Array) -> Array:
        """(n,) the cost between the two laws at each of (n, k) covariates."""
        shift = self.centres[0](given) - self.centres[1](given)
        return self.cost.value(shift) + (np.exp(self.log_rest(given)[:, 0]) if self.log_rest else 0)

    def with_costs(
        self, source: Samples, move: Callable[[Array], Array], levels: Sequence[int]
    ) -> Self:
        """With the `log_rest` that a map's moves of those points show."""
        regression = Regression([source], levels)
        (x, z), (y, _) = (
            _split(p, self.count)
            for own in regression.sides
            for p in (own.points, move(own.points))
        )
        rest = self.cost.value(x - y - self.centres[0](z) + self.centres[1](z))
        found = regression.log_mean([rest[:, None]])
        return replace(self, log_rest=regression.trend(found.coefficients[0]))

    def _stretched(self, side: int, vectors: Array, given: Array) -> Array:
        """exp(±`log_root`) times (n, d) vectors, by its series: that keeps each column's digits."""
        size, dimension = round(self.log_root.coefficients.shape[1] ** 0.5), vectors.shape[1]

        def block(rows: Array) -> Array:
            total = term = rows[:, :dimension]
            logs = (1 - 2 * side) * self.log_root(rows[:, dimension:]).reshape(-1, size, size)
            sizes = np.einsum("nii->n", logs) / size
            if size > 1:
                logs -= sizes[:, None, None] * np.eye(size)
                norms = np.sqrt(np.einsum("nij,nij->n", logs, logs))
                logs /= np.maximum(norms / _MOST_NORM, 1)[:, None, None]
                for k in range(1, _TERMS):
                    term = np.einsum("nij,nj->ni", logs, term) / k
                    total = total + term
            return total * np.exp(sizes.clip(-_MOST_LOG, _MOST_LOG))[:, None]

        return map_blocks(block, np.hstack([vectors, given]), size**2) if len(given) else vectors

    def _balanced(self, sides: Sequence[Samples]) -> Self:
        """With a mean variance of 1 on both sides, and with its two costs."""
        squares = [
            np.sum(self.align(k, s.points)[:, : -self.count] ** 2, 1) for k, s in enumerate(sides)
        ]
        first, second = (side.weights @ own for side, own in zip(sides, squares, strict=True))
        found = self
        if min(first, second) > 1e-6:
            identity = np.eye(round(self.log_root.coefficients.shape[1] ** 0.5)).ravel()
            log_root = self.log_root.plus(np.log(second / first) / 4 * identity)
            scale = self.scale * float(np.sqrt(first * second) / len(self.roots[0])) ** 0.5
            found = replace(self, log_root=log_root, scale=scale)
        value = sum(s.weights @ found.gaussian_potential(k, s.points) for k, s in enumerate(sides))
        rest = sum(
            s.weights @ (self.radii(s.points) ** 2 * own)
            for s, own in zip(sides, squares, strict=True)
        )
        return replace(
            found,
            gaussian_cost=max(0.0, float(value) - self.doubt),
            independent_cost=max(0.0, float(value + self.scale**2 * rest / 2)),
        )


def _split(points: Array, count: int) -> tuple[Array, Array]:
    return points[:, :-count], points[:, -count:]


def _radii(log_spreads: Trend, given: Array) -> Array:
    return np.exp(log_spreads(given).clip(-_MOST_LOG, _MOST_LOG).sum(axis=1) / 4)


def _lone(sides: Sequence[Samples], levels: Sequence[int]) -> Array:
    mu, nu = (side.points[:, -len(levels) :] for side in sides)
    found = [(k, code) for k in np.flatnonzero(levels) for code in np.setxor1d(mu[:, k], nu[:, k])]
    return np.array(found, float).reshape(-1, 2)


def _overlap(log_odds: Trend, lone: Array, side: int, given: Array) -> Array:
    """(n,) the chance that a row with such covariates is of the other side."""
    is_lone = (given[:, lone[:, 0].astype(int)] == lone[:, 1]).any(axis=1)
    return expit((1 - 2 * side) * log_odds(given)[:, 0]) * ~is_lone


def _moments(
    regression: Regression, points: Sequence[Array], cost: Cost
) -> tuple[Fitted, Fitted, list[Array]]:
    """The means, the logs of the total variances, and the rows less their means."""
    variances: list[Array] = []
    for _ in range(2):
        centres = regression.mean(points, variances)
        offsets = [own - at for own, at in zip(points, regression.at_rows(centres), strict=True)]
        # What is left of a column that z determines would pass for a faint dimension.
        for own, rest in zip(points, offsets, strict=True):
            rest[:, rest.std(axis=0) <= _DETERMINED * own.std(axis=0)] = 0
        spreads = regression.log_mean([2 * cost.value(own)[:, None] for own in offsets])
        if not spreads.varies:
            break
        logs = [own[:, 0] - own.mean() for own in regression.at_rows(spreads)]
        variances = [np.exp(own.clip(-3, 3)) for own in logs]
    return centres, spreads, offsets


def _log_root(
    regression: Regression,
    base: Alignment,
    log_spreads: Trend,
    offsets: Sequence[Array],
    given: Sequence[Array],
) -> tuple[Trend, float]:
    """½ log A(z) after `base`, and the mean squared error that noise gives its shape, relatively.

    A covariance is modelled as each whitened column's variance, and their correlations.
    """
    dimension = offsets[0].shape[1]
    sizes = Trend(log_spreads.basis, log_spreads.coefficients @ [[-0.25], [0.25]])
    if (
        not 1 < dimension <= _SHAPED_DIMENSION
        or min(base.ranks) < dimension
        or not all(own.any(axis=0).all() for own in offsets)
    ):
        return sizes, 0.0
    factors, white = [], []
    for k, (side, own, z) in enumerate(zip(regression.sides, offsets, given, strict=True)):
        own = own * np.exp(-log_spreads(z)[:, [k]].clip(-_MOST_LOG, _MOST_LOG) / 2)
        units = np.sqrt(side.weights @ own**2)
        values, axes = np.linalg.eigh(((own / units).T * side.weights) @ (own / units))
        if values[0] < 1e-8:
            return sizes, 0.0
        factors.append(base.roots[k] @ (units[:, None] * (axes * np.sqrt(values)) @ axes.T))
        white.append(own / units @ (axes / np.sqrt(values)) @ axes.T)
    variances, (i, j) = regression.log_mean([w**2 for w in white]), np.triu_indices(dimension, 1)
    white = [
        w * np.exp(-at / 2) for w, at in zip(white, regression.at_rows(variances), strict=True)
    ]
    products = regression.mean([w[:, i] * w[:, j] for w in white])
    if not (variances.varies or products.varies):
        return sizes, 0.0

    nodes = _nodes(np.vstack(given))
    table, logs, at_nodes = regression.basis(nodes), log_spreads(nodes), []
    for k, factor in enumerate(factors):
        matrices = np.tile(np.eye(dimension), (len(nodes), 1, 1))
        matrices[:, i, j] = matrices[:, j, i] = table @ products.coefficients[k]
        values, axes = np.linalg.eigh(matrices)
        spreads = np.exp((table @ variances.coefficients[k] + logs[:, [k]]) / 2)
        roots = axes * np.sqrt(np.maximum(values, _LEAST_CORRELATION))[:, None]
        at_nodes.append(factor @ (spreads[:, :, None] * roots))
    values, axes = np.linalg.eigh(
        [roots_of_gaussian_map(*pair)[0] for pair in zip(*at_nodes, strict=True)]
    )
    targets = ((axes * np.log(values)[:, None]) @ axes.mT).reshape(len(nodes), -1)

    # In the blocks that any part of the covariances uses.
    owners, blocks = regression.basis.owners, regression.basis.blocks
    used = [owners[f.coefficients.any(axis=(0, 2))] for f in (variances, products)]
    used.append(np.array([0, *(blocks.index(b) + 1 for b in log_spreads.basis.blocks)]))
    is_used = np.isin(owners, np.concatenate(used))
    table, coefficients = table[:, is_used], np.zeros((len(owners), dimension**2))
    ridge = np.diag(1e-4 * (owners[is_used] > 0))
    coefficients[is_used] = np.linalg.solve(table.T @ table + ridge, table.T @ targets)
    doubt = (variances.doubt.mean() + (dimension - 1) * products.doubt.mean()) / 4
    return regression.trend(coefficients), float(doubt)


def _nodes(given: Array) -> Array:
    """Some of the distinct rows, among which each label and each end of a range is found."""
    rows = np.unique(given, axis=0)
    chosen = [np.random.default_rng(0).permutation(len(rows))[:_NODES]]
    for column in rows.T:
        firsts = np.unique(column, return_index=True)[1]
        chosen.append(firsts[np.linspace(0, len(firsts) - 1, _NODES // 4).astype(int)])
    return rows[np.unique(np.concatenate(chosen))]

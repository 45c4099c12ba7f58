"""Regression of two samples on their covariates, with no tuning.

Each block of the basis has two sets of coefficients: those that the sides share, and those by which
they differ. Each set has a normal prior, whose variance the data choose by their evidence (MacKay,
1992). So an effect that is absent costs almost nothing, and a rare label leans on the others.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.geometry.dependence import group_sums
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.splines import Basis, Trend

_ENTRIES = 20_000_000  # rows × functions, beyond which rows are left out
_FIRST_PRIOR = 0.03  # variance ÷ noise
_ROUNDS, _FREE_ROUNDS = 30, 3  # of MacKay's update; in the first, overlapping blocks sort out
_TOLL = 0.5  # degrees of freedom: one coefficient then stays only at about two standard errors
_TRUST = 3.0  # coefficients that the columns' shared prior counts as, in one column's own
_FAINT = 0.02  # degrees of freedom, below which a block is dropped
_WIDEST = 1e9  # prior variance ÷ noise, which keeps the equations solvable
_WAVES = 8  # of the basis's principal functions, along which dependence is measured
_SCORINGS = 8  # steps of Fisher's method
_SEPARATE_COLUMNS = 36  # up to which each column has its own priors

_T = TypeVar("_T")


class Fitted(NamedTuple):
    """m functions on each side.

    Attributes:
        coefficients: (2, p, m).
        doubt: (m,) the posterior variance of the sides' difference about its mean, over z.
        priors: the blocks' variances, from which a like fit may start.
    """

    coefficients: Array
    doubt: Array
    priors: Array

    @property
    def varies(self) -> bool:
        return bool(self.coefficients[:, 1:].any())


class Regression:
    """On samples whose last columns are covariates, with those numbers of `levels`.

    Attributes:
        sides: the rows that it uses. Values are given for these, as a pair of (n, m) arrays.
        tables: the basis at them.
    """

    def __init__(self, sides: Sequence[Samples], levels: Sequence[int]) -> None:
        given = np.vstack([side.points[:, -len(levels) :] for side in sides])
        self.basis = Basis.of(given, levels)
        rng, rows = np.random.default_rng(0), _ENTRIES // self.basis.size // len(sides)
        self.sides = [side.thinned(rows, rng) for side in sides]
        self.tables = [self.basis(side.points[:, -len(levels) :]) for side in self.sides]
        self._designs = [_disguised(self.basis, *each) for each in self._each(self.tables)]
        self._sizes = [side.effective_size for side in self.sides]
        self._scatter = np.mean([_scatter(t, s.weights) for t, s in self._each(self.tables)], 0)
        leading = np.linalg.eigh(self._scatter)[1][:, 1:][:, -_WAVES:]
        self._waves = [(t - s.weights @ t) @ leading for t, s in self._each(self.tables)]
        self._is_by_group = any(_has_group_covariate(side, len(levels)) for side in self.sides)

    def at_rows(self, fitted: Fitted) -> list[Array]:
        return [table @ own for table, own in zip(self.tables, fitted.coefficients, strict=False)]

    def trend(self, coefficients: Array) -> Trend:
        return Trend.of(self.basis, coefficients)

    def log_odds(self) -> Array:
        """(p, 1) coefficients of log q(z)/p(z), for the target's law q and the source's p."""
        count = 2 / sum(1 / side.effective_size for side in self.sides)
        coefficients, priors = np.zeros((self.basis.size, 1)), None
        for _ in range(_SCORINGS):
            odds = [table @ coefficients for table in self._designs]
            chances = [expit(each).clip(1e-4, 1 - 1e-4) for each in odds]
            working = [
                own + (k - chance) / (chance * (1 - chance))
                for k, (own, chance) in enumerate(zip(odds, chances, strict=True))
            ]
            weights = [count * s.weights * (p * (1 - p))[:, 0] for p, s in self._each(chances)]
            found = self._solved(self._grams(weights), weights, working, priors, is_odds=True)
            priors = found.priors
            step, coefficients = found.coefficients[0] - coefficients, found.coefficients[0]
            if step[:, 0] @ self._scatter @ step[:, 0] < 0.02**2:
                break
        return coefficients

    def mean(self, values: Sequence[Array], spreads: Sequence[Array] = ()) -> Fitted:
        """E[value | z]. The rows' noise has variances in proportion to any (n,) `spreads`."""
        weights = [side.weights for side in self.sides]
        if spreads:
            weights = [w / v / (w @ (1 / v)) for w, v in zip(weights, spreads, strict=True)]
        grams, count = self._grams(weights), values[0].shape[1]
        # Measured from one row, a constant column is exactly 0.
        levels = [own[0] + w @ (own - own[0]) for w, own in zip(weights, values, strict=True)]
        values = [own - level for own, level in zip(values, levels, strict=True)]

        def solved(part: slice, residuals: Sequence[Array], priors: Array | None) -> Fitted:
            noises = np.array(
                [w @ r[:, part] ** 2 for w, r in zip(weights, residuals, strict=True)]
            )
            units = np.sqrt(np.where(noises.any(axis=0), noises.mean(axis=0), 1.0))
            sizes = self._sizes / np.maximum(np.mean(noises / units**2, axis=1), 1e-3)
            found = self._solved(
                [size * gram for size, gram in zip(sizes, grams, strict=True)],
                [size * w for size, w in zip(sizes, weights, strict=True)],
                [own[:, part] / units for own in values],
                priors,
                trust=_TRUST * (part != slice(None)),
            )
            return Fitted(found.coefficients * units, found.doubt * units**2, found.priors)

        if self._is_by_group:  # a fit could pass through each group's own level, and hide its noise
            self._discount(values)
        fitted = solved(slice(None), values, None)
        if fitted.varies:
            residuals = [own - at for own, at in zip(values, self.at_rows(fitted), strict=True)]
            if self._discount(residuals):
                fitted = solved(slice(None), residuals, None)
            fitted = _joined([solved(part, residuals, fitted.priors) for part in _parts(count)])
        fitted.coefficients[: len(levels), 0] += levels
        return fitted

    def log_mean(self, values: Sequence[Array]) -> Fitted:
        """log E[value | z] for values ≥ 0 whose noise grows with their mean, as squares' does."""
        weights = [size * side.weights for size, side in self._each(self._sizes)]
        levels = [np.maximum(s.weights @ own, 1e-300) for own, s in self._each(values)]
        values = [own / level for own, level in zip(values, levels, strict=True)]
        grams, logs = self._grams(weights), [np.zeros(own.shape) for own in values]
        priors = None
        for _ in range(_SCORINGS):
            working = [at + own * np.exp(-at) - 1 for at, own in zip(logs, values, strict=True)]
            fitted = self._solved(grams, weights, working, priors)
            priors = fitted.priors
            steps = [new - at for new, at in zip(self.at_rows(fitted), logs, strict=True)]
            logs = [at + step.clip(-1, 1) for at, step in zip(logs, steps, strict=True)]
            if max((s.weights @ step**2).max() for step, s in self._each(steps)) < 0.02**2:
                break
        if fitted.varies and len(parts := _parts(values[0].shape[1])) > 1:
            working = [at + own * np.exp(-at) - 1 for at, own in zip(logs, values, strict=True)]
            each = ([own[:, part] for own in working] for part in parts)
            fitted = _joined(
                [self._solved(grams, weights, own, priors, trust=_TRUST) for own in each]
            )
        fitted.coefficients[: len(levels), 0] += np.log(levels)
        return fitted

    def _each(self, values: Sequence[_T]) -> list[tuple[_T, Samples]]:
        return list(zip(values, self.sides, strict=True))

    def _grams(self, weights: Sequence[Array]) -> list[Array]:
        rooted = (t * np.sqrt(w)[:, None] for t, w in zip(self._designs, weights, strict=True))
        return [table.T @ table for table in rooted]

    def _discount(self, residuals: Sequence[Array]) -> bool:
        """Count dependent rows as the independent ones with as noisy a trend. Are there any?"""
        for k, (own, side) in enumerate(self._each(residuals)):
            own = own[:, side.weights @ own**2 > 0][:, :_SEPARATE_COLUMNS]
            if side.groups is None or not own.size or not self._waves[k].size:
                continue
            ratios = []
            for wave in self._waves[k].T:
                terms = own * wave[:, None]
                alone = np.sum((side.weights[:, None] * terms) ** 2, axis=0) + 1e-300
                ratios.append(np.sum(group_sums(side.groups, side.weights, terms) ** 2, 0) / alone)
            self._sizes[k] = side.effective_size / max(1.0, float(np.mean(ratios)))
        return any(side.groups is not None for side in self.sides)

    def _solved(
        self,
        grams: Sequence[Array],
        weights: Sequence[Array],
        values: Sequence[Array],
        priors: Array | None,
        *,
        is_odds: bool = False,
        trust: float = 0.0,
    ) -> Fitted:
        """By weighted least squares. Odds are one function for both sides, with a known noise."""
        owners, rows = self.basis.owners, list(zip(self._designs, weights, values, strict=True))
        crosses = [table.T @ (w[:, None] * own) for table, w, own in rows]
        squares = sum(float(np.sum(w @ own**2)) for _, w, own in rows)
        gram, cross, size = np.sum(grams, axis=0), np.sum(crosses, axis=0), len(owners)
        if is_sided := len(rows) == 2 and not is_odds:
            gap = (grams[1] - grams[0]) / 2
            gram = np.block([[gram, gap], [gap, gram / 4]])
            cross = np.vstack([cross, (crosses[1] - crosses[0]) / 2])
            owners = np.r_[owners, (owners + owners[-1]) * (owners > 0)]
        count = None if is_odds else sum(self._sizes)
        mean, covariance, priors = _posterior(gram, cross, squares, count, owners, priors, trust)
        if not is_sided:
            return Fitted(np.stack([mean, mean]), np.zeros(mean.shape[1]), priors)
        doubt = np.full(mean.shape[1], np.sum(covariance[size:, size:] * self._scatter))
        return Fitted(mean[:size] + np.multiply.outer([-0.5, 0.5], mean[size:]), doubt, priors)


def _posterior(
    gram: Array,
    cross: Array,
    squares: float,
    rows: float | None,
    owners: np.ndarray,
    start: Array | None,
    trust: float,
) -> tuple[Array, Array, Array]:
    """The (P, m) mean of the coefficients, each column's (P, P) covariance, and the priors.

    Those that have one of `owners` share a prior, and block 0 has none. The noise is estimated
    from that many `rows`, or else is 1. The priors at the `start` count as `trust` coefficients.
    """
    columns, free = cross.shape[1], _FREE_ROUNDS if start is None else 1
    priors = np.r_[_WIDEST, np.full(owners.max(), _FIRST_PRIOR)] if start is None else start
    for turn in range(_ROUNDS):
        kept = np.flatnonzero(priors[owners])
        own, variances = gram[np.ix_(kept, kept)], priors[owners[kept]]
        ridge = 1 / variances + 1e-12 * np.diag(own)
        root = lapack.dtrtri(np.linalg.cholesky(own + np.diag(ridge)), lower=1)[0]
        mean = root.T @ (root @ cross[kept])
        freedom = np.bincount(owners[kept], 1 - np.sum(root**2, axis=0) * ridge, len(priors))
        left = max(squares + float(np.sum(mean * (own @ mean - 2 * cross[kept]))), 1e-12 * squares)
        variance = (rows and left / columns / max(rows - freedom.sum(), 1.0)) or 1.0
        toll = trust or _TOLL * columns**0.5 * (turn >= free)
        sizes = np.bincount(owners[kept], np.sum(mean**2, axis=1), len(priors)) / variance
        sizes += 0.0 if start is None else trust * start
        updated = np.minimum(sizes / np.maximum(columns * freedom + toll, 1e-9), _WIDEST)
        updated[(freedom < _FAINT) | (updated < 1e-12)] = 0
        updated[0] = _WIDEST
        if toll and np.allclose(updated, priors, rtol=0.1, atol=0):
            break
        priors = updated
    whole, covariance = np.zeros(cross.shape), np.zeros(gram.shape)
    whole[kept], covariance[np.ix_(kept, kept)] = mean, variance * root.T @ root
    return whole, covariance, priors


def _disguised(basis: Basis, table: Array, side: Samples) -> Array:
    """The basis at its rows, where one with a rare label looks like the mean of the others.

    A coefficient that rested on a few rows would give them away, and it is saved.
    """
    is_rare, owners = (
        np.broadcast_to(side.observations, len(side)) @ (table > 0) < FEWEST_ROWS,
        basis.owners,
    )
    design = table.copy()
    for k, block in enumerate(basis.blocks, 1):
        rare, common = (owners == k) & is_rare, (owners == k) & ~is_rare
        if any(spline.is_discrete for spline in block) and rare.any():
            shares = side.weights @ table[:, common]
            design[:, common] += np.outer(table[:, rare].sum(axis=1), shares / shares.sum())
            design[:, rare] = 0
    return design


def _has_group_covariate(side: Samples, count: int) -> bool:
    """Whether one of the last `count` columns varies, but hardly within the groups."""
    if side.groups is None:
        return False
    codes, given = np.unique(side.groups, return_inverse=True)[1], side.points[:, -count:]
    means = np.column_stack([np.bincount(codes, z) / np.bincount(codes) for z in given.T])
    return bool(np.any((given - means[codes]).std(axis=0) < 0.1 * given.std(axis=0)))


def _parts(count: int) -> list[slice]:
    """Columns share their priors at first. A few then go on from those, each alone."""
    return (
        [slice(k, k + 1) for k in range(count)] if 1 < count <= _SEPARATE_COLUMNS else [slice(None)]
    )


def _joined(parts: Sequence[Fitted]) -> Fitted:
    return Fitted(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))


def _scatter(table: Array, weights: Array) -> Array:
    centred = (table - weights @ table) * np.sqrt(weights)[:, None]
    return centred.T @ centred


def residuals(sides: Sequence[Samples], levels: Sequence[int]) -> Array:
    """(N, d) the pooled rows, less their mean at their covariates and over their spread there."""
    points, count = np.vstack([side.points for side in sides]), len(levels)
    regression = Regression([Samples(points)], levels)
    some = regression.sides[0].points[:, :-count]
    centres = regression.mean([some])
    squares = (some - regression.at_rows(centres)[0]) ** 2
    logs = regression.trend(regression.log_mean([squares]).coefficients[0])
    given = points[:, -count:]
    offsets = points[:, :-count] - regression.trend(centres.coefficients[0])(given)
    return offsets * np.exp(-logs(given).clip(-600, None) / 2)

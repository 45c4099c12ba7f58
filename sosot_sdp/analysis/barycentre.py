"""The barycentre, by the fixed-point iteration of Álvarez-Esteban et al. (2016).

A step fits a map from the centre to each sample. Those maps tie each row of a sample to a point in
all the others, and the weighted means of such tuples are the next centre. Every sample gives rows,
so the centre has no one sample's shape. One step is exact for two samples, and for product laws.
"""

from collections.abc import Hashable, Mapping

import numpy as np
from scipy.spatial import KDTree

from sosot_sdp._support.validation import Array
from sosot_sdp.analysis.composition import Batch, matched
from sosot_sdp.analysis.pairs import Fitter
from sosot_sdp.api.fit import Fit
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample, systematic_sample
from sosot_sdp.tables.reader import Input
from sosot_sdp.tables.rows import Rows

_CANDIDATES = 4  # rows that are moved for each point that is kept
_SWAPS, _CROSSED = 200, 10  # that mend the points' moments; columns up to which covariances count
_CHECKED_ROWS = 300
_UNSETTLED = 0.1  # of the mean cost: a further step that would gain this much is warned of


def ranked(inputs: Mapping[Hashable, Input]) -> list[Hashable]:
    """The fullest and largest first. Their values break a tie, so that their order does not."""

    def key(name: Hashable) -> tuple[float, ...]:
        mean, covariance = (samples := inputs[name].samples).moments()
        return _rank(samples), round(samples.effective_size, 6), np.trace(covariance), *mean

    return sorted(inputs, key=key, reverse=True)


def find_centre(
    batches: Mapping[Hashable, Batch],
    shares: Mapping[Hashable, float],
    pivot: Hashable,
    steps: int,
    fit: Fitter,
    *,
    is_weighted: bool,
) -> Batch:
    """With the pivot's composition, and as many points as the largest batch that has a share.

    Rows that the user has weighted give weighted points, and up to four times as many.
    """
    inputs = {name: batch.input for name, batch in batches.items() if shares[name]}
    used = {name: batches[name] for name in ranked(inputs)}
    centre, size = used[pivot], max(len(each.kinds) for each in used.values())
    masses, rng = centre.masses(0), np.random.default_rng(fit.options.seed)
    # Ranks would also move rows between kinds, or between the covariates' values.
    laws = {
        n: i.samples
        for n, i in inputs.items()
        if len(masses) == 1 and i.given is None and not _are_tied(i.samples)
    }
    for step in range(steps):
        pairs = {name: matched(centre, own) for name, own in used.items() if step or name != pivot}
        fits = fit(f"barycentre, step {step + 1} of {steps}", pairs)
        rows, weights = _candidates(used, shares, masses, size, rng)
        moved = [
            _tuple_means(
                name,
                Samples(used[name].input.with_given().points[own], weights[name]),
                fits,
                shares,
                laws,
            )
            for name, own in rows.items()
        ]
        pool = Samples(np.vstack(moved), np.concatenate([*weights.values()]))
        chosen = np.arange(len(pool)) if is_weighted else np.sort(_spread_sample(pool, size, rng))
        starts, parts = np.cumsum([0, *map(len, moved)]), []
        for (name, own), start, images in zip(rows.items(), starts, moved, strict=False):
            places = chosen[(chosen >= start) & (chosen < start + len(own))] - start
            (given, kinds), picked = used[name], own[places]
            images = images[places, : given.samples.dimension]
            points = fit.schema.decode(images, given.points[picked])
            # A mean of equal codes need not be that code again.
            covariates = given.with_given().points[picked, given.samples.dimension :]
            parts.append((images, points, covariates, kinds[picked]))
        order = rng.permutation(len(chosen))  # or their order would look like dependence
        coordinates, points, covariates, kinds = (
            np.concatenate(each)[order] for each in zip(*parts, strict=True)
        )
        centre = Batch(
            Input(
                Samples(coordinates, pool.weights[order] if is_weighted else None),
                points,
                Rows.all(len(order)),
                given=covariates if fit.schema.given else None,
            ),
            kinds,
        )
    return centre


def unsettled(
    centre: Samples, fits: Mapping[Hashable, Fit], shares: Mapping[Hashable, float]
) -> list[str]:
    """A warning, if another step would still gain much. The `fits` go onto the centre."""
    some = centre.thinned(_CHECKED_ROWS, np.random.default_rng(0))
    means = sum(shares[name] * each.potentials.move(1, some.points) for name, each in fits.items())
    squares = np.sum((means - some.points) ** 2, axis=1)
    # No map is fitted to an extreme row, which has a warning of its own.
    gain = float(some.weights @ squares.clip(None, np.quantile(squares, 0.98))) / 2
    cost = sum(shares[name] * each.interval[1] for name, each in fits.items())
    warning = (
        f"The barycentre has not settled: another step could lower its mean cost of {cost:.3g} by "
        f"{gain:.3g}. Try a higher effort, or more rows."
    )
    return [warning] * (gain > _UNSETTLED * cost + 1e-12)


def _rank(samples: Samples) -> int:
    return Alignment.between(samples, samples).ranks[0]


def _candidates(
    batches: Mapping[Hashable, Batch],
    shares: Mapping[Hashable, float],
    masses: Array,
    size: int,
    rng: np.random.Generator,
) -> tuple[dict[Hashable, np.ndarray], dict[Hashable, Array]]:
    """Some rows of each batch, and weights that give them all the kinds' `masses`.

    A batch gives its share of each kind, as far as its rows go. A flat one gives none, since each
    of its rows stands for many points of the centre.
    """
    ranks = {name: _rank(batch.input.samples) for name, batch in batches.items()}
    names = [name for name in batches if ranks[name] == max(ranks.values())]
    room = np.array([np.bincount(batches[name].kinds, None, len(masses)) for name in names]) / size
    parts = np.array([[shares[name]] for name in names]) * (room > 0)
    for _ in range(2 * len(names)):
        parts = np.minimum(parts * masses / parts.sum(axis=0).clip(1e-300), room)
    parts *= masses / parts.sum(axis=0).clip(1e-300)
    rows, weights = {}, {}
    for name, own in zip(names, parts, strict=True):
        samples = batches[name].with_masses(own).samples
        count = int(np.ceil(_CANDIDATES * size * own.sum()))
        rows[name], raised = priority_sample(samples.weights, count, rng)
        weights[name] = own.sum() * raised
    return rows, weights


def _tuple_means(
    name: Hashable,
    rows: Samples,
    fits: Mapping[Hashable, Fit],
    shares: Mapping[Hashable, float],
    laws: Mapping[Hashable, Samples],
) -> Array:
    """At some rows of that batch. The `fits` go from the centre; a batch with none is the centre.

    A batch that is in `laws` gets that law in every column, which a smooth fit may miss.
    """
    hub = _images(fits[name], 1, rows.points) if name in fits else rows.points
    total = shares[name] * rows.points
    for other in (other for other, share in shares.items() if share and other != name):
        images = _images(fits[other], 0, hub) if other in fits else hub
        total = total + shares[other] * (
            _by_rank(rows.moved(images), laws[other]) if other in laws else images
        )
    return total


def _by_rank(images: Samples, law: Samples) -> Array:
    """In each column, the mean of the law's quantiles over each image's own levels."""
    found = np.empty_like(images.points)
    for k, (column, values) in enumerate(zip(images.points.T, law.points.T, strict=True)):
        order = np.argsort(column, kind="stable")
        ranks, ends = np.argsort(values), np.r_[0, np.cumsum(images.weights[order])]
        tops, sums = (
            np.r_[0, np.cumsum(w[ranks])] for w in (law.weights, law.weights * (values - values[0]))
        )
        means = values[0] + np.diff(np.interp(ends, tops, sums)) / np.maximum(np.diff(ends), 1e-300)
        found[order, k] = means.clip(values.min(), values.max())
    return found


def _are_tied(samples: Samples) -> bool:
    """Whether its columns keep a sum or an order, which moving them one by one could break."""
    some = samples.points[:: -(-len(samples) // _CHECKED_ROWS)]
    low, high = samples.bounds()
    is_below = np.array([(column[:, None] <= some).all(axis=0) for column in some.T])
    is_ordered = is_below & (high[:, None] > low) & ~np.eye(len(low), dtype=bool)
    return bool(_rank(samples) < np.sum(high > low) or is_ordered.any())


def _images(fit: Fit, side: int, points: Array) -> Array:
    """On the other side's support, of (n, k) points in the core's coordinates, and in those."""
    if (schema := fit.schema).components:
        return fit.potentials.move(side, points)
    return schema.encode(schema.move(fit.potentials, side, schema.decode(points, points)))


def _spread_sample(pool: Samples, size: int, rng: np.random.Generator) -> np.ndarray:
    """`size` of its points, evenly along a k-d tree, and with its first two moments."""
    mean, covariance = pool.moments()
    z = (pool.points - mean) / np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    _, firsts, copies = np.unique(z.round(6), return_index=True, return_inverse=True, axis=0)
    path = KDTree(z[firsts], leafsize=1).indices
    order, weights = firsts[path], np.bincount(copies.ravel(), pool.weights)[path]
    z = z[order]
    i, j = np.triu_indices(z.shape[1]) if z.shape[1] <= _CROSSED else [np.arange(z.shape[1])] * 2
    moments, places = np.hstack([z, z[:, i] * z[:, j] / 2]), systematic_sample(weights, size, rng)
    excess = moments[places].sum(axis=0) - size * weights @ moments
    # A point may give way to its neighbour, where that brings the moments nearer.
    free = np.flatnonzero(np.diff(places, append=len(z)) > 1)
    changes = moments[places[free] + 1] - moments[places[free]]
    squares = np.sum(changes**2, axis=1)
    for _ in range(min(len(free), _SWAPS)):
        losses = squares + 2 * changes @ excess
        if losses[best := losses.argmin()] >= 0:
            break
        places[free[best]] += 1
        excess, squares[best] = excess + changes[best], np.inf
    return order[places]

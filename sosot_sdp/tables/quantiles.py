"""Fitting `Marginals`: which columns a map leaves with the wrong law, and the mending functions."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import widest_first
from sosot_sdp.estimation.options import MOST_DIMENSIONS
from sosot_sdp.tables.marginals import Marginals, through
from sosot_sdp.tables.support import LEAST_ATOM, Column, Sample, find_orders, find_sums

# Kolmogorov's statistic beyond chance. With the moments fitted, about 1 column in 200 passes it.
_MISMATCH = 1.2
_FEWEST_DISTINCT = 8  # rows that share a value, for spreading them to be better than not
_NOISE_SHARES = (1.0, 0.5, 0.25, 0.1, 0.02)  # of the width that a tie would have in one column
_PILED = 0.01  # of the images on a limit where the target has no atom: too many
_ROUNDING = 1e-9  # of a column's spread
_HASH_SCALE = 300.0  # turns of a row's phase, for each spread of each column
_OUTER_SLOPES = (1 / 3, 3.0)  # past the data, the function neither flattens nor runs away
_NODES = (np.arange(16) + 0.5) / 16  # that give a quantile function's mean over a cell
_EASING, _EASINGS = 0.7, 40  # the share of a function's bend that is kept; how often in all


def find_marginals(own: Sample, other: Sample, bounds: Array) -> Marginals:
    """One side's support within (2, d) `bounds`, with no functions yet."""
    dimension = own.points.shape[1]
    columns = map(own.column, range(dimension))
    table = np.array([(*column.limits(), column.step) for column in columns]).T
    box, steps = table[:2].clip(*bounds), table[2]
    # A limit that is no multiple would take rounded values off the lattice again.
    units = np.where(steps >= 1, steps, np.nan)
    inner = np.array([np.ceil(box[0] / units), np.floor(box[1] / units)]) * units
    box = np.where(inner[0] <= inner[1], inner, box)
    phases = np.empty((2, dimension))
    phases[:, widest_first(other.points)] = 1 + np.random.default_rng(0).random((2, dimension))
    spreads = other.points.std(axis=0)
    phases[0] *= _HASH_SCALE / np.where(spreads > 1e-12 * np.abs(other.points[0]), spreads, np.inf)
    orders = find_orders(own)
    for a, b in orders[::-1]:  # so that lowering a never takes it out of the box
        box[0, b] = min(max(box[0, a], box[0, b]), box[1, b])
    return Marginals(box, steps, orders, find_sums(own), np.empty((0, 3)), np.empty((0, 3)), phases)


def with_functions(
    support: Marginals,
    own: Sample,
    other: Sample,
    images: Array,
    *,
    continuous: bool,
    fixed: Collection[int] = (),
) -> Marginals:
    """For the columns in which the (n, d) `images` of the `other` side's rows need one.

    Without `continuous`, a column that is continuous on both sides gets none. Nor do the
    `fixed` ones.
    """
    noise = math.sqrt(sum(np.sum(s.weights**2 / s.counts) for s in (own, other)))
    plain, hashes = support.finished(images, other.points), support.hashes(other.points)
    needy, leasts, ties, knots = {}, {}, [np.empty((0, 3))], {}
    columns = {k: own.column(k) for k in np.flatnonzero(support.box[0] < support.box[1]).tolist()}
    columns = {k: column for k, column in columns.items() if k not in fixed}
    # A smooth map that strains toward an atom bends the other columns too, so less is asked then.
    mismatch = _MISMATCH / (1 + any(column.is_atom.any() for column in columns.values()))
    for k, column in columns.items():
        origin = other.column(k)
        least = max(column.least_mass, origin.least_mass)
        if least >= 1 / 3 or len(column.values) < 2:
            continue
        if not (continuous or is_lumpy(column) or is_lumpy(origin)):
            continue
        # The user's bounds are no reason to reshape the rest.
        held = own.points[:, k].clip(*(ends := support.box[:, k]))
        rounding = _ROUNDING * float(held.std())
        gap = _kolmogorov(plain[:, k], other.weights, held, own.weights, rounding)
        piled = other.weights @ (plain[:, k, None] == ends) - own.weights @ (held[:, None] == ends)
        is_off = gap > mismatch * noise or piled.max() > max(_PILED, least / 2)
        if gap < _ROUNDING:  # an affine image of the rows, which only rounding takes off an atom
            knots[k] = _snapping(column.values[column.is_atom], rounding)
        elif is_off or column.is_atom.any():
            needy[k], leasts[k] = column, least
            ties += [np.array([[k, *tie]]) for tie in _ties(column, origin, other, k, hashes)]
    support = replace(support, ties=np.vstack(ties))
    if len(support.ties) and 1 < images.shape[1] <= MOST_DIMENSIONS:
        support = _with_least_noise(support, needy, own, other, images)
    spread = support.untied(images, other.points)
    for k, column in needy.items():
        found = Column.of(spread[:, k], other.weights, other.counts)
        knots[k] = _knots(found, column, leasts[k], support.box[:, k])
    rows = [np.column_stack([np.full(len(z), k), z, y]) for k, (z, y) in sorted(knots.items())]
    return replace(support, knots=np.vstack([np.empty((0, 3)), *rows]))


def is_lumpy(column: Column) -> bool:
    """Whether it has atoms or whole numbers."""
    return bool(column.step or column.is_atom.any())


def one_to_one(marginals: Marginals) -> list[int]:
    """The columns whose function has an inverse, with no ties to break and no rounding after it."""
    return [
        k
        for k, knots in marginals.functions.items()
        if np.all(np.diff(knots) > 0) and not marginals.steps[k] and k not in marginals.ties[:, 0]
    ]


def kept_monotone(marginals: Marginals, images: Array, jacobians: Callable[[], Array]) -> Marginals:
    """With the one-to-one functions straightened until the continuous columns' map is monotone.

    It is checked at some points, whose (n, d) `images` and symmetric Jacobians are given. With the
    functions' slopes in D, the Jacobian J becomes DJ, whose symmetric part must stay positive.
    """
    if not (smooth := one_to_one(marginals)):
        return marginals
    lumpy = [*(marginals.functions.keys() - smooth), *np.flatnonzero(marginals.steps)]
    free = np.setdiff1d(np.arange(images.shape[1]), lumpy)
    J = jacobians()[:, free][:, :, free]
    roots = np.sqrt(np.abs(np.einsum("nii->ni", J)) + 1e-300)
    J = (J + J.mT) / 2 / roots[:, :, None] / roots[:, None, :]
    is_sound = np.linalg.eigvalsh(J)[:, 0] > 1e-6
    J, slopes = J[is_sound], np.ones((is_sound.sum(), len(free)))
    for k in smooth:
        z, y = marginals.functions[k]
        pieces = np.searchsorted(z[1:-1], images[is_sound, k])
        slopes[:, np.searchsorted(free, k)] = (np.diff(y) / np.diff(z))[pieces]
    coupling, shares = np.einsum("nii->ni", np.linalg.inv(J)) - 1, np.ones(len(free))
    for _ in range(_EASINGS):
        D = 1 + shares * (slopes - 1)
        is_folded = np.linalg.eigvalsh(J * (D[:, :, None] + D[:, None, :]))[:, 0] < 0
        if not is_folded.any():
            break
        # Alone, a column folds the map where this passes 4.
        shares[((D - 1) ** 2 / D * coupling)[is_folded].sum(axis=0).argmax()] *= _EASING
    else:
        shares[shares < 1] = 0
    kept, knots = np.ones(images.shape[1]), marginals.knots.copy()
    kept[free] = shares
    share = kept[knots[:, 0].astype(int)]
    knots[:, 2] = np.where(
        share < 1, knots[:, 1] + share * (knots[:, 2] - knots[:, 1]), knots[:, 2]
    )
    return replace(marginals, knots=knots)


def box_before(marginals: Marginals) -> Array:
    """(2, d) what may hold the images before the functions do. Holding would make ties."""
    box = marginals.box.copy()
    box[:, list(marginals.functions)] = [[-np.inf], [np.inf]]
    for k in one_to_one(marginals):
        box[:, k] = through(marginals.box[:, k], *marginals.functions[k][::-1])
    if marginals.corrections:
        box[:, list(marginals.corrections.columns)] = [[-np.inf], [np.inf]]
    return box


def _kolmogorov(x: Array, a: Array, y: Array, b: Array, rounding: float) -> float:
    order = np.argsort(values := np.r_[x, y])
    is_last = np.diff(values[order], append=np.inf) > rounding
    return float(np.abs(np.cumsum(np.r_[a, -b][order])[is_last]).max())


def _snapping(atoms: Array, rounding: float) -> Array:
    """(2, l) corners of the identity, but for flats of that half-width at the atoms."""
    offsets = rounding * np.array([[-2, -1, 1, 2], [-2, 0, 0, 2]])
    corners = (atoms[:, None] + offsets[:, None, :]).reshape(2, -1)
    far = rounding / _ROUNDING  # so that the end pieces' slope is 1 to all its digits
    return np.hstack([corners[:, :1] - far, corners, corners[:, -1:] + far])


def _ties(
    column: Column, origin: Column, other: Sample, k: int, hashes: Array
) -> Iterator[tuple[float, float]]:
    """Each shared value of `origin`, and the width over which the 1-D plan would spread it."""
    for place in np.flatnonzero(origin.is_shared & (origin.masses >= LEAST_ATOM)):
        rows = other.points[:, k] == origin.values[place]
        copies = np.bincount(np.unique(hashes[rows], return_inverse=True)[1], other.weights[rows])
        if copies.sum() ** 2 >= _FEWEST_DISTINCT * copies @ copies:
            levels = origin.mid_ranks[place] + origin.masses[place] * np.array([-0.25, 0.25])
            if width := 2 * float(np.ptp(column.quantile(levels))):
                yield origin.values[place], width


def _with_least_noise(
    support: Marginals, needy: dict[int, Column], own: Sample, other: Sample, images: Array
) -> Marginals:
    """With each column's ties spread as widely as best gives it the target's correlations.

    The other columns break a tie too. Alone they would overstate its dependence on them, and wide
    noise would drown it.
    """
    mean = own.weights @ own.points
    spreads = np.sqrt(own.weights @ (own.points - mean) ** 2)
    spreads[spreads == 0] = np.inf
    scores = (own.points - mean) / spreads
    wanted = (scores.T * own.weights) @ scores
    noises, ties = support.untied(images, other.points) - images, support.ties.copy()

    def matched(k: int, share: float) -> Array:
        values, places = np.unique(images[:, k] + share * noises[:, k], return_inverse=True)
        masses, column = np.bincount(places, other.weights, len(values)), needy[k]
        at = np.searchsorted(np.cumsum(column.masses)[:-1], np.cumsum(masses) - masses / 2)
        return (column.values[at][places] - mean[k]) / spreads[k]

    scores = np.asfortranarray((images - mean) / spreads)
    for k in needy:
        scores[:, k] = matched(k, 1.0)
    for k in np.unique(ties[:, 0]).astype(int).tolist():
        trials = np.array([matched(k, share) for share in _NOISE_SHARES])
        errors = np.delete(trials * other.weights @ scores - wanted[k], k, axis=1)
        best = np.sum(errors**2, axis=1).argmin()
        scores[:, k] = trials[best]
        ties[ties[:, 0] == k, 2] *= _NOISE_SHARES[best]
    return replace(support, ties=ties)


def _knots(found: Column, column: Column, least: float, limits: Array) -> Array:
    """(2, l) corners of the function from the images `found` onto that column's law.

    It is flat on an atom. Elsewhere it joins the two sides' means over cells of mass ≥ `least`.
    """

    def mean(side: Column, low: float, high: float) -> float:
        return float(side.quantile(low + (high - low) * _NODES).mean())

    def edge(level: float) -> float:
        low = min(max(level - least / 2, 0.0), 1 - least)
        return mean(found, low, low + least)

    is_flat = column.is_atom | (column.is_shared & (column.masses >= 2 * least) & bool(column.step))
    tops = np.cumsum(column.masses)
    bottoms = tops - column.masses
    # Values between atoms make a run. One with too little mass is left to the atoms beside it,
    # unless rounding can find its values, which then need not be stored.
    cuts = np.unique(np.r_[0, np.flatnonzero(is_flat), np.flatnonzero(is_flat) + 1, len(tops)])
    parts = [
        (i, j)
        for i, j in itertools.pairwise(cuts)
        if is_flat[i] or column.step or tops[j - 1] - bottoms[i] >= least
    ]
    borders = [(tops[j - 1] + bottoms[i]) / 2 for (_, j), (i, _) in itertools.pairwise(parts)]
    knots = []
    for (i, j), (start, end) in zip(parts, itertools.pairwise([0, *borders, 1]), strict=False):
        if is_flat[i]:
            knots += [(edge(start), column.values[i]), (edge(end), column.values[i])]
            continue
        low, high = bottoms[i], tops[j - 1]
        if high - low < least:
            half = 0.501 * column.step
            knots += [(edge(start), column.values[i - 1] + half)] if i else []
            knots += [(edge(end), column.values[j] - half)] if j < len(tops) else []
            continue
        run = Column(column.values[i:j], column.masses[i:j], column.counts[i:j])
        # Cells are narrow at the ends, where quantiles change fastest.
        most = np.pi / math.acos(max(-1.0, 1 - 2 * least / (high - low)))
        count = max(1, int(min(2 * run.counts.sum() ** (1 / 3), most)))
        levels = (high - low) * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        cells = list(itertools.pairwise(levels))
        values = np.array([mean(run, *cell) for cell in cells])
        ends = values[[0, -1]]
        if count > 1:
            ends = through(levels[[0, -1]], np.mean(cells, axis=1), values)
        knots += [(edge(start), ends[0])] * bool(start > 0)
        knots += [
            (mean(found, low + a, low + b), v) for (a, b), v in zip(cells, values, strict=True)
        ]
        knots += [(edge(end), ends[1])] * bool(end < 1)
    z, y = np.reshape(knots, (-1, 2)).T
    if len(z) < 2 or not np.ptp(z):
        return np.empty((2, 0))
    # A run's ends were extrapolated, and may not pass an atom.
    is_atom = np.isin(y, column.values[is_flat])
    y = np.minimum(y, np.minimum.accumulate(np.where(is_atom, y, np.inf)[::-1])[::-1])
    z, y = np.maximum.accumulate(z), np.maximum.accumulate(y)
    # The outer pieces go on at the slope of the nearest few.
    inner = min(3, len(z) - 1)
    rises, runs = (np.array([v[inner] - v[0], v[-1] - v[-1 - inner]]) for v in (y, z))
    slopes, width = np.clip(rises / np.maximum(runs, 1e-300), *_OUTER_SLOPES), np.ptp(z) / 10
    # Toward a limit they go gently, or the outermost images would pile up on it.
    rooms = np.array([y[0] - limits[0], limits[1] - y[-1]])
    rises = np.minimum(slopes * width, np.where(rooms > 0, rooms / 2, np.inf))
    return np.array(
        [np.r_[z[0] - width, z, z[-1] + width], np.r_[y[0] - rises[0], y, y[-1] + rises[1]]]
    )

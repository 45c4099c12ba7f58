"""`two_sample_test`: a permutation test on transport costs along lines, and on local masses.

The lines, the neighbourhoods and their weights come from the pooled rows alone, so they are the
same under every permutation, and the p-value is exact. The statistic Σ wₖ exp(κ zₖ), over the
standardised distances zₖ, is nearly the likelihood ratio of "they differ in one of these".
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.logs import Begin, progress_bar
from sosot_sdp._support.threads import in_parallel, one_thread
from sosot_sdp._support.validation import Array, Points, whole_number
from sosot_sdp.analysis.matching import matched_on_covariates
from sosot_sdp.analysis.permutations import Design, Gaps
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.clusters import find_clusters, parts
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.splines import Basis
from sosot_sdp.tables.reader import Input, Reading, given_pair, read

_KAPPA = 0.6  # with z = (χ² − 1)/√2, the ratio for a shift of two or three standard errors
# Shares of the test's level, where the columns have 1 in all. Composition shows along a cluster's
# valley, or else along a principal axis that stands out; a change of spread needs little.
_CLUSTERS, _AXES, _RADIUS, _LOCAL = 3.0, 1.5, 0.15, 0.4
_VARYING, _WAVES = 2.0, 24  # for differences that follow a covariate; splines of one, at most
_LOCAL_STRETCH = 1.6  # a sum of many squares has a lighter tail than one square, by about this
_BINS = 24  # of a line, within which the distribution functions' crossings are not seen
_LANDMARKS, _LANDMARK_PARTS = 256, 8
_NEAR_MASSES = np.array([1 / 4, 1 / 16, 1 / 64, 1 / 256])  # of a neighbourhood
_NEAR_ROWS = 10  # that it must hold
_LEADING = 3  # principal axes
_RIDGE = 0.01  # under the correlations, so that a repeated column is not blown up
_CLUSTER_ROWS = 10_000
_MOST_PERMUTATIONS = 1_000_000
_FEWEST_ARRANGEMENTS = 70  # as of four and four, whose least p-value is 3%
_LEVEL = 0.05  # at which a column is named


@dataclass(frozen=True, eq=False, repr=False)
class TwoSampleTest:
    """The result of `two_sample_test`.

    Attributes:
        pvalue: the share of the permutations, the true labels among them, that reach `statistic`.
        columns: a row for each column, the most different first: its `distance` W₁ and the `shift`
            of its mean from x to y, both in pooled spreads, and a `pvalue` that allows for there
            being many columns.
    """

    pvalue: float
    statistic: float
    columns: pd.DataFrame
    permutations: int
    sizes: tuple[int, int]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"TwoSampleTest(pvalue={self.pvalue:.3g}, drivers={self.drivers})"

    @property
    def drivers(self) -> list[Any]:
        """The columns that differ by themselves, at the 5% level."""
        return self.columns.index[self.columns["pvalue"] <= _LEVEL].tolist()

    def summary(self, *, remarks: bool = True) -> str:
        """The result as lines of text; with `remarks`, its notes too."""
        is_least = round(self.pvalue * (self.permutations + 1)) == 1
        lines = [
            f"p-value {self.pvalue:.3g}, from {self.permutations:,} permutations"
            + ", the least that they can give" * is_least,
            "columns that differ by themselves: " + (", ".join(map(str, self.drivers)) or "none"),
            self.columns.head(20).to_string(float_format="{:.3g}".format),
        ]
        return "\n".join(lines + [f"note: {note}" for note in self.notes if remarks])


def two_sample_test(
    x: Points,
    y: Points,
    seed: int = 0,
    *,
    columns: Iterable[Hashable] | None = None,
    given: Iterable[Hashable] | Hashable = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    permutations: int = 1999,
    drop_incomplete: bool = False,
    groups: str | Sequence[Any] | None = None,
    independent: bool = False,
    progress: bool | None = None,
) -> TwoSampleTest:
    """Test whether (n, d) x and (m, d) y are samples of one distribution. No SDP is solved.

    The rows must be unweighted. The columns' units do not matter, except to `components`.

    Args:
        x, y: arrays, tables or AnnData.
        seed, permutations: which random arrangements are compared with the true one, and how many.
        given: covariates, as in `estimate`. The null is then that x and y have one law at each of
            their values, however the covariates' own laws differ.
        groups: as in `estimate`. Groups are permuted whole and count equally, and one that both
            samples have is a pair.
        columns, layer, obsm, components, drop_incomplete, independent, progress: as in `estimate`.

    Returns:
        The p-value, and a row for each column that says how much it differs.

    Raises:
        InputError: the samples or an argument cannot be used.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x, y = np.random.default_rng(0).normal(size=(2, 100, 2))
        >>> sosot.two_sample_test(x, y + [0, 1], permutations=199).drivers
        [1]
    """
    reading = Reading(
        columns, layer, obsm, components, drop_incomplete=drop_incomplete, independent=independent
    )
    data = read(given_pair(x, y, groups=groups), replace(reading, given=given))
    for text in data.warnings:
        warn(text, AccuracyWarning)
    mu, nu = (each.samples for each in data.inputs.values())
    if np.ptp(mu.weights) or np.ptp(nu.weights):
        raise InputError("A permutation test needs rows of equal weight. Give the points alone.")
    if (count := whole_number(permutations, "permutations")) > _MOST_PERMUTATIONS:
        raise InputError(f"permutations must be at most {_MOST_PERMUTATIONS:,}, not {count:,}.")
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    first, second = data.inputs.values()
    levels = data.schema.covariates.levels if data.schema.covariates else ()
    if levels:
        with one_thread():
            first, second, note = matched_on_covariates(first, second, levels, rng)
    with progress_bar(progress) as begin:
        result, design = permutation_test(first, second, count, rng, begin, levels)
    if levels:  # the design's own note is of those pairs
        own = [text for text in result.notes if first.rows or text not in design.notes]
        result = replace(result, notes=(note, *own), sizes=(len(mu), len(nu)))
    if min(len(mu), len(nu)) < 5 or design.arrangements < _FEWEST_ARRANGEMENTS:
        warn(
            "With so few rows or groups a side, the test can find almost nothing.", AccuracyWarning
        )
    labels = list(data.schema.reduced.labels)
    table = result.columns.set_axis([labels[k] for k in result.columns.index])
    return replace(result, columns=table, notes=(*data.notes, *result.notes))


@one_thread()
def permutation_test(
    x: Input,
    y: Input,
    count: int,
    rng: np.random.Generator,
    begin: Begin,
    levels: Sequence[int] = (),
) -> tuple[TwoSampleTest, Design]:
    """With the columns by position, and its design. `levels` are those of any covariates."""
    # Sorted, so that nothing but the design knows a row's side, and the columns' order is moot.
    pooled, dimension = np.vstack([x.samples.points, y.samples.points]), x.samples.dimension
    order = np.lexsort([*pooled.T, np.sum(_standardised(pooled) ** 2, axis=1).round(9)])
    core, design = winsorize(Samples(pooled[order])), Design.of(x, y, order, rng)
    z, is_x = _standardised(core.samples.points), order < len(x.samples)
    lines, means, weights = _directions(z)
    landmarks = np.array_split(rng.permutation(len(z))[:_LANDMARKS], min(_LANDMARK_PARTS, len(z)))
    masses = _NEAR_MASSES[: max(1, np.sum(_NEAR_MASSES * len(z) >= _NEAR_ROWS))]
    given = np.vstack([each.with_given().points[:, dimension:] for each in (x, y)])[order]
    trends = [block for block in Basis.of(given, levels).blocks if len(block) == 1]
    found: list[Array] = []
    for gaps in design.gaps(count, rng):
        begin("permuting", sum(map(len, found)) / count)
        along = in_parallel(partial(_line_distances, gaps), list(lines.T))
        near = in_parallel(partial(_local_distances, gaps, z, masses), landmarks)
        varying = [_varying_distances(gaps, z, spline(given)) for (spline,) in trends]
        parts = np.square(along).T, gaps(means) ** 2, np.sum(near, axis=0), *varying
        found.append(np.column_stack(parts))
    scores = _standardised(np.vstack(found))
    scores[:, len(weights) :] *= _LOCAL_STRETCH
    weights = np.r_[weights, np.full(len(masses), _LOCAL / len(masses))]
    weights = np.r_[weights, np.full(2 * len(trends), _VARYING / max(1, 2 * len(trends)))]
    statistics = logsumexp(_KAPPA * scores, b=weights / weights.sum(), axis=1)
    own, signs = scores[:, :dimension], np.where(is_x, 1 / is_x.sum(), -1 / np.sum(~is_x))
    table = pd.DataFrame(
        {
            "distance": [_area(column, signs) for column in z.T],
            "shift": -signs @ z,
            "pvalue": _share_reaching(own.max(axis=1)[:, None], own[0]),
        }
    )
    notes = [f"{len(core.rows)} extreme row(s) were pulled in to the edge of the others."]
    result = TwoSampleTest(
        float(_share_reaching(statistics, statistics[0])),
        float(statistics[0]),
        table.iloc[np.argsort(-own[0], kind="stable")],
        count,
        (len(x.samples), len(y.samples)),
        (*design.notes, *notes[: len(core.rows)]),
    )
    return result, design


def _directions(z: Array) -> tuple[Array, Array, Array]:
    """(N, k) values whose distributions are compared, (N, j) whose means are, and k + j weights.

    The first are the columns, what the others do not explain of each, and the radius.
    """
    count, dimension = z.shape
    variances, axes = np.linalg.eigh(z.T @ z / count)
    whitened = z @ axes / np.sqrt(variances + _RIDGE)
    residuals = whitened / np.sqrt(variances + _RIDGE) @ axes.T
    lines = np.column_stack([z, residuals, np.linalg.norm(whitened, axis=1)])
    # Sampling alone raises the largest variance to this (Marchenko and Pastur).
    excess = np.maximum(variances[-_LEADING:] - (1 + (dimension / count) ** 0.5) ** 2, 0) ** 2
    tree = find_clusters(Samples(z[:: -(-count // _CLUSTER_ROWS)]))
    sides = [rows & split.is_above(z) for rows, split in parts(tree, z) if split]
    shares = 0.25 ** np.arange(len(sides))
    weights = np.r_[
        np.full(2 * dimension, 0.5 / dimension),
        _RADIUS,
        _AXES * excess / max(1.0, excess.sum()) / (4 if sides else 1),
        _CLUSTERS * shares / max(1.0, shares.sum()),
    ]
    return lines, np.column_stack([whitened[:, -_LEADING:], *sides]), weights


def _line_distances(gaps: Gaps, line: Array) -> Array:
    """W₁ along one line: the area between the two distribution functions, bin by bin."""
    edges = np.unique(np.quantile(line, np.linspace(0, 1, _BINS + 1), method="nearest"))
    ramps = (line[:, None] - edges[:-1]).clip(0, np.diff(edges))
    return np.abs(gaps(ramps)).sum(axis=1)


def _local_distances(gaps: Gaps, z: Array, masses: Array, landmarks: np.ndarray) -> Array:
    """(b, k) summed squared gaps in the landmarks' neighbourhoods, for each of k `masses`."""
    squares, found = cdist(z, z[landmarks], "sqeuclidean").astype(np.float32), []
    radii = np.quantile(squares[:: -(-len(z) // 4000)], masses, axis=0) + 1e-9
    # A landmark's own row would rule its neighbourhood, so it counts as the nearest other.
    squares[landmarks, np.arange(len(landmarks))] = np.partition(squares, 1, axis=0)[1]
    for radius in radii.astype(np.float32):
        bumps = np.maximum(1 - squares / radius, 0)
        found.append(np.sum(gaps(bumps) ** 2 / (bumps.var(axis=0) + 1e-12), axis=1))
    return np.column_stack(found)


def _varying_distances(gaps: Gaps, z: Array, table: Array) -> Array:
    """(b, 2) summed squared gaps in the columns and their squares, times (N, p) splines.

    A difference whose sign changes with a covariate shows in nothing else.
    """
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov(table.T)))
    kept = values > 1e-6 * values[-1]
    waves = ((table - table.mean(axis=0)) @ axes[:, kept] / np.sqrt(values[kept])).T[-_WAVES:]
    powers = z, _standardised(z**2)
    return np.column_stack(
        [sum(np.sum(gaps(own * wave[:, None]) ** 2, axis=1) for wave in waves) for own in powers]
    )


def _area(values: Array, signs: Array) -> float:
    order = np.argsort(values)
    return float(np.diff(values[order]) @ np.abs(np.cumsum(signs[order[:-1]])))


def _standardised(table: Array) -> Array:
    centred = table - table[0]  # so that a constant column is exactly 0
    centred -= centred.mean(axis=0)
    spreads = centred.std(axis=0)
    return centred / np.where(spreads > 0, spreads, np.inf)


def _share_reaching(values: Array, level: Array) -> Array:
    """A tie counts, whatever the rounding."""
    return np.mean(values >= level - 1e-4, axis=0)

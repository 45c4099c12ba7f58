"""`two_sample_test`: a permutation test on transport costs along a few telling directions.

The directions and their weights come from the pooled rows alone, so they are the same under every
permutation, and the p-value is exact. The statistic Σ wₖ exp(κ zₖ), over the standardised costs zₖ,
is nearly the likelihood ratio of "they differ along one of these".
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.threads import in_parallel, one_thread
from sosot_sdp._support.validation import Array, Points, whole_number
from sosot_sdp.estimation import winsorize
from sosot_sdp.geometry.clusters import find_clusters, parts
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.tables.reader import Given, Reading, read

_KAPPA = 0.6  # with z = (χ² − 1)/√2, the ratio for a shift of two or three standard errors
# Shares of the test's level, where the columns have 1 in all. Composition shows along a cluster's
# valley, or else along a principal axis that stands out; a change of spread needs little.
_CLUSTERS, _AXES, _RADIUS = 3.0, 1.5, 0.15
_LEADING = 3  # principal axes
_RIDGE = 0.01  # under the correlations, so that a repeated column is not blown up
_CLUSTER_ROWS = 10_000
_MOST_PERMUTATIONS = 1_000_000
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
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    permutations: int = 1999,
    drop_incomplete: bool = False,
    progress: bool | None = None,
) -> TwoSampleTest:
    """Test whether (n, d) x and (m, d) y are samples of one distribution. No SDP is solved.

    The rows must be independent and unweighted. The columns' units do not matter, except
    to `components`. That, `columns`, `layer` and `obsm` are as in `estimate`. The components come
    from the pooled rows, so the p-value stays exact.

    Returns:
        The p-value, and a row for each column that says how much it differs.

    Raises:
        InputError: the samples or an argument cannot be used.
    """
    reading = Reading(columns, layer, obsm, components, drop_incomplete=drop_incomplete)
    data = read({"x": Given(x, "x"), "y": Given(y, "y")}, reading)
    for text in data.warnings:
        warn(text, AccuracyWarning)
    mu, nu = (each.samples for each in data.inputs.values())
    if np.ptp(mu.weights) or np.ptp(nu.weights):
        raise InputError("A permutation test needs rows of equal weight. Give the points alone.")
    if (count := whole_number(permutations, "permutations")) > _MOST_PERMUTATIONS:
        raise InputError(f"permutations must be at most {_MOST_PERMUTATIONS:,}, not {count:,}.")
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    if min(len(mu), len(nu)) < 5:
        warn("With under 5 rows a side, the test can find almost nothing.", AccuracyWarning)

    # Sorted, so that nothing but `labels` knows which side a row is from.
    pooled = np.vstack([mu.points, nu.points])
    order = np.lexsort(pooled.T)
    labels, core = order < len(mu), winsorize(Samples(pooled[order]))
    z, notes = _standardised(core.samples.points), data.notes
    if len(core.rows):
        notes += (f"{len(core.rows)} extreme row(s) were pulled in to the edge of the others.",)
    with one_thread(), progress_bar(progress) as begin:
        lines, means, weights = _directions(z)
        orders = np.argsort(lines, axis=0).T
        gaps = np.diff(np.take_along_axis(lines.T, orders, axis=1)).astype(np.float32)
        found: list[Array] = []
        for signs in _signs(labels, count, rng):
            begin("permuting", sum(map(len, found)) / count)
            along = in_parallel(partial(_distances, signs), list(orders), list(gaps))
            found.append(np.column_stack([*along, np.abs(signs.T @ means)]))
    distances = np.vstack(found) / (len(mu) * len(nu))
    scores = _standardised(distances**2)
    statistics = logsumexp(_KAPPA * scores, b=weights / weights.sum(), axis=1)
    own = scores[:, : mu.dimension]
    table = pd.DataFrame(
        {
            "distance": distances[0, : mu.dimension],
            "shift": z[~labels].mean(axis=0) - z[labels].mean(axis=0),
            "pvalue": _share_reaching(own.max(axis=1)[:, None], own[0]),
        },
        list(data.schema.reduced.labels),
    )
    return TwoSampleTest(
        float(_share_reaching(statistics, statistics[0])),
        float(statistics[0]),
        table.iloc[np.argsort(-own[0], kind="stable")],
        count,
        (len(mu), len(nu)),
        notes,
    )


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


def _signs(labels: np.ndarray, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """(N, b) blocks with m on x's rows and −n on y's: the true labels, then `count` shuffles."""
    signs = np.where(labels, np.sum(~labels), -np.sum(labels)).astype(np.int32)
    for rows in row_blocks(count + 1, max(len(labels) // 4, 1000)):
        block = rng.permuted(np.tile(signs[:, None], len(range(count + 1)[rows])), axis=0)
        if rows.start == 0:
            block[:, 0] = signs
        yield block


def _distances(signs: np.ndarray, order: np.ndarray, gaps: np.ndarray) -> Array:
    """nm W₁ along one line: the area between the two distribution functions."""
    return gaps @ np.abs(np.cumsum(signs[order[:-1]], axis=0, dtype=np.float32))


def _standardised(table: Array) -> Array:
    centred = table - table[0]  # so that a constant column is exactly 0
    centred -= centred.mean(axis=0)
    spreads = centred.std(axis=0)
    return centred / np.where(spreads > 0, spreads, np.inf)


def _share_reaching(values: Array, level: Array) -> Array:
    """A tie counts, whatever the rounding."""
    return np.mean(values >= level - 1e-4, axis=0)

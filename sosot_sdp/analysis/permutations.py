"""What a permutation test may exchange between two samples: rows, blocks, groups or pairs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from sosot_sdp._support.validation import Array
from sosot_sdp.tables.reader import Input

# From (N, m) values at the pooled rows to (b, m) gaps between the sides' means, in b arrangements.
Gaps: TypeAlias = Callable[[Array], Array]

# More units are merged at random. The test stays exact, and its time grows only with the rows.
_MOST_UNITS = 2000
_MOST_RATIO = 20  # of one side's units to the other's: more would cut the noise by under 3%
_UNLIKE = 1.5  # the ratio of their groups' sizes from which two samples are not of one design
_ROUNDING = 1e-6  # of single precision, which must not tell equal pairs apart
_BATCH = 2000  # permutations at a time


@dataclass(frozen=True, eq=False)
class Design:
    """Units that are exchangeable under the null.

    Attributes:
        means: (u, N) which averages the pooled rows in each unit. Those of x alone come first, then
            those of y alone, then x's and y's halves of the pairs.
        counts: of the first two kinds, and of the pairs.
    """

    means: sparse.csr_array
    counts: tuple[int, int, int]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, x: Input, y: Input, order: np.ndarray, rng: np.random.Generator) -> "Design":
        """`order` sorts the rows of x and y together."""
        first, second = _units(x, y)
        codes = np.r_[first, second + (split := first.max() + 1)][order]
        sizes, shared = np.bincount(codes), np.empty((2, 0), int)
        if x.groups is not None and y.groups is not None:
            both = x.groups.intersection(y.groups)
            shared = np.array([x.groups.get_indexer(both), split + y.groups.get_indexer(both)])
        # In the order of their first rows, which the order of independent rows does not change.
        units = codes[np.sort(np.unique(codes, return_index=True)[1])]
        units = rng.permutation(units[~np.isin(units, shared)])
        own, other, pairs = units[units < split], units[units >= split], shared.shape[1]
        most = max(_MOST_UNITS // 2, _MOST_RATIO * (min(len(own), len(other)) + pairs))
        kinds = own[:most], other[:most], *rng.permutation(shared, axis=1)
        size = -(-sum(map(len, kinds)) // _MOST_UNITS)
        kinds = tuple(k[: len(k) // size * size] for k in kinds)
        a, b, c = (len(k) // size for k in kinds[:3])
        noises = [np.mean(1 / sizes[k]) for k in kinds[:2] if len(k)]
        if len(noises) == 2 and max(noises) > _UNLIKE * min(noises):
            a = b = min(a, b)  # units that differ in their noise can be exchanged in equal numbers
        counts, starts = (a, b, c, c), np.cumsum([0, a, b, c])
        bundles = np.concatenate(
            [
                s + np.arange(len(k)) * n // max(len(k), 1)
                for k, n, s in zip(kinds, counts, starts, strict=True)
            ]
        )
        rows = sparse.csr_array((1 / sizes[codes], (codes, np.arange(len(codes)))))
        shares = 1 / np.bincount(bundles)[bundles], (bundles, np.concatenate(kinds))
        merge = sparse.csr_array(shares, (sum(counts), len(sizes)))
        note = f"{pairs:,} group(s) are in both samples, and were exchanged as pairs."
        return cls((merge @ rows).astype(np.float32), (a, b, c), (note,) * bool(pairs))

    @property
    def arrangements(self) -> int:
        first, second, pairs = self.counts
        return cast(int, math.comb(first + second, first) * 2**pairs)

    def gaps(self, count: int, rng: np.random.Generator) -> Iterator[Gaps]:
        """In batches: the true arrangement, and then `count` random ones."""
        first, second, pairs = self.counts
        is_first = np.arange(first + second) < first
        for start in range(0, count + 1, _BATCH):
            size = min(_BATCH, count + 1 - start)
            loose = rng.permuted(np.tile(is_first, (size, 1)), axis=1)
            stays = rng.random((size, pairs)) < 0.5
            if not start:
                loose[0], stays[0] = is_first, True
            own, other = np.array([1 / (first + pairs), -1 / (second + pairs)], np.float32)
            yield partial(self._gaps, np.where(np.hstack([loose, stays, ~stays]), own, other))

    def _gaps(self, signs: Array, values: Array) -> Array:
        means = self.means @ np.asarray(values, np.float32)
        # Measured from one unit, a value that all of them share has no gap, whatever the rounding.
        gaps = np.asarray(signs @ (means - means[0]), np.float64)
        return gaps * (np.abs(gaps) > _ROUNDING * np.ptp(means, axis=0))


def _units(x: Input, y: Input) -> list[np.ndarray]:
    """Each row's unit in its own sample: the user's group, or else a run of rows.

    Where either side is dependent, the runs are as many on both, as their noise may differ.
    """
    found = [
        int(each.samples.groups.max()) + 1 for each in (x, y) if each.samples.groups is not None
    ]
    return [
        cast(np.ndarray, each.samples.groups)
        if each.groups is not None
        else np.arange(size) * min([size, *found]) // size
        for each, size in ((x, len(x.samples)), (y, len(y.samples)))
    ]

"""Points that stand for a sample and give away none of its rows: the means of k-means cells.

Whatever a model keeps of the data's positions comes from here.
"""

import numpy as np
from scipy import sparse

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample

FEWEST_ROWS = 5  # behind any number that is stored, as is usual in disclosure control
_LLOYD_STEPS, _LLOYD_WORK = 4, 10**8  # k-means gains little later; distances after which it stops
_ROWS_A_POINT = 20  # that place a stand-in well enough


def quantised(
    samples: Samples, count: int, rng: np.random.Generator, fewest: int = FEWEST_ROWS
) -> Samples:
    """At most `count` means of k-means cells, with their masses: every row still counts.

    Each cell has an effective size of `fewest` rows at least, or else there is only one.
    """
    noise = samples.weights**2 / samples.observations
    if len(samples) <= count and np.all(fewest * noise <= samples.weights**2 * (1 + 1e-9)):
        return samples
    count = int(max(1, min(count, 1.5 * samples.effective_size / fewest)))
    centres = samples.points[priority_sample(samples.weights, count, rng)[0]]
    # From their mean and at unit size, so that single precision tells the cells apart.
    origin = samples.weights @ samples.points
    unit = float(np.abs(samples.points - origin).max()) or 1.0
    rows = np.column_stack([(samples.points - origin) / unit, np.ones(len(samples))])
    rows = rows.astype(np.float32)

    def means(cells: np.ndarray) -> tuple[np.ndarray, Array, Array]:
        cells = np.unique(cells, return_inverse=True)[1]
        members = sparse.csr_array((samples.weights, (cells, np.arange(len(cells)))))
        masses = members.sum(axis=1)
        return cells, members @ samples.points / masses[:, None], masses

    for _ in range(min(_LLOYD_STEPS, 1 + _LLOYD_WORK // (count * len(samples)))):
        cells, centres, masses = means(_nearest(rows, (centres - origin) / unit))
    while len(centres) > 1:
        noises = np.bincount(cells, noise)
        small = np.flatnonzero(fewest * noises > masses**2 * (1 + 1e-9))
        if not len(small):
            break
        # Only the smallest go at once, since their rows may fill the others.
        ranked = np.argsort(np.log(masses[small]).round(6), kind="stable")  # equal ones stay equal
        small = small[ranked[: -(-len(small) // 4)]]
        kept, moved = np.delete(np.arange(len(centres)), small), np.isin(cells, small)
        cells[moved] = kept[_nearest(rows[moved], (centres[kept] - origin) / unit)]
        cells, centres, masses = means(cells)
    return Samples(_uneven_means(samples, cells) if fewest > 1 else centres, masses)


def stand_ins(samples: Samples, count: int, rng: np.random.Generator) -> Array:
    """At most `count` points where the sample lies, and no more than it has, of shape (m, d).

    They are cells' means, and where those are too few, points around them at a cell's width.
    """
    samples = samples.thinned(_ROWS_A_POINT * count, rng)
    cells = quantised(samples, count, rng)
    between = float(np.trace(cells.moments()[1]))
    if (missing := min(count, len(samples)) - len(cells)) <= 0 or not between:
        return cells.points
    within = max(0.0, float(np.trace(samples.moments()[1])) - between)
    # Only the cells give directions: any sum of rows would be an equation for them.
    offsets = np.sqrt(cells.weights)[:, None] * (cells.points - cells.weights @ cells.points)
    steps = (within / between) ** 0.5 * rng.normal(size=(missing, len(cells))) @ offsets
    return np.vstack([cells.points, cells.draw(missing, rng) + steps])


def _uneven_means(samples: Samples, cells: np.ndarray) -> Array:
    """With each weight changed by up to a half, by a factor that all of its cell's rows decide.

    A file may hold two sets of cells. Plain means of two that differ by one row would give it.
    """
    keys = np.random.default_rng(0).random(len(cells))
    factors = 0.5 + 1000 * keys * np.bincount(cells, keys)[cells] % 1
    members = sparse.csr_array((factors * samples.weights, (cells, np.arange(len(cells)))))
    return members @ samples.points / members.sum(axis=1)[:, None]


def _nearest(rows: np.ndarray, centres: Array) -> np.ndarray:
    table = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2]).astype(np.float32)
    return map_blocks(lambda block: (block @ table).argmax(axis=1), rows, len(centres) // 4)

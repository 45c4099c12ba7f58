"""Where the points go: the search for a negative slack, and which points the next program has."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.couplings.descent import descend
from sosot_sdp.couplings.model import CouplingModel, CouplingTask
from sosot_sdp.couplings.programs import CONES, Solved

_NEW_POINTS = 800
_MOST_FOUND = 20_000


class Effort(NamedTuple):
    """A search's fresh points, its descents and their steps; and the most tuples of discrete
    marginals that it tries one by one instead.
    """

    fresh: int
    descents: int
    steps: int
    tuples: int


# Short descents end all around the dips, which holds the next potentials better than their floors.
ROUGH, THOROUGH = Effort(1500, 750, 4, 1_000_000), Effort(100_000, 1500, 40, 2_000_000)


class Found(NamedTuple):
    """(n, D) `places` of low slack; the `least` slack, or 0; and how many points were `tried`,
    which is infinite if all were.
    """

    places: Array
    least: float
    tried: float


@dataclass(frozen=True, eq=False)
class Placer:
    task: CouplingTask
    rng: np.random.Generator

    def first(self, model: CouplingModel, cone: str, coarser: Solved | None) -> Array:
        """Fresh points, and those of the coarser features with their neighbours."""
        count = min(max(3 * model.n_features, _NEW_POINTS // 2), CONES[cone].points // 3)
        if coarser is None:
            return self._fresh(count)
        kept = self._kept(coarser, count)
        return np.vstack([self._fresh(count), kept, self._near(kept, count, 0.3 * model.spacing)])

    def following(self, solved: Solved, found: Found) -> Array:
        """The points that matter, and those found."""
        model, most = solved.program.model, CONES[solved.program.cone].points
        count = min(max(2 * model.n_features, _NEW_POINTS), most // 3)
        cells = np.round(8 * found.places / model.spacing)  # many descents end in the same dip
        new = found.places[np.sort(np.unique(cells, axis=0, return_index=True)[1])[:count]]
        return np.vstack([self._kept(solved, 2 * count), new, self._fresh(count // 10)])

    def search(self, solved: Solved, effort: Effort) -> Found:
        model, arguments = solved.program.model, (solved.dual, solved.program.cost_weight)
        marginals, slack = self.task.marginals.values(), partial(model.slack, *arguments)
        sizes = [len(marginal.rule.points) for marginal in marginals]
        if all(m.is_discrete for m in marginals) and math.prod(sizes) <= effort.tuples:
            rows, tried = np.indices(sizes).reshape(len(sizes), -1), np.inf
            values = model.slack_of_atoms(*arguments, rows.T)
            lowest = np.argsort(values)[:_MOST_FOUND]
            parts = [m.node_places[row[lowest]] for m, row in zip(marginals, rows, strict=True)]
            places, values = np.hstack(parts), values[lowest]
        else:
            # The slack dips between the points that hold mass, so most descents start near those.
            heavy, radius = self._kept(solved, 2 * model.n_features), 0.2 * model.spacing
            count, half = max(effort.descents, 2 * model.n_features) // 3, effort.fresh // 2
            groups = self._fresh(half), self._near(heavy, half, radius)
            starts = [_in_turn(model, group, slack(group))[:count] for group in groups]
            starts.append(self._near(heavy, count, radius))
            places, values = descend(slack, np.vstack(starts), radius, effort.steps, self.rng)
            tried = effort.fresh + 6 * effort.steps * len(places)
        return Found(_in_turn(model, places, values), min(0.0, float(values.min())), tried)

    def _kept(self, solved: Solved, count: int) -> Array:
        """The points with the most weight for their slack. A sum of squares needs them all over."""
        program, dual, columns = solved.program, solved.dual, solved.program.columns
        if program.cone != "inequalities":
            return self.rng.permutation(program.places)[:count]
        slack = program.cost_weight * columns.costs - dual.theta @ columns.psi
        slack -= np.broadcast_to(dual.multipliers, columns.moments.shape[:1]) @ columns.moments
        ratios = np.maximum(slack, 1e-12) / np.maximum(solved.weights * columns.sizes, 1e-30)
        return _in_turn(program.model, program.places, ratios)[:count]

    def _near(self, places: Array, count: int, radius: float) -> Array:
        chosen = np.resize(places, (count, places.shape[1]))
        return np.clip(chosen + radius * self.rng.standard_normal(chosen.shape), 0, 1)

    def _fresh(self, count: int) -> Array:
        """Half are even in the charts, with a few on their faces; half are drawn from the laws."""
        even = self.rng.uniform(-0.02, 1.02, (count - count // 2, self.task.dimension)).clip(0, 1)
        return np.vstack([even, self.task.draw_places(count // 2, self.rng)])


def _in_turn(model: CouplingModel, places: Array, values: Array) -> Array:
    """The places in order: the lowest of each feature first, then the second of each, and so on.

    By value alone, a feature with little mass would be left with no point to hold it.
    """
    lowest = np.argsort(values)[:_MOST_FOUND]
    places, ranks = places[lowest], np.empty((len(model.bases), len(lowest)), int)
    tuples = model.task.tuples(places)
    for rank, (name, basis) in zip(ranks, model.bases.items(), strict=True):
        cells = basis.cells(tuples[name])
        order = np.argsort(cells, kind="stable")
        rank[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return places[np.argsort(ranks.min(axis=0), kind="stable")]

"""A marginal as the coupling needs it: its integrals, its features, and a chart from the unit cube.

Along each axis the chart spends half its length on probability, and half on distance, which it
compresses in the tails. Knots are even in the chart, and the search moves points in it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.couplings.bases import Atoms, Basis, Splines
from sosot_sdp.geometry.distributions.base import Distribution
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.geometry.quadrature import Rule, probit_rule

MAX_DIMENSION = 4
_NODES = {1: 4096, 2: 2**16, 3: 2**17, 4: 2**16}
_CHART_STEPS = 1024  # a power of two, so that the knots of every level lie on them
# A table of fewer rows is the law itself, and one with no more values than this is solved exactly.
_FEWEST_SAMPLED, _MOST_ATOMS = 30, 100
_ROWS_A_FEATURE = 8


@dataclass(frozen=True, eq=False)
class Marginal:
    """A law on the (n, d) points of `rule`, or on the whole box around them.

    Attributes:
        coarse: for a continuous law, a second rule. Its difference shows the error of the first.
        observations: the effective size of a sample; infinite for a law that is known.
    """

    rule: Rule
    coarse: Rule | None = None
    observations: float = np.inf
    box: tuple[Array, Array] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, measure: Measure, name: str) -> "Marginal":
        if (dimension := measure.dimension) > MAX_DIMENSION:
            raise InputError(
                f"{name} has {dimension} columns, and couple takes at most {MAX_DIMENSION} a "
                "marginal. Keep those that the cost uses, or use estimate for a quadratic cost."
            )
        if isinstance(measure, Distribution):
            rules = (measure.fine_rule(_NODES[dimension] // k) for k in (1, 2))
            return cls(next(rules), next(rules), box=measure.bounds())
        if not isinstance(measure, Samples):
            measure = measure.subsample(_NODES[1], np.random.default_rng(0))
        atoms, which = np.unique(measure.points, axis=0, return_inverse=True)
        observations = measure.effective_size if len(measure) >= _FEWEST_SAMPLED else np.inf
        masses = np.bincount(which.ravel(), measure.weights).astype(np.float64)
        return cls(Rule(atoms, masses), None, observations)

    @classmethod
    def of_scipy(cls, law: Any, name: str) -> "Marginal":
        """From a SciPy distribution of one variable, of either kind."""
        if hasattr(law, "xk"):  # rv_discrete(values=...)
            return cls(Rule(np.array(law.xk[law.pk > 0], np.float64)[:, None], law.pk[law.pk > 0]))
        rules = [probit_rule(_NODES[1] // k) for k in (1, 2)]
        try:
            with np.errstate(all="ignore"):
                quantile = law.ppf if hasattr(law, "ppf") else law.icdf
                nodes = [np.asarray(quantile(rule.points), np.float64) for rule in rules]
        except (TypeError, ValueError):
            nodes = [np.empty(0)]
        if nodes[0].shape != rules[0].points.shape or not np.isfinite(nodes[0]).all():
            raise InputError(
                f"{name} has no finite quantiles. Give a SciPy distribution with one valid number "
                "for each parameter, such as stats.norm(0, 1)."
            )
        if hasattr(law, "pmf") and law.pmf(np.median(nodes[0])) > 0:
            atoms = np.unique(nodes[0])
            return cls(Rule(atoms[:, None], np.diff(np.r_[0, law.cdf(atoms[:-1]), 1])))
        fine, coarse = (Rule(x[:, None], r.weights) for x, r in zip(nodes, rules, strict=True))
        return cls(fine, coarse)

    @property
    def dimension(self) -> int:
        return self.rule.points.shape[1]

    @property
    def is_discrete(self) -> bool:
        return self.coarse is None

    def at(self, cube: Array) -> Array:
        """The (n, d) points at these places in the chart, or the atoms nearest to them."""
        if self.is_discrete:
            return self.rule.points[self._tree.query(cube)[1]]
        places = cube * _CHART_STEPS
        steps = np.minimum(places.astype(np.intp), _CHART_STEPS - 1)
        flat, chart = steps + (_CHART_STEPS + 1) * np.arange(self.dimension), self._chart.ravel()
        return chart[flat] + (places - steps) * (chart[flat + 1] - chart[flat])

    @cached_property
    def node_places(self) -> Array:
        """(n, d) the rule's points in the chart."""
        pairs = zip(self.rule.points.T, self._axes, strict=True)
        return np.column_stack([np.interp(x, *axis) for x, axis in pairs])

    def draw_places(self, count: int, rng: np.random.Generator) -> Array:
        """(count, d) places in the chart, drawn from the law."""
        return self.node_places[rng.choice(len(self.node_places), count, p=self.rule.weights)]

    def basis(self, level: int, most: int) -> Basis:
        """Splines with twice the knots at each level, but at most `most` of them; or its atoms."""
        if self.is_discrete and len(self.rule.points) <= _MOST_ATOMS:
            return Atoms(self.rule.points)
        most = int(min(most, max(self.observations / _ROWS_A_FEATURE, 3**self.dimension)))
        for halvings in range(level + {1: 3, 2: 1}.get(self.dimension, 0), -1, -1):
            step = max(_CHART_STEPS >> halvings, 1)
            splines = Splines(tuple(np.unique(axis[::step]) for axis in self._chart))
            if splines.size <= most:
                return splines
        return Splines(splines.breaks, degree=2)

    @cached_property
    def _axes(self) -> list[tuple[Array, Array]]:
        """For each axis, rising values and their places in the chart."""
        axes = []
        for k, column in enumerate(self.rule.points.T):
            ends = [corner[k] for corner in self.box or ()]
            values, which = np.unique(np.r_[column, ends], return_inverse=True)
            masses = np.bincount(which, np.pad(self.rule.weights, (0, len(ends))))
            levels = np.cumsum(masses) - masses / 2
            low, middle, high = np.interp([0.1, 0.5, 0.9], levels, values)
            distances = np.arcsinh((values - middle) / (high - low or np.ptp(values) or 1.0))
            axes.append((values, (_from_0_to_1(levels) + _from_0_to_1(distances)) / 2))
        return axes

    @cached_property
    def _chart(self) -> Array:
        places = np.linspace(0, 1, _CHART_STEPS + 1)
        return np.array([np.interp(places, axis[1], axis[0]) for axis in self._axes])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.node_places)


def _from_0_to_1(rising: Array) -> Array:
    return (rising - rising[0]) / (np.ptp(rising) or 1.0)

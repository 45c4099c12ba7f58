"""From two samples or two distributions to what is fitted: aligned, and split into folds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sosot_sdp.estimation.folds import Aligned, Fold, distinct, make_folds, rule_folds
from sosot_sdp.estimation.options import MOST_DIMENSIONS, Options
from sosot_sdp.estimation.unbalanced import gaussian_part, gaussian_tilt
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.geometry.measures import Measure, Samples

# At effort 1, on each side. They grow with the effort.
_FITTED_ROWS = 100_000  # past which the model's size limits the error, and not the noise
_HELD_ROWS = 12_000  # in all the folds together, which leaves most of a large sample to learn from
_FEWEST_GROUPS = 7.5  # with fewer, folds of whole groups would be too unlike each other
_NODES = (512, 2500, 4096)  # of a quadrature rule in one, two and more dimensions
_CHECK_RULES = 3  # whose largest disagreement stands for the integrals' error
_DIAGNOSTIC_POINTS = 2000
_NORMALITY_ROWS, _NORMALITY_WIDTH = 1000, 0.05  # σ² ÷ d: narrow, so that it sees clusters and edges


class Rules(NamedTuple):
    """Quadrature rules for μ and ν that are not fitted, so that fitting nodes earns nothing.

    `checks` are on the measures' coarsened versions.
    """

    fine: list[Samples]
    checks: list[list[Samples]]


@dataclass(frozen=True, eq=False)
class Sides:
    """The data of one estimate.

    Attributes:
        samples: all the distinct rows as they were given, or draws from the distributions. Their
            weights give both sides one law of any covariates.
        data: what the answer is fitted to. Unbalanced, it is tilted by its Gaussian part.
        folds: none if there are too few rows to split.
        rules: between two distributions, those that value a potential.
        check: the finest of them, aligned.
        fitted: the sides whose potential to fit. The other's is its c-transform.
        grouped: a side's rows in their groups, where those are not kept whole in `samples`.
    """

    samples: list[Samples]
    data: Aligned
    folds: list[Fold]
    rules: Rules | None = None
    check: Aligned | None = None
    fitted: tuple[int, ...] = (0,)
    grouped: tuple[Samples | None, ...] = (None, None)

    def seen_from(self, side: int) -> "Sides":
        """With that side first in all that a selection reads."""
        if not side:
            return self
        folds, check = [fold.swapped() for fold in self.folds], self.check and self.check.swapped()
        return replace(self, data=self.data.swapped(), folds=folds, check=check)

    @property
    def can_fit(self) -> bool:
        """Whether there can be more to the answer than the Gaussian map."""
        return bool(self.folds) and self.data.moving <= MOST_DIMENSIONS

    @property
    def gaussian_loss(self) -> float:
        """The held-out J of each fold's own Gaussian map, less that of all the rows; aligned."""
        return sum(
            float(
                side.weights
                @ held.alignment.gaussian_potential(k, held.alignment.restore(k, side.points))
            )
            for _, held, _ in self.folds
            for k, side in enumerate(held.sides)
        ) / len(self.folds)


def align_and_split(mu: Measure, nu: Measure, options: Options) -> Sides:
    rng = np.random.default_rng(options.seed)
    if isinstance(mu, Samples) and isinstance(nu, Samples):
        samples, grouped = zip(*map(_distinct_rows, (mu, nu)), strict=True)
        sides = _of_samples(list(samples), options, rng)
        weighted = sides.data.alignment.overlapping
        return replace(sides, grouped=(*(g and weighted(k, g) for k, g in enumerate(grouped)),))
    return _of_distributions([mu, nu], options, rng)


def _distinct_rows(samples: Samples) -> tuple[Samples, Samples | None]:
    """What to fit, and the grouped rows if only the interval can take their groups into account."""
    plain = distinct(samples.grouped(None))
    if samples.groups is None:
        return plain, None
    grouped = distinct(samples)
    if len(np.unique(samples.groups)) == len(grouped) == len(plain):  # a group is one point
        return grouped.grouped(None), None
    is_discrete = len(grouped) > 2 * len(plain)  # then every fold holds the same few points anyway
    return (
        (plain, grouped) if is_discrete or grouped.group_count < _FEWEST_GROUPS else (grouped, None)
    )


def _of_samples(samples: list[Samples], options: Options, rng: np.random.Generator) -> Sides:
    spreads = [np.trace(side.moments()[1]) for side in samples]
    narrower = int(spreads[1] < spreads[0] and not options.needs_source)
    if options.unbalanced:
        alignment = gaussian_part(samples, options.unbalanced)
        tilted = gaussian_tilt(samples, alignment)[1]
    elif options.levels:
        alignment = ConditionalAlignment.given(samples, options.levels, options.cost)
        samples = tilted = [alignment.overlapping(k, side) for k, side in enumerate(samples)]
    else:
        alignment = Alignment.between(*samples, cost=options.cost, fitted=[narrower])
        tilted = samples
    fitted, held = (max(200, round(rows * options.effort)) for rows in (_FITTED_ROWS, _HELD_ROWS))
    thinned = [side.thinned(fitted, np.random.default_rng(options.seed)) for side in tilted]
    data = Aligned.of(thinned, alignment, options.seed)
    if min(map(len, samples)) < 2 * options.fold_count:
        return Sides(samples, data, [])
    count = options.fold_count
    # Where each fold trains on most of the rows anyway, a third would only repeat the others.
    if (rows := min(map(len, data.sides))) > 3 * held:
        count = 2
    if all(f.is_learned or data.moving > f.most_dimensions for f in options.families):
        # A learned family has few weights, and they need fewer held rows.
        held = min(held, max(held // 4, rows // 2))
    # Where mass may be dropped, the samples do not show the shapes that the map joins.
    first = 0 if options.needs_source or options.unbalanced else _nearer_to_normal(data)
    first = first if alignment.is_quadratic else narrower
    return Sides(samples, data, make_folds(data, count, held, rng, first), fitted=(first,))


def _nearer_to_normal(data: Aligned) -> int:
    """That side, by the statistic of Henze and Zirkler: a kernel distance to the normal law.

    Convex features follow a map that tears a cloud apart better than one that joins its pieces.
    A rule from the data also gives two samples one fit, whichever of them is the source.
    """
    ranks, dimension = data.alignment.ranks, len(data.axes)
    if ranks[0] != ranks[1] or not dimension:  # only the fuller side has a map
        return int(ranks[1] > ranks[0])
    width, distances = _NORMALITY_WIDTH * dimension, []
    for side in data.sides:
        along = side.points @ data.axes.T
        whitened = side.moved(along / np.sqrt(side.weights @ along**2))
        some = whitened.thinned(_NORMALITY_ROWS, np.random.default_rng(data.seed))
        z, weights, squares = some.points, some.weights, np.sum(some.points**2, axis=1)
        kernel = np.exp((z @ z.T - squares / 2 - squares[:, None] / 2) / width)
        alone = 1 / some.effective_size  # a row's kernel with itself says nothing of the law
        own = (weights @ kernel @ weights - alone) / max(1 - alone, 1e-12)
        cross = weights @ np.exp(-squares / (2 + 2 * width)) * (1 + 1 / width) ** (-dimension / 2)
        distances.append(own - 2 * cross)
    return int(distances[1] < distances[0] - 1e-9 * abs(distances[0]))


def _of_distributions(measures: list[Measure], options: Options, rng: np.random.Generator) -> Sides:
    """Alignment does not keep a box a box, so they enter as quadrature nodes."""
    count = max(256, round(_NODES[min(measures[0].dimension, 3) - 1] * options.effort))

    def rule(sides: list[Measure], share: float) -> list[Samples]:
        return [side.quadrature(round(share * count), rng) for side in sides]

    fine, coarsened = rule(measures, 4), [measure.coarsened() for measure in measures]
    rules = Rules(fine, [rule(coarsened, 1.1 + k / 2) for k in range(_CHECK_RULES)])
    alignment = Alignment.between(*fine, cost=options.cost, fitted=(0, 1))
    first, second = (
        Aligned.of(
            [distinct(r).observed(np.inf) for r in rule(measures, s)], alignment, options.seed
        )
        for s in (1.0, 0.7)
    )
    draws = [distinct(measure.subsample(_DIAGNOSTIC_POINTS, rng)) for measure in measures]
    check = Aligned.of([r.observed(np.inf) for r in fine], alignment, options.seed)
    return Sides(draws, first, rule_folds(first, second), rules, check, (0, 1))

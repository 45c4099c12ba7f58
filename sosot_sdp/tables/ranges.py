"""From two inputs and their fitted potentials to the `limits` and `marginals` of a schema."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosot_sdp._support.frames import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.geometry.sliced import sliced_w2
from sosot_sdp.geometry.unbalanced import tilt
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.tables.corrections import Corrections
from sosot_sdp.tables.marginals import Marginals
from sosot_sdp.tables.quantiles import (
    box_before,
    find_marginals,
    is_lumpy,
    kept_monotone,
    with_functions,
)
from sosot_sdp.tables.reader import Input
from sosot_sdp.tables.schema import Schema
from sosot_sdp.tables.support import Sample, find_reach

_ENTRIES, _FEWEST_ROWS = 10**7, 500  # of a side, in which its support is looked for
_MAPPED_ROWS = 20_000  # whose images place the quantiles, to a third of a percent
_MAPPED_ENTRIES = 640_000  # which limits those in many columns
_PROBE_ENTRIES = 2000  # points × d at which the finished map is checked to be monotone


class Ranges:
    """Finds where the two sides lie before a fit, and what its map lacks after it.

    Each of `sides` is an input and its extreme rows. Two distributions have only `bounds`.

    Attributes:
        schema: the one that was given, with the limits that are known before the fit.
    """

    def __init__(
        self,
        schema: Schema,
        sides: Sequence[tuple[Input, np.ndarray]],
        bounds: Array,
        *,
        keep_support: bool,
        is_convex: bool,
    ) -> None:
        self.schema, self._is_convex = schema, is_convex
        self._reach = _unbounded(schema.reduced.dimension)
        for k, (each, extreme) in enumerate(sides):
            shown = each.samples.points if schema.components else each.points
            self._reach[k] = find_reach(np.delete(shown, extreme, axis=0))
        self._samples = [_ordinary(*side) for side in sides] if keep_support else []
        self._supports = [
            find_marginals(self._columns(own), self._columns(other), box)
            for own, other, box in zip(
                self._samples,
                self._samples[::-1],
                (_unbounded(len(bounds.T))[0], bounds),
                strict=False,
            )
        ]
        if self._supports:
            self.schema = self._holding(self._supports)
        elif sides or np.isfinite(bounds).any():
            boxes = _unbounded(schema.reduced.dimension)
            boxes[1] = boxes[1] if schema.components else bounds
            self.schema = replace(schema, limits=Limits(boxes, self._reach, is_convex))

    def fitted(self, potentials: DualPotentials) -> tuple[Schema, float | None]:
        """The whole schema, and the sliced W₂ that its map leaves, if the marginals change that."""
        if not self._supports:
            return self.schema, None
        schema, supports, ranks = self.schema, [*self._supports], potentials.alignment.ranks
        if ranks[0] != ranks[1] and not schema.components:
            # Across the flatter cloud the map is as steep as rounding makes it, so it is held near.
            fuller = int(ranks[1] > ranks[0])
            near = np.array([[3, 1], [1, 3]]) / 4 @ self._reach[fuller]
            supports[fuller] = replace(supports[fuller], box=near.clip(*supports[fuller].box))
        source, target = supports
        mu, nu = (self._marginal(potentials, k) for k in (0, 1))
        x, y = self._columns(mu), self._columns(nu)

        def encoded(rows: Array, beside: Samples) -> Array:
            return np.hstack([schema.encode(rows), beside.points[:, schema.dimension :]])

        def free(side: int, rows: Array) -> Array:
            moved = potentials.move(side, encoded(rows, (mu, nu)[side]))
            return schema.decode(moved[:, : schema.reduced.dimension], rows)

        # Outside the components, a continuous column is neither compared nor moved.
        images, fixed = free(0, x.points), [list[int](), list[int]()]
        if (
            isinstance(alignment := potentials.alignment, ConditionalAlignment)
            and not schema.components
        ):
            fixed = [np.flatnonzero(own).tolist() for own in alignment.determined]
        target = with_functions(
            target, y, x, images, continuous=not schema.components, fixed=fixed[1]
        )
        if not schema.components and potentials.alignment.is_quadratic:
            rows = slice(None, None, -(-len(images) * schema.dimension // _PROBE_ENTRIES))
            probes = encoded(x.points, mu)[rows]
            target = kept_monotone(target, images[rows], lambda: potentials.jacobian(0, probes))
        if schema.covariates and not schema.components:
            spread = np.hstack([target.untied(images, x.points), mu.points[:, schema.dimension :]])
            moved, levels = mu.moved(spread), schema.covariates.levels
            atoms = [k for k, own in target.functions.items() if (np.diff(own[1]) == 0).any()]
            found = Corrections.fitted(moved, nu, levels, fixed[1], atoms)
            target = replace(target, corrections=found)
        # The inverse undoes a continuous column's function, and so needs none of its own there.
        if any(is_lumpy(side.column(k)) for k in range(schema.dimension) for side in (x, y)):
            back = free(1, target.undone(nu.points))
            source = with_functions(source, x, y, back, continuous=False, fixed=fixed[0])
        distance = None
        if target.functions or target.corrections:
            moved = mu.moved(schema.encode(target.finished(images, mu.points)))
            distance = sliced_w2(moved, nu.moved(schema.encode(y.points)))
        return self._holding([source, target]), distance

    def _marginal(self, potentials: DualPotentials, side: int) -> Samples:
        """Some of that side's rows, with the plan's weights."""
        count = min(_MAPPED_ROWS, _MAPPED_ENTRIES // self.schema.reduced.dimension)
        samples = self._samples[side].thinned(max(_FEWEST_ROWS, count), np.random.default_rng(0))
        if unbalanced := potentials.alignment.unbalanced:
            values = potentials.for_means(0.0).potential(side, self.schema.encode(samples.points))
            return samples.reweighted(tilt(samples.weights, values, unbalanced.rho)[1])
        return potentials.alignment.overlapping(side, samples)

    def _columns(self, samples: Samples) -> Sample:
        """Without any covariates."""
        return Sample.of(samples.moved(samples.points[:, : self.schema.dimension]))

    def _holding(self, marginals: Sequence[Marginals]) -> Schema:
        """With those, and with the limits that the potentials' map can keep before them."""
        dimension = self.schema.reduced.dimension
        limits = Limits(_unbounded(dimension), self._reach, self._is_convex)
        if not self.schema.components:
            identity, orders = np.eye(dimension), []
            for each in marginals:
                a, b = each.orders[~np.isin(each.orders, list(each.functions)).any(axis=1)].T
                orders.append(identity[b] - identity[a])
            boxes = np.array([*map(box_before, marginals)])
            limits = replace(limits, boxes=boxes, orders=tuple(orders))
        return replace(self.schema, limits=limits, marginals=(marginals[0], marginals[1]))


def _unbounded(dimension: int) -> Array:
    return np.array([[[-np.inf], [np.inf]]] * 2) * np.ones(dimension)


def _ordinary(given: Input, extreme: np.ndarray) -> Samples:
    """Its rows in the user's columns and any covariates, but for the extreme ones.

    A wide table gives only some. They are sorted, so that their order does not choose which.
    """
    samples = given.samples
    rows = np.delete(np.arange(len(samples)), extreme)
    rows = rows[np.argsort(np.sum(samples.points**2, axis=1)[rows], kind="stable")]
    count = max(_FEWEST_ROWS, _ENTRIES // given.points.shape[1])
    kept, weights = priority_sample(samples.weights[rows], count, np.random.default_rng(0))
    observations = np.broadcast_to(samples.observations, len(samples))[rows[kept]]
    points = dense(given.points[rows[kept]], "the points")
    if given.given is not None:
        points = np.hstack([points, given.given[rows[kept]]])
    some = Samples(points, weights)
    return some.observed(observations, is_counted=samples.is_counted)

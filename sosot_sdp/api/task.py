"""One fit across the boundary: from two inputs to the core's arguments, and from its result back.

The core runs between the two, here or in another process.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import AccuracyWarning, Warnings
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.solution import Solution
from sosot_sdp.estimation import (
    CostEstimate,
    DenseTask,
    Estimate,
    Options,
    Winsorized,
    distance_warnings,
    extreme_warnings,
    winsorize,
    winsorize_by_label,
    with_extremes,
)
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.sdp.solution import SdpSolution
from sosot_sdp.storage.disclosure import are_rows, lone_axis
from sosot_sdp.tables.bounds import Bounds, checked_bounds
from sosot_sdp.tables.ranges import Ranges
from sosot_sdp.tables.reader import Input, unit_notes
from sosot_sdp.tables.schema import Schema

_SHARE_ROWS = 1000  # whose moves share the cost among wide data's columns, to a few percent
_SEARCH_COLUMNS = (
    *("rows", "folds", "stage", "shape", "kernel", "joint_kernel"),
    *("lambda1", "lambda2", "fill", "max_rank", "nystrom"),
    *("train", "held_out", "gain", "gain_error", "fitted", "chosen"),
)


class Task:
    """A source and a target, with their extreme rows pulled in and their supports found."""

    @one_thread()
    def __init__(
        self, schema: Schema, x: Input, y: Input, options: Options, bounds: Bounds | None = None
    ) -> None:
        self._inputs = x, y
        # The rows as the user sees them: in their own units, or along the components.
        self._shown = [each.samples.points if schema.components else each.points for each in (x, y)]
        # Between two distributions there are no rows, and so none of these.
        levels = schema.covariates.levels if schema.covariates else ()
        self._sides = [_winsorized(e, levels) for e in (x, y) if isinstance(e.measure, Samples)]
        self._is_priced = not (options.unbalanced or levels)
        uses_blocks = options.uses_blocks(schema.reduced.dimension)
        # Otherwise a limit is no fixed plane for a convex potential, and images are only clipped.
        is_convex = uses_blocks and options.is_quadratic(schema.dimension) and not levels
        self._schema = schema
        self._ranges = Ranges(
            schema,
            [(each, side.rows) for each, side in zip((x, y), self._sides, strict=False)],
            checked_bounds(bounds, schema),
            keep_support=options.keep_support and uses_blocks and options.constrain is None,
            is_convex=is_convex,
        )
        limits = self._ranges.schema.encoded_limits
        self._options = replace(
            options, limits=limits, is_bounded=bounds is not None, levels=levels
        )

    @property
    def arguments(self) -> tuple[Measure, Measure, Options]:
        """For `estimate_transport`."""
        if self._sides:
            mu, nu = (
                e.with_given(s.samples) for e, s in zip(self._inputs, self._sides, strict=True)
            )
            return mu, nu, self._options
        return self._inputs[0].measure, self._inputs[1].measure, self._options

    @one_thread()
    def finish(
        self, found: Estimate, notes: Sequence[str] = (), doubts: Sequence[str] = ()
    ) -> tuple[Fit, Warnings]:
        """The fit, and its warnings for the caller to give. `notes` and `doubts` come first."""
        (x, y), cost = self._inputs, found.cost
        schema, distance = self._ranges.fitted(found.potentials)
        diagnostics = found.diagnostics
        if distance is not None:
            diagnostics = replace(diagnostics, distance_after=distance)
        if self._is_priced:
            cost = with_extremes(cost, found.valued, self._sides)
        if self._sides and (self._options.cost == SQUARED_EUCLIDEAN or schema.scales is not None):
            notes = (*notes, *unit_notes(schema, [side.samples for side in self._sides]))
        doubts = (*doubts, *self._extreme_warnings(cost))
        if schema.covariates and x.given is not None and y.given is not None:
            doubts += (*schema.covariates.lone_warnings(x.given, y.given),)
        last = distance_warnings(diagnostics, found.potentials.alignment, self._options)
        warnings: Warnings = [(text, AccuracyWarning) for text in doubts]
        warnings += [*found.warnings, *((text, AccuracyWarning) for text in last)]
        dense = Solution.of(found.dense) if isinstance(found.dense, SdpSolution) else found.dense
        answer = found.block or dense
        size = found.dense.effective_size if isinstance(found.dense, DenseTask) else np.inf
        pins_a_row = found.pinned is not None and are_rows(found.pinned, x.with_given())
        fit = Fit(
            schema=schema,
            potentials=found.potentials,
            estimate=cost,
            stage=found.stage,
            method=found.method,
            verified=not isinstance(answer, SdpSolution) or answer.verified,
            sizes=found.sizes,
            sampled=(x.rows is not None, y.rows is not None),
            choice=found.choice,
            column_shares=self._column_shares(found),
            warnings=tuple(text for text, _ in warnings),
            notes=(*notes, *found.notes),
            target=y.as_target,
            block_solution=Solution.of(found.block, schema.reduced, size) if found.block else None,
            dense=dense,
            settings=found.settings,
            search=pd.DataFrame(found.search, columns=list(_SEARCH_COLUMNS)),
            diagnostics=diagnostics,
            seed=self._options.seed,
            lone_axis=lone_axis([x.samples, y.samples]) if schema.components else None,
            pins_a_row=pins_a_row,
        )
        return fit, warnings

    def _extreme_warnings(self, cost: CostEstimate) -> Iterator[str]:
        def describe(side: int, index: pd.Index, row: int, k: int) -> str:
            value, column = self._shown[side][row, k], self._schema.reduced.labels[k]
            return f"row {index[row]} ({value:.6g} in column {column!r})"

        for side, (name, given) in enumerate(zip("xy", self._inputs, strict=True)):
            if given.rows:
                entry = partial(describe, side, given.rows.index[given.rows.kept])
                yield from extreme_warnings(
                    self._sides[side], name, cost, entry, is_priced=self._is_priced
                )

    def _column_shares(self, found: Estimate) -> Array:
        """(d,) each of the user's columns' share of the squared distance that the map moves."""
        if components := self._schema.components:
            some = self._inputs[0].with_given().subsample(_SHARE_ROWS, np.random.default_rng(0))
            moves = found.potentials.move(0, some.points, self._options.limits) - some.points
            moves = moves[:, : len(components.axes)]
            squares = (moves.T * some.weights) @ moves
            costs = np.sum(components.axes * (squares @ components.axes), axis=0).clip(0)
        else:
            costs = np.array(found.diagnostics.displacements)
            if self._is_priced:
                costs += sum(side.displacements for side in self._sides)
        return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))


def _winsorized(each: Input, levels: Sequence[int]) -> Winsorized:
    if not each.rows:  # draws from a distribution
        return Winsorized(each.samples, each.samples)
    if each.given is None or not any(levels):
        return winsorize(each.samples)
    return winsorize_by_label(each.samples, each.given[:, np.flatnonzero(levels)])

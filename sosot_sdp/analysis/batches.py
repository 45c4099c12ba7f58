"""`align` and `barycenter`: map many samples onto one of them, or onto their barycentre."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sosot_sdp._support.errors import AccuracyWarning, InputError, UnverifiedWarning, warn
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.validation import Array, as_floats, as_weights
from sosot_sdp.analysis.composition import (
    FEWEST_ROWS,
    by_labels,
    by_transport,
    completed,
    unmatched,
)
from sosot_sdp.analysis.pairs import Fitter, Pair
from sosot_sdp.api.batches import BatchMaps
from sosot_sdp.api.estimate import checked_options
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.model import Model
from sosot_sdp.backends import Backend
from sosot_sdp.estimation import CostEstimate
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.jobs.dispatch import chosen_executor
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.tables.groups import ByGroup, Groups, read_groups
from sosot_sdp.tables.reader import Data, Input, Reading, unit_notes
from sosot_sdp.tables.schema import Schema

_MOST_UNMATCHED = 0.5  # beyond it, the map rests on the smaller part of a sample
_STEPS = 2  # a third would move the points by less than the maps' own error
_CHECKED_ROWS = 300
_UNSETTLED = 0.1  # of the mean cost: a further step that would gain this much is warned of


def align(
    batches: Groups,
    reference: Hashable = None,
    labels: str | Mapping[Any, Any] | Sequence[Any] | None = None,
    same_composition: bool = False,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    row_weights: ByGroup = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    backend: str | Backend = "ipm",
    seed: int = 0,
    effort: float = 1.0,
    refine: bool = True,
    keep_support: bool = True,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> BatchMaps:
    """Map each batch onto a reference, removing the batch effect and keeping its composition.

    Args:
        batches: (n, d) samples in a dict by name or in a list, or one table or AnnData
            to split `by` a column.
        reference: a batch's name. With None, all are mapped onto their barycentre.
        labels: each row's kind: a column's name, or (n,) labels for each batch, in a dict or a
            list. A row or a batch may have None. A map matches the kinds where both sides have any.
        same_composition: the batches sample one population, so every difference is removed.
        columns, layer, obsm, components: as in `estimate`. All the batches share the components.
        row_weights: the name of the column of weights, or a dict of (n,) weights by batch.
        standardize, drop_incomplete, counts, backend, seed, effort, refine: as in `pairwise`.
        executor, scheduler, progress: likewise.
        keep_support: as in `estimate`.

    Returns:
        The map of each batch. In their warnings, x is the batch and y its target.

    Raises:
        InputError: the samples or an argument cannot be used.
        BackendUnavailableError, BackendError: the backend is missing, or broke down on a batch.
    """
    if labels is not None and same_composition:
        raise InputError("labels set the composition, so leave out same_composition=True.")
    options = checked_options(backend, seed, effort, refine, keep_support)
    reading = Reading(columns, layer, obsm, components, standardize, drop_incomplete, counts)
    data = read_groups(batches, by, reading, row_weights, labels)
    inputs, notes, warnings = data.inputs, list(data.notes), list(data.warnings)
    if reference is not None and not (isinstance(reference, Hashable) and reference in inputs):
        raise InputError(f"reference is {reference!r:.60}; name one of the batches {list(inputs)}.")
    known = {n: completed(i.samples, i.labels) for n, i in inputs.items() if i.labels is not None}
    if labels is not None and (bare := [name for name in inputs if name not in known]):
        notes.append(f"{bare} have no labels, so their maps do not use any.")
    pivot = _largest(inputs, known or inputs) if reference is None else reference

    def matched(name: Hashable) -> Pair:
        """The batch and the pivot, with weights that give them one composition."""
        sides = inputs[name].samples, inputs[pivot].samples
        if {name, pivot} <= known.keys():
            sides = by_labels(sides, (known[name], known[pivot]), (repr(name), repr(pivot)))
        elif name != pivot and not same_composition:
            if min(side.effective_size for side in sides) < FEWEST_ROWS:
                warnings.append(
                    f"Batch {name!r} or its target has under {FEWEST_ROWS} rows, too few to tell "
                    "composition from a batch effect. Every difference was removed; give labels."
                )
            sides = by_transport(*sides, options.seed)
        return replace(inputs[name], measure=sides[0]), replace(inputs[pivot], measure=sides[1])

    with chosen_executor(executor, scheduler) as pool, progress_bar(progress) as begin:
        begin("matching the composition", 0.0)
        # Those with labels come first, so that a faulty label is refused at once.
        found = {name: matched(name) for name in sorted(inputs, key=lambda n: n not in known)}
        pairs = {name: found[name] for name in inputs}
        others = {name: pair for name, pair in pairs.items() if name != pivot}
        notes += unit_notes(data.schema, [side.samples for side in next(iter(others.values()))])
        data = replace(data, notes=tuple(notes), warnings=tuple(warnings))
        fit = Fitter(data.schema, options, pool, begin, len(others))
        if reference is None:
            return _onto_barycentre(data, pairs, pivot, _shares(None, list(inputs)), fit)
        fits = fit("fitting the maps", others)
    # `transfer` votes by the reference's own weights, and not by those that matched a batch.
    target = inputs[pivot].as_target
    models = {
        name: replace(fits[name], target=target) if name in fits else _identity(data.schema, own)
        for name, own in inputs.items()
    }
    return _result(data, pairs, pivot, fits=models, reference=pivot)


def barycenter(
    samples: Groups,
    weights: Sequence[float] | Mapping[Any, float] | Array | None = None,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    row_weights: ByGroup = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    backend: str | Backend = "ipm",
    seed: int = 0,
    effort: float = 1.0,
    refine: bool = True,
    keep_support: bool = True,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> BatchMaps:
    """The distribution of least weighted mean cost to the samples, and the map from each onto it.

    `weights` are the k samples' shares, on any scale, and equal by default. The rest is as in
    `align`, errors too. The result's `points` are as many as the largest sample's.
    """
    options = checked_options(backend, seed, effort, refine, keep_support)
    reading = Reading(columns, layer, obsm, components, standardize, drop_incomplete, counts)
    data = read_groups(samples, by, reading, row_weights)
    inputs, shares = data.inputs, _shares(weights, list(data.inputs))
    notes = unit_notes(data.schema, [each.samples for each in inputs.values()])
    data = replace(data, notes=(*data.notes, *notes))
    pivot = _largest(inputs, [name for name in inputs if shares[name]])
    pairs = {name: (own, inputs[pivot]) for name, own in inputs.items()}
    with chosen_executor(executor, scheduler) as pool, progress_bar(progress) as begin:
        fit = Fitter(data.schema, options, pool, begin)
        return _onto_barycentre(data, pairs, pivot, shares, fit)


def _onto_barycentre(
    data: Data,
    pairs: Mapping[Hashable, Pair],
    pivot: Hashable,
    shares: Mapping[Hashable, float],
    fit: Fitter,
) -> BatchMaps:
    """By the fixed-point iteration of Álvarez-Esteban et al. (2016).

    Its points start as the pivot's rows. A step moves each to the weighted mean of its images in
    all the samples. One step is exact for two samples, and for any number of product laws. Each
    pair is a sample, and the pivot with the weights that match it.
    """
    centre, used = data.inputs[pivot], [name for name in pairs if shares[name]]
    steps = _STEPS if len(used) > 2 else 1
    fit.total = steps * len(used) - 1 + len(pairs)

    def centre_for(name: Hashable) -> Input:
        return replace(centre, measure=pairs[name][1].samples.moved(centre.samples.points))

    def mean_move(fits: Mapping[Hashable, Fit], move: Callable[[Fit], Array], points: Array) -> Any:
        return sum(shares[name] * (move(each) - points) for name, each in fits.items())

    for step in range(steps):
        back = {name: (centre_for(name), pairs[name][0]) for name in used if step or name != pivot}
        fits, points = fit(f"barycentre, step {step + 1} of {steps}", back), centre.samples.points
        moves = mean_move(fits, partial(_images, points=points), points)
        centre = centre.moved(points + moves, data.schema)
    fits = fit(
        "fitting the maps", {name: (own, centre_for(name)) for name, (own, _) in pairs.items()}
    )

    some = centre.samples.thinned(_CHECKED_ROWS, np.random.default_rng(0))
    moves = mean_move(fits, lambda each: each.potentials.move(1, some.points), some.points)
    squares = np.sum(moves**2, axis=1)
    # No map is fitted to an extreme row, which has a warning of its own.
    gain = float(some.weights @ squares.clip(None, np.quantile(squares, 0.98))) / 2
    cost = sum(shares[name] * fits[name].interval[1] for name in used)
    warning = (
        f"The barycentre has not settled: another step could lower its mean cost of {cost:.3g} by "
        f"{gain:.3g}. Try a higher effort, or more rows."
    )
    data = replace(
        data,
        notes=(
            *data.notes,
            f"The barycentre's points are moved rows of {pivot!r}, in their order.",
        ),
        warnings=data.warnings + (warning,) * (gain > _UNSETTLED * cost + 1e-12),
    )
    sample = {"points": centre.points, "point_weights": centre.samples.weights}
    return _result(data, pairs, pivot, fits=fits, weights=np.array([*shares.values()]), **sample)


def _images(fit: Fit, points: Array) -> Array:
    """On the target's support, of (n, k) points in the core's coordinates, and in those."""
    if (schema := fit.schema).components:
        return fit.potentials.move(0, points)
    return schema.encode(schema.move(fit.potentials, 0, points * schema.units))


def _shares(weights: Any, names: Sequence[Hashable]) -> dict[Hashable, float]:
    """Shares that sum to one, from None, a list, or a dict or Series by name."""
    if hasattr(weights, "keys"):
        if set(weights.keys()) != set(names):
            raise InputError(f"weights must have one number for each of {list(names)}.")
        weights = [weights[name] for name in names]
    if weights is not None and as_floats(weights, "weights").shape != (len(names),):
        raise InputError(f"weights (--shares) must be {len(names)} numbers, one for each sample.")
    return dict(zip(names, as_weights(weights, len(names), "weights").tolist(), strict=True))


def _largest(inputs: Mapping[Hashable, Input], among: Iterable[Hashable]) -> Hashable:
    return max(among, key=lambda name: inputs[name].samples.effective_size)


def _identity(schema: Schema, reference: Input) -> Model:
    samples, zero = reference.samples, Potential.zero(schema.reduced.dimension)
    if not schema.components:  # dividing and multiplying again would round its rows
        schema, samples = replace(schema, scales=None), samples.moved(reference.points.copy())
    return Model(
        schema=schema,
        potentials=DualPotentials(Alignment.identity(samples.dimension), (zero, zero)),
        estimate=CostEstimate(0.0, 0.0, 0.0, 0.0, (0.0, 0.0), 0.0),
        stage="gaussian",
        method="the identity: this is the reference",
        verified=True,
        sizes=(len(samples), len(samples)),
        column_shares=np.full(schema.dimension, 1 / schema.dimension),
        target=replace(reference, measure=samples).as_target,
    )


def _result(
    data: Data,
    pairs: Mapping[Hashable, Pair],
    pivot: Hashable,
    fits: Mapping[Hashable, Model],
    **fields: Any,
) -> BatchMaps:
    """With each fit's warnings, which it also gives."""
    found, shares = [(text, True) for text in data.warnings], []
    for name, (own, other) in pairs.items():
        left = (
            unmatched(data.inputs[name].samples, own.samples),
            unmatched(data.inputs[pivot].samples, other.samples),
        )
        shares.append(left)
        texts = list(fits[name].warnings)
        if max(left) > _MOST_UNMATCHED:
            texts.append(
                f"{left[0]:.0%} of it and {left[1]:.0%} of its target found no partner, so the map "
                "rests on few rows. Check that they hold the same kinds, or give labels."
            )
        found += [(f"Batch {name!r}: {text}", fits[name].verified) for text in texts]
    for text, is_verified in found:
        warn(text, AccuracyWarning if is_verified else UnverifiedWarning)
    warnings = tuple(text for text, _ in found)
    return BatchMaps(
        fits=fits, unmatched=np.array(shares), notes=data.notes, warnings=warnings, **fields
    )

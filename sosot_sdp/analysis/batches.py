"""`align` and `barycenter`: map many samples onto one of them, or onto their barycentre."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from sosot_sdp._support.errors import AccuracyWarning, InputError, UnverifiedWarning, warn
from sosot_sdp._support.frames import dense
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array, as_floats, as_weights
from sosot_sdp.analysis.barycentre import find_centre, ranked, unsettled
from sosot_sdp.analysis.composition import Batch, Composition, matched
from sosot_sdp.analysis.pairs import Fitter
from sosot_sdp.api.batches import BatchMaps
from sosot_sdp.api.estimate import checked_options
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

_MOST_UNMATCHED = 0.75  # of a batch, beyond which its correction rests on a small part of it
_STEPS = 2  # a third would move the points by less than the maps' own error


def align(
    batches: Groups,
    reference: Hashable = None,
    labels: str | Mapping[Any, Any] | Sequence[Any] | None = None,
    same_composition: bool = False,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    given: Iterable[Hashable] | Hashable = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    row_weights: ByGroup = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    groups: ByGroup = None,
    independent: bool = False,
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
            list. A row or a batch may have None, and a label need not be in every batch.
        same_composition: the batches sample one population, so every difference is removed.
        columns, layer, obsm, components: as in `estimate`. All the batches share the components.
        given: likewise. Rows are then aligned to the rows of the same covariates, such as a dose.
        row_weights: the name of the column of weights, or a dict of (n,) weights by batch.
        standardize, drop_incomplete, counts, groups, independent: as in `pairwise`.
        backend, seed, effort, refine, executor, scheduler, progress: likewise.
        keep_support: as in `estimate`.

    Returns:
        The map of each batch. In their warnings, x is the batch and y its target.

    Raises:
        InputError: the samples or an argument cannot be used.
        BackendUnavailableError, BackendError: the backend is missing, or broke down on a batch.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.random.default_rng(0).normal(size=(200, 2))
        >>> maps = sosot.align({"a": x, "b": x + 3}, "a", same_composition=True, effort=0.25)
        >>> maps.transport("b", [4.0, 5.0]).round(6)
        array([1., 2.])
    """
    if labels is not None and same_composition:
        raise InputError("labels set the composition, so leave out same_composition=True.")
    options = checked_options(backend, seed, effort, refine, keep_support)
    reading = Reading(
        columns, layer, obsm, components, standardize, drop_incomplete, counts, independent, given
    )
    data = read_groups(batches, by, reading, row_weights, labels, groups)
    inputs = data.inputs
    if reference is not None and not (isinstance(reference, Hashable) and reference in inputs):
        raise InputError(f"reference is {reference!r:.60}; name one of the batches {list(inputs)}.")
    labelled = {name: each for name, each in inputs.items() if each.labels is not None}
    pivot = ranked(labelled or inputs)[0] if reference is None else reference
    others = [name for name in inputs if name != pivot]

    with (
        chosen_executor(executor, scheduler) as pool,
        progress_bar(progress) as begin,
        one_thread(),
    ):
        begin("matching the kinds", 0.0)
        kinds = Composition(data, pivot, options.seed, is_one_kind=same_composition)
        alike = [name for name in others if kinds.are_alike(name, pivot)]
        unmatched = [kinds.unmatched(name, pivot) for name in inputs]
        fit = Fitter(data.schema, options, pool, begin, len(others))
        if reference is None:
            full = {name: kinds.completed(name, *inputs) for name in inputs}
            shares, is_still = _shares(None, list(inputs)), alike == others
            fit.total += len(inputs)
            centre = (
                full[pivot]
                if is_still
                else find_centre(full, shares, pivot, 1, fit, is_weighted=_is_weighted(data))
            )
            pairs = {name: matched(own, centre) for name, own in full.items()}
            alike, fields = list(inputs) * is_still, _centre_fields(centre, shares)
        else:
            pairs = {
                n: matched(kinds.completed(n, pivot), kinds.completed(pivot, n)) for n in others
            }
            fields = {"reference": pivot}
        # A map between two samples of one law would only add their noise.
        pairs |= {name: (pairs[name][0],) * 2 for name in alike}
        fits = fit("fitting the maps", pairs)

    notes = [*kinds.notes, *unit_notes(data.schema, [side.samples for side in pairs[others[0]]])]
    if alike:
        notes.append(
            f"{alike} cannot be told from {pivot!r} within their kinds, so they stay as they are."
        )
    # A fit counts and votes by the real rows, and not by those that were weighted or borrowed.
    target = centre.input if reference is None else inputs[pivot]
    models = {
        name: replace(
            fits[name], target=target.as_target, sizes=(len(own.samples), len(target.samples))
        )
        if name in fits
        else _identity(data.schema, own)
        for name, own in inputs.items()
    }
    return _result(replace(data, notes=(*data.notes, *notes)), models, unmatched, fields)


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
    groups: ByGroup = None,
    independent: bool = False,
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

    Args:
        samples: k of them, each (n, d), as the batches of `align`.
        weights: their (k,) shares, on any scale; equal by default. The rest is as in `align`.

    Returns:
        The maps. Their `points` are as many as the largest sample's, or more if the rows have
        weights.

    Raises:
        InputError: the samples or an argument cannot be used.
        BackendUnavailableError, BackendError: the backend is missing, or broke down on a sample.
    """
    options = checked_options(backend, seed, effort, refine, keep_support)
    reading = Reading(
        columns, layer, obsm, components, standardize, drop_incomplete, counts, independent
    )
    data = read_groups(samples, by, reading, row_weights, units=groups)
    inputs, shares = data.inputs, _shares(weights, list(data.inputs))
    used = ranked({name: each for name, each in inputs.items() if shares[name]})
    batches = {name: Batch(own, np.zeros(len(own.samples), int)) for name, own in inputs.items()}
    steps = _STEPS if len(used) > 2 else 1
    with (
        chosen_executor(executor, scheduler) as pool,
        progress_bar(progress) as begin,
        one_thread(),
    ):
        fit = Fitter(data.schema, options, pool, begin, steps * len(used) - 1 + len(inputs))
        centre = find_centre(batches, shares, used[0], steps, fit, is_weighted=_is_weighted(data))
        fits = fit("fitting the maps", {name: (own, centre.input) for name, own in inputs.items()})
    notes = unit_notes(data.schema, [each.samples for each in inputs.values()])
    warnings = *data.warnings, *unsettled(centre.input.samples, fits, shares)
    data = replace(data, notes=(*data.notes, *notes), warnings=warnings)
    return _result(data, fits, [(0.0, 0.0)] * len(fits), _centre_fields(centre, shares))


def _is_weighted(data: Data) -> bool:
    return any(np.ptp(each.samples.weights) for each in data.inputs.values())


def _centre_fields(centre: Batch, shares: Mapping[Hashable, float]) -> dict[str, Any]:
    points, weights = dense(centre.input.points, "the points"), centre.input.samples.weights
    return {"points": points, "point_weights": weights, "weights": np.array([*shares.values()])}


def _shares(weights: Any, names: Sequence[Hashable]) -> dict[Hashable, float]:
    """Shares that sum to one, from None, a list, or a dict or Series by name."""
    if hasattr(weights, "keys"):
        if set(weights.keys()) != set(names):
            raise InputError(f"weights must have one number for each of {list(names)}.")
        weights = [weights[name] for name in names]
    if weights is not None and as_floats(weights, "weights").shape != (len(names),):
        raise InputError(f"weights (--shares) must be {len(names)} numbers, one for each sample.")
    return dict(zip(names, as_weights(weights, len(names), "weights").tolist(), strict=True))


def _identity(schema: Schema, reference: Input) -> Model:
    samples, zero = reference.samples, Potential.zero(schema.reduced.dimension + len(schema.given))
    if not schema.components:  # dividing and multiplying again would round its rows
        schema, samples = replace(schema, scales=None), samples.moved(reference.points.copy())
    return Model(
        schema=schema,
        potentials=DualPotentials(
            Alignment.identity(samples.dimension + len(schema.given)), (zero, zero)
        ),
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
    fits: Mapping[Hashable, Model],
    unmatched: list[tuple[float, float]],
    fields: dict[str, Any],
) -> BatchMaps:
    """With each fit's warnings, which it also gives."""
    found = [(text, True) for text in data.warnings]
    for (name, fit), (share, _) in zip(fits.items(), unmatched, strict=True):
        warning = (
            f"{share:.0%} of it found no partner, and is only moved as the rest is. Check that the "
            "batches share some kinds. Labels, or same_composition=True, say how they match."
        )
        texts = [*fit.warnings, *[warning] * (share > _MOST_UNMATCHED)]
        found += [(f"Batch {name!r}: {text}", fit.verified) for text in texts]
    for text, is_verified in found:
        warn(text, AccuracyWarning if is_verified else UnverifiedWarning)
    warnings = tuple(text for text, _ in found)
    return BatchMaps(
        fits=fits, unmatched=np.array(unmatched), notes=data.notes, warnings=warnings, **fields
    )

"""`align` and `barycenter`: map many samples onto one of them, or onto their barycentre."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import AccuracyWarning, InputError, UnverifiedWarning, warn
from sosot_sdp._support.frames import as_pandas, by_label
from sosot_sdp._support.matrices import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.analysis.barycentres import checked_shares, onto_barycentre
from sosot_sdp.analysis.collecting import (
    Groups,
    Weights,
    chosen_groups,
    collect,
    fit_settings,
    weights_by_group,
)
from sosot_sdp.analysis.composition import (
    FEWEST_ROWS,
    Pair,
    by_labels,
    by_transport,
    completed,
    unmatched,
)
from sosot_sdp.analysis.fitting import Fitter, fitter
from sosot_sdp.backends import Backend
from sosot_sdp.estimation.batches import BatchMaps
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.data.choosing import Chosen, checked_selection
from sosot_sdp.estimation.data.inputs import pooled_spread, unit_notes
from sosot_sdp.estimation.data.rows import Rows
from sosot_sdp.estimation.restoring import restored
from sosot_sdp.estimation.result import Model
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential

_MOST_UNMATCHED = 0.5  # beyond it, the map rests on the smaller part of a sample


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
    row_weights: Weights = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    backend: str | Backend = "ipm",
    seed: int = 0,
    effort: float = 1.0,
    refine: bool = True,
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
    """
    chosen = chosen_groups(
        batches,
        by,
        row_weights,
        checked_selection(columns, layer, obsm),
        components,
        standardize=standardize,
        drop_incomplete=drop_incomplete,
        labels=labels,
    )
    named = chosen.tables
    if reference is not None and not (isinstance(reference, Hashable) and reference in named):
        raise InputError(f"reference is {reference!r:.60}; name one of the batches {list(named)}.")
    if labels is not None and same_composition:
        raise InputError("labels set the composition, so leave out same_composition=True.")
    named, given = _split_labels(named, labels)
    clouds, notes = collect(
        named, None, row_weights, drop_incomplete=drop_incomplete, counts=counts
    )
    settings, scales = _settings(
        clouds, standardize and not components, fit_settings(backend, seed, effort, refine)
    )
    weights = weights_by_group(named, row_weights)
    rows = {name: Rows.of(values, weights.get(name)) for name, values in named.items()}
    scaled = {n: c if scales is None else c.moved(c.points / scales) for n, c in clouds.items()}
    known = {
        name: completed(scaled[name], own)
        for name, values in given.items()
        if (own := rows[name].pick(values, f"labels[{name!r}]").iloc[:, 0]).notna().any()
    }
    pivot = _largest(clouds, known) if reference is None else reference
    warn_of: list[str] = []

    def matched(name: Hashable) -> Pair:
        own, other = pair = scaled[name], scaled[pivot]
        if {name, pivot} <= known.keys():
            own, other = by_labels(pair, (known[name], known[pivot]), (repr(name), repr(pivot)))
        elif name != pivot and not same_composition:
            own, other = by_transport(*pair, settings["seed"])
            if min(side.effective_size for side in pair) < FEWEST_ROWS:
                warn_of.append(
                    f"Batch {name!r} or its target has under {FEWEST_ROWS} rows, too few to tell "
                    "composition from a batch effect. Every difference was removed; give labels."
                )
        return own.moved(clouds[name].points), other.moved(clouds[pivot].points)

    if labels is not None and (bare := [name for name in clouds if name not in known]):
        notes.append(f"{bare} have no labels, so their maps do not use any.")
    with fitter(settings, executor, scheduler, progress) as fit:
        fit.begin("matching the composition", 0.0)
        # Those with labels come first, so that a faulty label is refused at once.
        found = {name: matched(name) for name in sorted(clouds, key=lambda n: n not in known)}
        pairs = {name: found[name] for name in clouds}
        notes += unit_notes(next(pairs[name] for name in pairs if name != pivot), scales)
        if reference is None:
            shares = checked_shares(None, list(clouds))
            result = _to_barycentre(clouds, pairs, pivot, shares, fit, notes, warn_of)
            return _finished(result, chosen, clouds, pivot, rows[pivot])
        fit.total = len(pairs) - 1
        fits = fit("fitting the maps", {n: pair for n, pair in pairs.items() if n != pivot})
    # `transfer` takes a value for each of the user's rows.
    target = pairs[pivot][1], rows[pivot]
    models = {n: replace(fits.get(n) or _identity(clouds[n]), target=target) for n in pairs}
    left = _unmatched(clouds, pairs, pivot)
    result = BatchMaps(
        fits=models, reference=pivot, unmatched=left, notes=tuple(notes), warnings=tuple(warn_of)
    )
    return _finished(result, chosen, clouds, pivot, rows[pivot])


def barycenter(
    samples: Groups,
    weights: Sequence[float] | Mapping[Any, float] | Array | None = None,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    row_weights: Weights = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    backend: str | Backend = "ipm",
    seed: int = 0,
    effort: float = 1.0,
    refine: bool = True,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> BatchMaps:
    """The distribution of least weighted mean cost to the samples, and the map from each onto it.

    `weights` are the k samples' shares, on any scale, and equal by default. The rest is as in
    `align`. The result's `points` are as many as the largest sample's.
    """
    chosen = chosen_groups(
        samples,
        by,
        row_weights,
        checked_selection(columns, layer, obsm),
        components,
        standardize=standardize,
        drop_incomplete=drop_incomplete,
    )
    clouds, notes = collect(
        chosen.tables, None, row_weights, drop_incomplete=drop_incomplete, counts=counts
    )
    shares = checked_shares(weights, list(clouds))
    settings, scales = _settings(
        clouds, standardize and not components, fit_settings(backend, seed, effort, refine)
    )
    notes += unit_notes(list(clouds.values()), scales)
    pivot = _largest(clouds, [name for name, share in zip(clouds, shares, strict=True) if share])
    pairs = {name: (cloud, clouds[pivot]) for name, cloud in clouds.items()}
    with fitter(settings, executor, scheduler, progress) as fit:
        result = _to_barycentre(clouds, pairs, pivot, shares, fit, notes, [])
    rows = Rows.of(chosen.tables[pivot], weights_by_group(clouds, row_weights).get(pivot))
    return _finished(result, chosen, clouds, pivot, rows)


def _to_barycentre(
    clouds: Mapping[Hashable, Samples],
    pairs: Mapping[Hashable, Pair],
    pivot: Hashable,
    shares: Array,
    fit: Fitter,
    notes: list[str],
    warn_of: list[str],
) -> BatchMaps:
    points, fits, warnings = onto_barycentre(pairs, pivot, shares, fit)
    return BatchMaps(
        fits=fits,
        points=points,
        point_weights=clouds[pivot].weights,
        weights=shares,
        unmatched=_unmatched(clouds, pairs, pivot),
        notes=(*notes, f"The barycentre's points are moved rows of {pivot!r}, in their order."),
        warnings=(*warn_of, *warnings),
    )


def _split_labels(named: Mapping[Any, Any], labels: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The batches without a column of labels, and the labels of those that have any."""
    tables = {name: as_pandas(table) for name, table in named.items()}
    if isinstance(labels, str):
        split = {
            name: by_label(table, labels, "labels")
            for name, table in tables.items()
            if isinstance(table, pd.DataFrame) and labels in table.columns
        }
        if not split:
            raise InputError(f"labels is {labels!r}, but no batch has such a column.")
        tables |= {name: table for name, (table, _) in split.items()}
        return tables, {name: column for name, (_, column) in split.items()}
    if isinstance(labels, list | tuple) and len(labels) == len(named):
        labels = dict(zip(named, labels, strict=True))
    if labels is not None and (not isinstance(labels, Mapping) or labels.keys() - named.keys()):
        raise InputError(
            f"labels must be a column's name, or a dict of labels for some of {list(named)}."
        )
    return tables, {name: own for name, own in (labels or {}).items() if own is not None}


def _settings(
    clouds: Mapping[Hashable, Samples], standardize: bool, settings: dict[str, Any]
) -> tuple[dict[str, Any], Array | None]:
    """With the scales that every pair shares, if there are any."""
    scales = pooled_spread(list(clouds.values())) if standardize else None
    return settings | {"standardize": False if scales is None else scales}, scales


def _largest(clouds: Mapping[Hashable, Samples], preferred: Any) -> Hashable:
    return max(preferred or clouds, key=lambda name: clouds[name].effective_size)


def _unmatched(
    clouds: Mapping[Hashable, Samples], pairs: Mapping[Hashable, Pair], pivot: Hashable
) -> Array:
    return np.array(
        [
            (unmatched(clouds[n], own), unmatched(clouds[pivot], other))
            for n, (own, other) in pairs.items()
        ]
    )


def _identity(cloud: Samples) -> Model:
    zero = Potential.zero(cloud.dimension)
    return Model(
        stage="gaussian",
        method="the identity: this is the reference",
        potentials=DualPotentials(Alignment.identity(cloud.dimension), (zero, zero)),
        estimate=CostEstimate(0.0, 0.0, 0.0, 0.0, (0.0, 0.0), 0.0),
        verified=True,
        sizes=(len(cloud), len(cloud)),
        column_names=cloud.columns,
        scales=None,
        warnings=(),
        notes=(),
        column_shares=np.full(cloud.dimension, 1 / cloud.dimension),
    )


def _finished(
    result: BatchMaps,
    chosen: Chosen,
    clouds: Mapping[Hashable, Samples],
    pivot: Hashable,
    rows: Rows,
) -> BatchMaps:
    """In the user's columns. A barycentre's points are the `rows` of `pivot`, moved."""
    points = result.points
    if chosen.components and points is not None:
        start = dense(chosen.wide[pivot][rows.kept], "the barycentre")
        points = chosen.components.moved(start, points)
    return _warned(
        replace(
            result,
            fits={name: restored(fit, chosen, clouds[name]) for name, fit in result.fits.items()},
            points=points,
            notes=(*chosen.notes, *result.notes),
            warnings=(*chosen.warnings, *result.warnings),
        )
    )


def _warned(result: BatchMaps) -> BatchMaps:
    """With each fit's warnings, which it also gives. In those, x is the batch and y its target."""
    found = [(text, True) for text in result.warnings]
    for (name, fit), left in zip(result.fits.items(), result.unmatched, strict=True):
        texts = list(fit.warnings)
        if left.max() > _MOST_UNMATCHED:
            texts.append(
                f"{left[0]:.0%} of it and {left[1]:.0%} of its target found no partner, so the map "
                "rests on few rows. Check that they hold the same kinds, or give labels."
            )
        found += [(f"Batch {name!r}: {text}", fit.verified) for text in texts]
    for text, is_verified in found:
        warn(text, AccuracyWarning if is_verified else UnverifiedWarning)
    return replace(result, warnings=tuple(text for text, _ in found))

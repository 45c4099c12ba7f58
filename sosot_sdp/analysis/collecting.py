"""From a mapping, a list or one table to named clouds with the same columns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from sosot_sdp._support.annotated import is_annotated
from sosot_sdp._support.containers import Selection, annotation, is_table
from sosot_sdp._support.errors import BackendUnavailableError, InputError
from sosot_sdp._support.frames import as_pandas, rows_by_value
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.estimation.data.choosing import Chosen, choose
from sosot_sdp.estimation.data.inputs import checked_samples
from sosot_sdp.geometry.measures import Samples, match_columns

Groups: TypeAlias = Mapping[Any, Points | Samples] | Sequence[Points | Samples] | pd.DataFrame
Weights: TypeAlias = str | Mapping[Any, Any] | None

# Half a million pairs. More than that is nearly always a column of identifiers given as `by`.
MAX_GROUPS = 1000


def named_groups(
    groups: Groups, by: Hashable, *, drop_incomplete: bool
) -> tuple[Mapping[Any, Any], list[str]]:
    """The groups by name, as they were given, and notes on what was left out."""
    notes: list[str] = []
    named: Mapping[Any, Any]
    if is_table(groups):
        named, notes = _split(groups, by, drop_incomplete)
    elif by is None and isinstance(groups, Mapping | list | tuple):
        named = groups if isinstance(groups, Mapping) else dict(enumerate(groups))
    else:
        raise InputError("Give a dict or a list of samples, or one table with by=COLUMN.")
    if not 2 <= len(named) <= MAX_GROUPS:
        raise InputError(f"There are {len(named):,} groups; give from 2 to {MAX_GROUPS:,}.")
    return named, notes


def fit_settings(backend: str | Backend, seed: int, effort: float, refine: bool) -> dict[str, Any]:
    """Keywords of `estimate`, checked once for all the pairs."""
    solver = get_backend(backend)
    if reason := solver.unavailable_reason():
        raise BackendUnavailableError(reason)
    return {
        "seed": whole_number(seed, "seed", least=0),
        "effort": positive(effort, "effort"),
        "refine": bool(refine),
        "backend": solver,
    }


def weights_by_group(named: Mapping[Any, Any], weights: Weights) -> Mapping[Any, Any]:
    if weights is None or isinstance(weights, str):
        return dict.fromkeys(named, weights)
    if not isinstance(weights, Mapping) or weights.keys() - named.keys():
        raise InputError("weights must be a column's name, or a dict of weights by group name.")
    return weights


def chosen_groups(
    groups: Groups,
    by: Hashable,
    weights: Weights,
    selection: Selection,
    components: int | None,
    *,
    standardize: bool,
    drop_incomplete: bool,
    labels: Any = None,
) -> Chosen:
    """The coordinates of each group, in components that they all share if any are asked for."""
    named, notes = named_groups(groups, by, drop_incomplete=drop_incomplete)
    chosen = choose(
        named,
        weights_by_group(named, weights),
        selection,
        components,
        drop_incomplete=drop_incomplete,
        standardize=standardize,
        labels=labels,
        title="group {!r}",
    )
    return replace(chosen, notes=(*notes, *chosen.notes))


def collect(
    groups: Groups, by: Hashable, weights: Weights, *, drop_incomplete: bool, counts: bool
) -> tuple[dict[Hashable, Samples], list[str]]:
    """The clouds by name, and notes on what was left out."""
    named, notes = named_groups(groups, by, drop_incomplete=drop_incomplete)
    weights, clouds = weights_by_group(named, weights), {}
    for name, values in named.items():
        clouds[name], dropped = checked_samples(
            values,
            weights.get(name),
            f"group {name!r}",
            drop_incomplete=drop_incomplete,
            counts=counts,
        )
        notes += dropped
    first = next((name for name in clouds if clouds[name].columns), next(iter(clouds)))
    return {
        name: match_columns(clouds[first], cloud, (f"group {first!r}", f"group {name!r}"))
        for name, cloud in clouds.items()
    }, notes


def _split(table: Any, by: Any, drop: bool) -> tuple[dict[Any, Any], list[str]]:
    names, notes = annotation(table, by, "by", "groups"), []
    if unlabelled := int(names.isna().sum()):
        if not drop:
            raise InputError(
                f"Column {by!r} is missing in {unlabelled} row(s). Fill it in, or give "
                "drop_incomplete=True."
            )
        notes.append(f"Dropped {unlabelled} row(s) that have no {by!r}.")
    rows = table if is_annotated(table) else as_pandas(table).drop(columns=by).iloc
    return {name: rows[places] for name, places in rows_by_value(names).items()}, notes

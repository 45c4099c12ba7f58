"""From a mapping, a list or one DataFrame to named clouds with the same columns."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from sosot_sdp._support.errors import BackendUnavailableError, InputError
from sosot_sdp._support.frames import as_pandas
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import Backend, get_backend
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
    if isinstance(groups := as_pandas(groups), pd.DataFrame):
        named, notes = _split(groups, by, drop_incomplete)
    elif by is None and isinstance(groups, Mapping | list | tuple):
        named = groups if isinstance(groups, Mapping) else dict(enumerate(groups))
    else:
        raise InputError("Give a dict or a list of samples, or one DataFrame with by=COLUMN.")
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


def collect(
    groups: Groups, by: Hashable, weights: Weights, *, drop_incomplete: bool, counts: bool
) -> tuple[dict[Hashable, Samples], list[str]]:
    """The clouds by name, and notes on what was left out."""
    named, notes = named_groups(groups, by, drop_incomplete=drop_incomplete)
    if weights is None or isinstance(weights, str):
        weights = dict.fromkeys(named, weights)
    if not isinstance(weights, Mapping) or weights.keys() - named.keys():
        raise InputError("weights must be a column's name, or a dict of weights by group name.")
    clouds = {}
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


def _split(frame: pd.DataFrame, by: Any, drop: bool) -> tuple[dict[Any, pd.DataFrame], list[str]]:
    if by is None or by not in frame.columns:
        raise InputError(f"by is {by!r}; name the column of groups, one of {list(frame.columns)}.")
    notes = []
    if unlabelled := int(frame[by].isna().sum()):
        if not drop:
            raise InputError(
                f"Column {by!r} is missing in {unlabelled} row(s). Fill it in, or give "
                "drop_incomplete=True."
            )
        notes.append(f"Dropped {unlabelled} row(s) that have no {by!r}.")
    parts = frame.groupby(by, sort=False, observed=True)
    return {name: rows.drop(columns=by) for name, rows in parts}, notes

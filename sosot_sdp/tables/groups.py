"""Many samples at once: a mapping, a list, or one table that a column splits."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Points
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.tables.containers import Container, container_of, is_table
from sosot_sdp.tables.reader import Data, Given, Reading, opened, read
from sosot_sdp.tables.spellings import check_spellings

Groups: TypeAlias = Mapping[Any, Points | Samples] | Sequence[Points | Samples] | pd.DataFrame
ByGroup: TypeAlias = str | Mapping[Any, Any] | Sequence[Any] | None

# Half a million pairs. More than that is nearly always a column of identifiers given as `by`.
_MOST_GROUPS = 1000


def read_groups(
    groups: Groups,
    by: Hashable,
    reading: Reading,
    weights: ByGroup = None,
    labels: Any = None,
    units: Any = None,
) -> Data:
    """`weights`, `labels` and the sampled `units` each name a column, or give each group's (n,)."""
    named, notes = _split(groups, by, reading)
    if not 2 <= len(named) <= _MOST_GROUPS:
        raise InputError(f"There are {len(named):,} groups; give from 2 to {_MOST_GROUPS:,}.")
    if isinstance(labels, str):  # some groups may have none
        tables = {name: each for name, each in named.items() if isinstance(each, Container)}
        column, labels = labels, {n: labels for n in tables if labels in tables[n].annotations}
        if not labels:
            raise InputError(f"labels is {column!r}, but no batch has such a column.")
    weights, labels = _by_group(weights, named, "weights"), _by_group(labels, named, "labels")
    units = _by_group(units, named, "groups")
    aside = () if by is None else (by,)
    given = {
        name: Given(
            values, f"group {name!r}", weights.get(name), labels.get(name), aside, units.get(name)
        )
        for name, values in named.items()
    }
    data = read(given, reading)
    kinds = [each.labels for each in data.inputs.values() if each.labels is not None]
    notes += check_spellings(Counter(k for own in kinds for k in own.dropna()), "labels")
    return replace(data, notes=(*notes, *data.notes))


def rows_by_value(column: pd.Series) -> dict[Any, np.ndarray]:
    """The positions of each value, in the order of first appearance. Missing ones are in none."""
    places = pd.Series(np.arange(len(column)))
    groups = places.groupby(column.reset_index(drop=True), sort=False, observed=True)
    return {value: rows.to_numpy() for value, rows in groups}


def _split(groups: Groups, by: Hashable, reading: Reading) -> tuple[Mapping[Any, Any], list[str]]:
    """The groups by name, and notes on their names and on any rows that are in none."""
    if by is None and isinstance(groups, Mapping | list | tuple):
        given = groups.items() if isinstance(groups, Mapping) else enumerate(groups)
        return {name: opened(values, f"group {name!r}", reading) for name, values in given}, []
    if not is_table(groups):
        raise InputError("Give a dict or a list of samples, or one table with by=COLUMN.")
    table = container_of(groups, "the table", reading.layer, reading.obsm)
    names = table.annotation(by, "by", "groups")
    if (unlabelled := int(names.isna().sum())) and not reading.drop_incomplete:
        raise InputError(
            f"Column {by!r} is missing in {unlabelled} row(s). Fill it in, or give "
            "drop_incomplete=True."
        )
    places = rows_by_value(names)
    notes = check_spellings({n: len(rows) for n, rows in places.items()}, f"Column {by!r}")
    parts = {n: table.part(rows, f"group {n!r}") for n, rows in places.items()}
    return parts, notes + [f"Dropped {unlabelled} row(s) that have no {by!r}."] * (unlabelled > 0)


def _by_group(given: Any, named: Mapping[Any, Any], argument: str) -> Mapping[Any, Any]:
    if given is None or isinstance(given, str):
        return dict.fromkeys(named, given)
    if isinstance(given, list | tuple) and len(given) == len(named):
        return dict(zip(named, given, strict=True))
    if not isinstance(given, Mapping) or given.keys() - named.keys():
        raise InputError(
            f"{argument} must be a column's name, or a dict for some of the groups {list(named)}."
        )
    return given

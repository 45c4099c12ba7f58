"""From the tables that a call is given to the coordinates that it fits."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from sosot_sdp._support.annotated import is_annotated
from sosot_sdp._support.containers import (
    Parts,
    Selection,
    annotation,
    annotations,
    is_table,
    take_apart,
)
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import by_label, column_order
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array, as_floats, as_weights, whole_number
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.inputs import checked_scales
from sosot_sdp.estimation.data.principal import principal_components
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.potentials.components import Components


@dataclass(frozen=True)
class Chosen:
    """What is fitted.

    Attributes:
        tables: each input with no columns but its coordinates, named weights and labels. With
            `components`, the coordinates are its scores.
        wide: with `components`, each input's (n, d) matrix, in the order of `selection.columns`.
    """

    tables: dict[Any, Any]
    selection: Selection
    components: Components | None = None
    wide: dict[Any, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def checked_selection(columns: Any, layer: str | None, obsm: str | None) -> Selection:
    if columns is not None:
        is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
        columns = (columns,) if is_one else tuple(columns)
        is_names = all(isinstance(label, Hashable) for label in columns)
        if not (columns and is_names and len(set(columns)) == len(columns)):
            raise InputError("columns must name at least one column, and none twice.")
    return Selection(columns, layer, obsm)


def choose(
    inputs: Mapping[Any, Any],
    weights: Mapping[Any, Any],
    selection: Selection,
    components: int | None,
    *,
    drop_incomplete: bool = False,
    standardize: bool | ArrayLike = False,
    labels: Any = None,
    title: str = "{}",
) -> Chosen:
    """`weights` and `labels` matter where they name a column. `title` makes a name for messages."""
    if selection.columns is not None and not any(map(is_table, inputs.values())):
        raise InputError("columns needs a table with named columns. Slice an array instead.")
    if (selection.layer, selection.obsm) != (None, None) and not any(
        map(is_annotated, inputs.values())
    ):
        raise InputError("layer and obsm choose a matrix of an AnnData, and none was given.")
    parts = {}
    for key, table in inputs.items():
        if is_annotated(table) or (is_table(table) and (selection.columns or components)):
            is_named = isinstance(labels, str) and labels in annotations(table)
            aside = [labels] if is_named else []
            if isinstance(weight := weights.get(key), str):
                aside.append(
                    annotation(table, weight, f"{title.format(key)}_weights", "weights").name
                )
            parts[key] = take_apart(table, selection, aside, title.format(key))
    if components is None:
        frames = {key: part.frame(title.format(key)) for key, part in parts.items()}
        return Chosen({**inputs, **frames}, selection)
    count = whole_number(components, "components")
    with one_thread():
        return _reduced(
            inputs, parts, weights, selection, count, standardize, drop_incomplete, title
        )


def _reduced(
    inputs: Mapping[Any, Any],
    parts: Mapping[Any, Parts],
    weights: Mapping[Any, Any],
    selection: Selection,
    count: int,
    standardize: bool | ArrayLike,
    drop_incomplete: bool,
    title: str,
) -> Chosen:
    first = next((key for key in parts if parts[key].columns), next(iter(inputs)))
    columns = parts[first].columns if first in parts else None
    wide, complete, masses = {}, [], []
    for key, values in inputs.items():
        name, part = title.format(key), parts.get(key)
        matrix = _matrix(part.matrix if part else values, name)
        order = column_order(part.columns if part else None, columns, name, title.format(first))
        wide[key] = matrix if isinstance(order, slice) else matrix[:, order]
        mass = by_label(part.aside if part else values, weights.get(key), f"{name}_weights")[1]
        kept, mass = _complete(wide[key], mass, name)
        if not (drop_incomplete or kept.all()):
            raise InputError(
                f"{name} has a missing or infinite value at row {kept.argmin()} "
                f"({np.sum(~kept)} of {len(kept)} rows are affected). Fill them in, or give "
                "drop_incomplete=True."
            )
        complete.append(kept)
        masses.append(mass)
    if len(widths := sorted({matrix.shape[1] for matrix in wide.values()})) > 1:
        raise InputError(f"The samples have {widths} columns. Give all of them the same ones.")
    if count >= widths[0]:
        raise InputError(
            f"components is {count}, and the data have {widths[0]} column(s). Give fewer, or "
            "leave it out."
        )
    found, missed = principal_components(
        [m if kept.all() else m[kept] for m, kept in zip(wide.values(), complete, strict=True)],
        masses,
        count,
        checked_scales(standardize, widths[0]) if np.ndim(standardize) else bool(standardize),
    )
    tables: dict[Any, Any] = {}
    for key, matrix in wide.items():
        with np.errstate(invalid="ignore"):  # an incomplete row stays so, and is dropped later
            tables[key] = found.scores(matrix)
        if key in parts:
            tables[key] = Parts(tables[key], found.names, parts[key].aside).frame(title.format(key))
    note = (
        f"Only the {count} leading principal component(s) of the {widths[0]:,} "
        f"{'standardized ' * bool(np.any(standardize))}columns are compared. They hold "
        f"{found.variance_share:.0%} of the variance; a difference outside them is neither "
        "counted nor moved."
    )
    warning = (
        f"{missed:.0%} of the squared gap between the samples' means lies outside the {count} "
        "component(s), so it is neither counted nor moved. Give more components."
    )
    warnings = (warning,) if missed > constants.COMPONENT_MOST_MISSED else ()
    return Chosen(tables, replace(selection, columns=columns), found, wide, (note,), warnings)


def _matrix(values: Any, name: str) -> Any:
    """(n, d) float64, and still sparse if it was."""
    if isinstance(values, Measure):
        raise InputError(f"components needs tables or arrays, and {name} is a {values!r:.40}.")
    if sparse.issparse(values) and values.dtype.kind in "biuf":
        matrix = sparse.csr_array(values, dtype=float)
    elif isinstance(values, pd.DataFrame) and (values.dtypes == np.float64).all():
        matrix = values.to_numpy()  # it is only read, and too large to copy for nothing
    else:
        matrix = as_floats(values, name)
    if matrix.ndim != 2 or not matrix.shape[0]:
        raise InputError(f"{name} has shape {matrix.shape}; it must be (n, d), a point a row.")
    return matrix


def _complete(matrix: Any, weights: Any, name: str) -> tuple[np.ndarray, Array]:
    """Which of the n rows are finite, and those rows' weights."""
    size, label = matrix.shape[0], f"{name}_weights"
    mass = np.ones(size) if weights is None else as_floats(weights, label)
    known = np.isfinite(mass)
    mass = as_weights(np.where(known, mass, 0), size, label)
    with np.errstate(invalid="ignore", over="ignore"):
        kept = known & np.isfinite(matrix @ np.ones(matrix.shape[1]))
    if not kept.any():
        raise InputError(f"All {size} rows of {name} are incomplete; choose fuller columns.")
    return kept, as_weights(mass[kept], int(kept.sum()), label)

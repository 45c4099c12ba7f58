"""A model as plain data, and back. docs/models.md describes these fields: they are a format."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns
from sosot_sdp._support.validation import Array, PathLike
from sosot_sdp.estimation import CostEstimate, Stage
from sosot_sdp.geometry.aligned_cost import AlignedCost
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, restored_cost
from sosot_sdp.geometry.splines import Basis, Spline, Trend
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.conditional import Window
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.features.base import Saved, UnknownFeaturesError
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.storage.archive import read_archive, write_archive
from sosot_sdp.storage.migrations import chosen_families, current_model
from sosot_sdp.tables.components import Components
from sosot_sdp.tables.corrections import Corrections
from sosot_sdp.tables.covariates import Covariates
from sosot_sdp.tables.marginals import Marginals
from sosot_sdp.tables.schema import Schema

_BATCH_FIELDS = ("points", "point_weights", "weights", "unmatched")
# Fields of any class that divide or take a logarithm.
_POSITIVE = {"scale", "scales", "spreads", "epsilon", "rho", "masses", "arcsinh"}
# A box may be open on a side, and a `Solution` has none of the statistical figures.
_MAY_BE_INFINITE = {"box", "boxes", "reach", "standard_error", "bias_allowance", "interval"}
_MAY_BE_NAN = {"gaussian_cost", "independent_cost", "standard_error", "bias_allowance", "interval"}
_TRENDS = ("log_spreads", "log_root", "log_odds", "log_rest")
_NOT_NUMBERS = {"columns", "names", "reference", "warnings", "notes"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedModel:
    """All that a file holds of one map. The public `Model` adds what can be done with it.

    Attributes:
        potentials, estimate: in the core's coordinates, to which the `schema` leads.
        choice: the families of features in the potential, for `warm_start`.
        column_shares: (d,) each column's share of the squared distance that the map moves.
    """

    schema: Schema
    potentials: DualPotentials
    estimate: CostEstimate
    stage: Stage
    method: str = ""
    verified: bool
    sizes: tuple[int, int]
    sampled: tuple[bool, bool] = (True, True)
    choice: tuple[str, ...] | None = None
    column_shares: Array | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedBatches:
    """All that a file holds of many maps onto one target, as the public `BatchMaps` describes."""

    fits: Mapping[Hashable, SavedModel]
    reference: Hashable = None
    points: Array | None = None
    point_weights: Array | None = None
    weights: Array | None = None
    unmatched: Array
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def write_model(path: PathLike, result: SavedModel | SavedBatches) -> None:
    if isinstance(result, SavedModel):
        write_archive(path, _encode(result))
        return
    contents = {name: getattr(result, name) for name in (*_BATCH_FIELDS, "warnings", "notes")}
    names = _encode_labels((result.reference, *result.fits))
    models = list(map(_encode, result.fits.values()))
    write_archive(path, contents | {"reference": names[0], "names": names[1:], "batches": models})


def read_model(path: PathLike) -> SavedModel | SavedBatches:
    with read_archive(path) as saved:
        try:
            result = _decode_batches(saved) if "batches" in saved else _decode(saved)
        except UnknownFeaturesError:
            raise
        except InputError as error:  # a kernel or a cost refuses its numbers: that is damage too
            raise ValueError(str(error)) from None
        _require_sound(result)
        return result


def _encode(model: SavedModel) -> Saved:
    schema, components = model.schema, model.schema.components
    return {
        "stage": model.stage,
        "method": model.method,
        "verified": bool(model.verified),
        "sizes": model.sizes,
        "sampled": model.sampled,
        "columns": _encode_labels(schema.columns),
        "scales": schema.scales,
        "estimate": _swapped(asdict(model.estimate), None),
        "warnings": model.warnings,
        "notes": model.notes,
        "alignment": _encode_alignment(model.potentials.alignment),
        "potentials": [potential.saved() for potential in model.potentials.aligned],
        "metric": None,
        **model.potentials.ground_cost.saved(),
        "covariates": schema.covariates
        and asdict(schema.covariates) | {"names": _encode_labels(schema.given)},
        "limits": schema.limits and asdict(schema.limits),
        "marginals": schema.marginals and [*map(asdict, schema.marginals)],
        "drops_incomplete": schema.drops_incomplete,
        "choice": None if model.choice is None else {"shape": None, "convex": model.choice},
        "shift": model.potentials.shift,
        "column_shares": model.column_shares,
        "components": components
        and {
            "axes": components.axes,
            "centre": components.centre,
            "scales": schema.units,
            "variance_share": components.variance_share,
        },
        "layer": schema.layer,
        "obsm": schema.obsm,
        "compensate": schema.compensate,
        "arcsinh": schema.arcsinh,
    }


def _decode(saved: Saved) -> SavedModel:
    saved = current_model(saved)
    alignment = _decode_alignment(saved["alignment"])
    u, v = (
        replace(Conjugate.from_saved(each), cost=AlignedCost(alignment, 1 - side))
        if each["kind"] == "conjugate"
        else Potential.from_saved(each)
        for side, each in enumerate(saved["potentials"])
    )
    return SavedModel(
        schema=_decode_schema(saved),
        potentials=DualPotentials(alignment, (u, v), restored_cost(saved), saved["shift"]),
        estimate=CostEstimate(**_fields(saved["estimate"], "gaussian")),
        choice=saved["choice"] and chosen_families(**saved["choice"]),
        **{name: saved[name] for name in ("stage", "method", "verified", "column_shares")},
        **{name: tuple(saved[name]) for name in ("sizes", "sampled", "warnings", "notes")},  # type: ignore[arg-type]
    )


def _encode_alignment(alignment: Alignment) -> Saved:
    names = [field.name for field in fields(Alignment)]
    own = asdict(replace(alignment, cost=SQUARED_EUCLIDEAN))
    saved = _swapped({name: own.pop(name) for name in names}, None)
    return saved | {"cost": alignment.cost.saved() or None, "conditional": own or None}


def _decode_alignment(saved: Saved) -> Alignment:
    saved = dict(saved)
    if unbalanced := saved.pop("unbalanced", None):
        unbalanced = Unbalanced(unbalanced["rho"], tuple(unbalanced["masses"]))
    own = {"unbalanced": unbalanced, "cost": restored_cost(saved.pop("cost", None) or {})}
    own |= {name: saved.pop(name, None) for name in ("metric", "extents")}
    conditional = saved.pop("conditional", None)
    own |= _fields(saved, "dimensions")
    if conditional is None:
        return Alignment(**own)
    trends = {k: conditional[k] and _decode_trend(conditional[k]) for k in _TRENDS}
    centres = tuple(map(_decode_trend, conditional["centres"]))
    return ConditionalAlignment(**own, **conditional | trends | {"centres": centres})


def _decode_trend(saved: Saved) -> Trend:
    blocks = (tuple(Spline(**each) for each in block) for block in saved["basis"]["blocks"])
    return Trend(Basis(tuple(blocks)), saved["coefficients"])


def _decode_schema(saved: Saved) -> Schema:
    scales, limits, components = saved["scales"], saved["limits"], saved["components"]
    marginals, covariates = saved["marginals"], saved.get("covariates")
    if covariates:
        named = {name: _decode_labels(covariates[name]) for name in ("names", "labels")}
        covariates = Covariates(**covariates | named)
    if components:
        scales = None if np.all(components["scales"] == 1) else components["scales"]
        components = Components(*(components[k] for k in ("axes", "centre", "variance_share")))
    dimension = saved["alignment"]["means"].shape[1]
    if covariates and not saved["alignment"]["conditional"]:  # an identity, which moves none
        dimension -= len(covariates.names)
    return Schema(
        components.axes.shape[1] if components else dimension,
        _decode_labels(saved["columns"]),
        saved["layer"],
        saved["obsm"],
        scales,
        components,
        limits and Limits(**limits | {"orders": tuple(limits.get("orders", ()))}),
        marginals and (_decode_marginals(marginals[0]), _decode_marginals(marginals[1])),
        saved["drops_incomplete"],
        covariates,
        compensate=saved["compensate"],
        arcsinh=saved["arcsinh"],
    )


def _decode_marginals(saved: Saved) -> Marginals:
    if own := saved.get("corrections"):
        windows, columns = tuple(Window(**each) for each in own["windows"]), tuple(own["columns"])
        own = Corrections(windows, columns, own["knots"], own["values"])
    return replace(Marginals(**saved), corrections=own)


def _decode_batches(saved: Saved) -> SavedBatches:
    reference, *names = _decode_labels([saved["reference"], *saved["names"]]) or ()
    return SavedBatches(
        fits=dict(zip(names, map(_decode, saved["batches"]), strict=True)),
        reference=reference,
        warnings=tuple(saved["warnings"]),
        notes=tuple(saved["notes"]),
        **{name: saved[name] for name in _BATCH_FIELDS},
    )


def _encode_labels(label: Any) -> Any:
    """Labels as JSON holds them: text, numbers, and lists for the tuples of a MultiIndex."""
    if isinstance(label, tuple):
        return [_encode_labels(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(
        f"The label {label!r} cannot be saved. Name the columns and batches by text, "
        "as frame.rename(columns=str) gives."
    )


def _decode_labels(saved: list[Any] | None) -> Columns:
    if saved is None:
        return None
    return tuple(_decode_labels(part) if isinstance(part, list) else part for part in saved)


def _swapped(value: Any, blank: float | None) -> Any:
    """With `blank` for each NaN or None, since JSON has only the second."""
    if isinstance(value, dict):
        return {name: _swapped(part, blank) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_swapped(part, blank) for part in value)
    return blank if value is None or (isinstance(value, float) and math.isnan(value)) else value


def _fields(saved: Saved, optional: str) -> Saved:
    """A null stands for NaN, except in the `optional` field."""
    return _swapped({k: v for k, v in saved.items() if k != optional or v is not None}, np.nan)


def _require_sound(result: SavedModel | SavedBatches) -> None:
    """Raise a ValueError that names the first number that no fit could have."""
    for name, values in _numbers(result, ""):
        wrong = np.isinf(values) & (name not in _MAY_BE_INFINITE)
        wrong |= np.isnan(values) & (name not in _MAY_BE_NAN)
        wrong |= (values <= 0) & (name in _POSITIVE)
        if wrong.any():
            raise ValueError(f"its {name} holds {values[wrong][0]:g}")
    for model in result.fits.values() if isinstance(result, SavedBatches) else [result]:
        with np.errstate(all="ignore"):
            _try_out(model)


def _numbers(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Every number inside `value`, with the name of the field that holds it."""
    if is_dataclass(value):
        for field in fields(value):
            if field.name not in _NOT_NUMBERS:
                yield from _numbers(getattr(value, field.name), field.name)
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _numbers(part, name)
    elif isinstance(value, np.ndarray | float | int):
        yield name, np.atleast_1d(np.asarray(value, float))


def _try_out(model: SavedModel) -> None:
    """Use each part once, which finds shapes that do not fit and numbers that overflow."""
    schema, dual, limits = model.schema, model.potentials, model.schema.limits
    roots = dual.alignment.roots
    if dual.alignment.metric is None and not (np.diagonal(roots, axis1=1, axis2=2) > 0).all():
        raise ValueError("its roots are not positive definite")
    if limits and any((box[:, 0] > box[:, 1]).any() for box in (limits.boxes, limits.reach)):
        raise ValueError("a box of its limits is empty")
    for each in schema.marginals or ():
        if (each.box[0] > each.box[1]).any() or (each.steps < 0).any():
            raise ValueError("the support of one of its columns is empty")
        if any((np.diff(knots) < 0).any() for knots in each.functions.values()):
            raise ValueError("the knots of one of its columns do not rise")
    if len(schema.labels) != schema.dimension:
        raise ValueError(f"it names {len(schema.labels)} of {schema.dimension} columns")
    if model.estimate.interval[0] > model.estimate.interval[1]:
        raise ValueError("its interval is empty")
    if (found := schema.components) and not np.allclose(
        found.axes @ found.axes.T, np.eye(len(found.axes))
    ):
        raise ValueError("its components are not orthonormal")
    for side, mean in enumerate(dual.alignment.means):
        # Just off the mean, where a division by a tiny scale would be hidden.
        point = np.r_[(1 + 1e-9) * mean[: schema.reduced.dimension], [0] * len(schema.given)][None]
        rows = schema.decode(point, np.zeros((1, schema.dimension + len(schema.given))))
        image = schema.move(dual, side, rows)
        if not np.isfinite([*image[0], *dual.potential(side, point)]).all():
            raise ValueError("its map or its potential is not finite")

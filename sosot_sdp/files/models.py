"""A model as plain data, and back. docs/models.md describes these fields: they are a format."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns
from sosot_sdp._support.validation import PathLike
from sosot_sdp.estimation.batches import BatchMaps
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.result import Model
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.files.archive import read_archive, write_archive
from sosot_sdp.files.soundness import require_sound
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Mahalanobis
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.components import Components
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.dual import AlignedPotential, DualPotentials
from sosot_sdp.potentials.features.base import Saved
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.potentials.maps import Maps
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.solution import Solution

_BATCH_FIELDS = ("points", "point_weights", "weights", "unmatched")


def save(result: Maps | BatchMaps, path: PathLike) -> None:
    if not isinstance(result, BatchMaps):
        write_archive(path, _encode(result))
        return
    contents = {name: getattr(result, name) for name in (*_BATCH_FIELDS, "warnings", "notes")}
    names = _encode_columns((result.reference, *result.fits))
    models = list(map(_encode, result.fits.values()))
    write_archive(path, contents | {"reference": names[0], "names": names[1:], "batches": models})


def _encode(result: Maps) -> Saved:
    model = _model_of(result) if isinstance(result, Solution) else result
    if not isinstance(model, Model):
        raise InputError(f"A {type(result).__name__} cannot be saved; give a Fit or a Solution.")
    return {
        "stage": model.stage,
        "method": model.method,
        "verified": bool(model.verified),
        "sizes": model.sizes,
        "sampled": model.sampled,
        "columns": _encode_columns(model.columns),
        "scales": model.scales,
        "estimate": _swapped(asdict(model.estimate), None),
        "warnings": model.warnings,
        "notes": model.notes,
        "alignment": _swapped(asdict(model.alignment), None),
        "potentials": [potential.saved() for potential in model.potentials.aligned],
        "metric": model.potentials.ground_cost.saved(),
        "limits": model.potentials.limits and asdict(model.potentials.limits),
        "choice": model.choice and asdict(model.choice),
        "shift": model.potentials.shift,
        "column_shares": model.column_shares,
        "components": model.components and asdict(model.components),
        "layer": model.layer,
        "obsm": model.obsm,
    }


def _model_of(solution: Solution) -> Model:
    """A solution has no interval, and does not know its samples' sizes."""
    if not np.isfinite(solution.theta).all():
        raise InputError(f"There is nothing to save: {solution.message}")
    potentials = solution.problem.dual_potentials(solution.theta)
    problem = solution.problem
    base = problem.base if isinstance(problem, ConicProblem) else problem
    changed = "" if base is problem else " with your changes"
    return Model(
        stage="sdp" if base.kind == "dense" else "refined",
        method=f"the {base.kind} SDP{changed}, solved by {solution.backend}",
        potentials=potentials,
        estimate=CostEstimate(solution.cost, solution.cost, np.nan, np.nan, (np.nan, np.nan)),
        verified=solution.verified,
        sizes=(0, 0),
        column_names=solution.columns,
        scales=potentials.scales,
        warnings=() if solution.verified and solution.plausible else (solution.message,),
        notes=solution.notes,
    )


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


def _decode(saved: Saved) -> Model:
    fields = dict(saved["alignment"])
    if unbalanced := fields.pop("unbalanced", None):
        unbalanced = Unbalanced(unbalanced["rho"], tuple(unbalanced["masses"]))
    alignment = Alignment(**_fields(fields, "dimensions"), unbalanced=unbalanced)
    limits, choice, metric = (saved.get(name) for name in ("limits", "choice", "metric"))
    cost = SQUARED_EUCLIDEAN if metric is None else Mahalanobis(metric)
    components = saved.get("components")
    u, v = map(_decode_potential, saved["potentials"])
    return Model(
        stage=saved["stage"],
        method=saved.get("method", ""),
        potentials=DualPotentials(
            alignment,
            (u, v),
            None if components else saved["scales"],  # their scores are scaled already
            cost,
            limits and Limits(**limits),
            saved.get("shift", 0.0),
        ),
        choice=choice and Choice(**_swapped(choice, None)),
        estimate=CostEstimate(**_fields(saved["estimate"], "gaussian")),
        verified=saved["verified"],
        sizes=tuple(saved["sizes"]),
        sampled=tuple(saved.get("sampled", (True, True))),
        column_names=_decode_columns(saved["columns"]),
        scales=saved["scales"],
        warnings=tuple(saved["warnings"]),
        notes=tuple(saved["notes"]),
        column_shares=saved.get("column_shares"),
        components=components and Components(**components),
        layer=saved.get("layer"),
        obsm=saved.get("obsm"),
    )


def load(path: PathLike) -> Any:
    """The `Model` or `BatchMaps` that `save` wrote. The file is only data, so no code is run."""
    with read_archive(path) as saved:
        try:
            result = _decode_batches(saved) if "batches" in saved else _decode(saved)
        except InputError as error:  # a kernel or a cost refuses its numbers: that is damage too
            raise ValueError(str(error)) from None
        require_sound(result)
        return result


def _decode_batches(saved: Saved) -> BatchMaps:
    reference, *names = _decode_columns([saved["reference"], *saved["names"]]) or ()
    return BatchMaps(
        fits=dict(zip(names, map(_decode, saved["batches"]), strict=True)),
        reference=reference,
        warnings=tuple(saved["warnings"]),
        notes=tuple(saved["notes"]),
        **{name: saved[name] for name in _BATCH_FIELDS},
    )


def _decode_potential(saved: Saved) -> AlignedPotential:
    if saved["kind"] == "conjugate":
        return Conjugate.from_saved(saved)
    if saved["kind"] == "sdp":  # release 0.1 wrote the dense SDP's potentials as a kind apart
        sums = [(saved["centres"], saved["coefficients"])]
        if measure := saved["measure"]:
            sums.append((measure["points"], saved["embedding_weight"] * measure["weights"]))
        shared = {"kernel": saved["kernel"], "projection": np.eye(saved["centres"].shape[1])}
        saved = saved | {"terms": [shared | {"centres": c, "coefficients": a} for c, a in sums]}
    return Potential.from_saved(saved)


def _encode_columns(label: Any) -> Any:
    """Labels as JSON holds them: text, numbers, and lists for the tuples of a MultiIndex."""
    if isinstance(label, tuple):
        return [_encode_columns(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(
        f"The label {label!r} cannot be saved. Name the columns and batches by text, "
        "as frame.rename(columns=str) gives."
    )


def _decode_columns(saved: list[Any] | None) -> Columns:
    if saved is None:
        return None
    return tuple(_decode_columns(part) if isinstance(part, list) else part for part in saved)

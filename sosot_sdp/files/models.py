"""A model as plain data, and back. docs/models.md describes these fields: they are a format."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns
from sosot_sdp._support.validation import PathLike
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.data.alignment import Alignment
from sosot_sdp.estimation.dual_potentials import AlignedPotential, DualPotentials
from sosot_sdp.estimation.result import Model
from sosot_sdp.files.archive import read_archive, write_archive
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.features.base import Saved
from sosot_sdp.potentials.potential import Potential


def save(model: Model, path: PathLike) -> None:
    contents = {
        "stage": model.stage,
        "verified": bool(model.verified),
        "sizes": model.sizes,
        "sampled": model.sampled,
        "columns": _encode_columns(model.columns),
        "scales": model.scales,
        "estimate": asdict(model.estimate),
        "warnings": model.warnings,
        "notes": model.notes,
        "alignment": asdict(model.alignment),
        "potentials": [potential.saved() for potential in model.potentials.aligned],
    }
    write_archive(path, contents)


def load(path: PathLike) -> Model:
    """The model that `Fit.save` wrote. The file holds only data, so loading runs no code."""
    with read_archive(path) as saved:
        estimate = saved["estimate"] | {"interval": tuple(saved["estimate"]["interval"])}
        alignment = Alignment(**saved["alignment"] | {"spans": tuple(saved["alignment"]["spans"])})
        u, v = map(_decode_potential, saved["potentials"])
        return Model(
            stage=saved["stage"],
            potentials=DualPotentials(alignment, (u, v)),
            estimate=CostEstimate(**estimate),
            verified=saved["verified"],
            sizes=tuple(saved["sizes"]),
            sampled=tuple(saved.get("sampled", (True, True))),
            column_names=_decode_columns(saved["columns"]),
            scales=saved["scales"],
            warnings=tuple(saved["warnings"]),
            notes=tuple(saved["notes"]),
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
        f"The column label {label!r} cannot be saved. Fit on columns named by text, "
        "as frame.rename(columns=str) gives."
    )


def _decode_columns(saved: list[Any] | None) -> Columns:
    if saved is None:
        return None
    return tuple(_decode_columns(part) if isinstance(part, list) else part for part in saved)

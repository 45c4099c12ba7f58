"""An answer as plain data, and back. docs/models.md describes these fields: they are a format."""

from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..kernels import Gaussian, Kernel, Sobolev
from ..measures import Samples
from ..potentials import Potential, Quadratic
from ..validation import Columns
from .alignment import Alignment
from .answer import AlignedPotential, Answer
from .conjugate import Conjugate
from .expansion import Expansion, Term

Fields: TypeAlias = dict[str, Any]

_KERNELS: dict[str, type[Gaussian] | type[Sobolev]] = {"gaussian": Gaussian, "sobolev": Sobolev}
_ALIGNMENT = ("means", "roots", "scale", "gaussian_cost", "independent_cost", "spans")
_POLYNOMIAL = ("constant", "linear", "quadratic")


def encode_answer(answer: Answer) -> Fields:
    return {
        "alignment": _fields(answer.alignment, *_ALIGNMENT),
        "potentials": [_encode_potential(potential) for potential in answer.aligned],
    }


def decode_answer(saved: Fields) -> Answer:
    alignment = Alignment(**saved["alignment"] | {"spans": tuple(saved["alignment"]["spans"])})
    u, v = map(_decode_potential, saved["potentials"])
    return Answer(alignment, (u, v))


def encode_columns(label: Any) -> Any:
    """Labels as JSON holds them: text, numbers, and lists for the tuples of a MultiIndex."""
    if isinstance(label, tuple):
        return [encode_columns(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(
        f"The column label {label!r} cannot be saved. Fit on columns named by text, "
        "as frame.rename(columns=str) gives."
    )


def decode_columns(saved: list[Any] | None) -> Columns:
    if saved is None:
        return None
    return tuple(decode_columns(part) if isinstance(part, list) else part for part in saved)


def kernels_of(potential: AlignedPotential) -> list[Kernel]:
    if isinstance(potential, Conjugate):
        return kernels_of(potential.potential)
    if isinstance(potential, Expansion):
        return [term.kernel for term in potential.terms]
    return [potential.kernel]


def _fields(value: object, *names: str) -> Fields:
    return {name: getattr(value, name) for name in names}


def _encode_potential(potential: AlignedPotential) -> Fields:
    if isinstance(potential, Conjugate):
        inner = _encode_potential(potential.potential)
        return {"kind": "conjugate", "of": inner, "anchors": potential.anchors}
    polynomial = _fields(potential.polynomial, *_POLYNOMIAL)
    if isinstance(potential, Expansion):
        terms = [_encode_term(term) | {"projection": term.projection} for term in potential.terms]
        return {"kind": "expansion", "polynomial": polynomial, "terms": terms}
    measure = potential.measure
    return _encode_term(potential) | {
        "kind": "sdp",
        "polynomial": polynomial,
        "measure": None if measure is None else _fields(measure, "points", "weights"),
        "embedding_weight": potential.embedding_weight,
    }


def _decode_potential(saved: Fields) -> AlignedPotential:
    if saved["kind"] == "conjugate":
        return Conjugate(_decode_expansion(saved["of"]), saved["anchors"])
    if saved["kind"] == "expansion":
        return _decode_expansion(saved)
    measure = None
    if saved["measure"] is not None:
        measure = Samples(saved["measure"]["points"])
        measure.weights = saved["measure"]["weights"]  # normalising again would change their bits
    return Potential(
        polynomial=Quadratic(**saved["polynomial"]),
        measure=measure,
        embedding_weight=saved["embedding_weight"],
        **_decode_term(saved),
    )


def _decode_expansion(saved: Fields) -> Expansion:
    terms = (Term(projection=term["projection"], **_decode_term(term)) for term in saved["terms"])
    return Expansion(Quadratic(**saved["polynomial"]), tuple(terms))


def _encode_term(term: Term | Potential) -> Fields:
    for name, kind in _KERNELS.items():
        if isinstance(term.kernel, kind) and type(term.kernel) is kind:
            kernel = {"name": name, "parameters": asdict(term.kernel)}
            return {"kernel": kernel, **_fields(term, "centres", "coefficients")}
    raise InputError(
        f"The kernel {term.kernel!r} cannot be saved, since a model file holds no code. "
        "Use Gaussian or Sobolev, or pickle the fit."
    )


def _decode_term(saved: Fields) -> Fields:
    kernel = _KERNELS[saved["kernel"]["name"]](**saved["kernel"]["parameters"])
    return {"kernel": kernel, "centres": saved["centres"], "coefficients": saved["coefficients"]}

"""Cytometry's transform arcsinh(x / cofactor), and its inverse. No cofactor means no transform."""

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, positive


def checked_cofactor(arcsinh: float | None) -> float | None:
    if arcsinh is None or arcsinh is False:
        return None
    return positive(arcsinh, "The cofactor of arcsinh (--arcsinh)")


def transformed(values: Array, cofactor: float | None) -> Array:
    return np.arcsinh(values / cofactor) if cofactor else values


def untransformed(values: Array, cofactor: float | None) -> Array:
    if not cofactor:
        return values
    with np.errstate(over="ignore"):
        linear = cofactor * np.sinh(values)
    if np.isinf(linear).any():
        raise InputError(
            "the images are too large to be arcsinh values; if the model was fitted without that "
            "transform, leave out --arcsinh"
        )
    return linear

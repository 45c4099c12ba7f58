"""Whether the numbers of a loaded model can be those of a fit."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from sosot_sdp.estimation.batches import BatchMaps
from sosot_sdp.estimation.result import Model

# Fields of any class that divide or take a logarithm.
_POSITIVE = {"scale", "scales", "epsilon", "rho", "masses"}
# A box may be open on a side, and a `Solution` has none of the statistical figures.
_MAY_BE_INFINITE = {"boxes", "reach", "standard_error", "bias_allowance", "interval"}
_MAY_BE_NAN = {"gaussian_cost", "independent_cost", "standard_error", "bias_allowance", "interval"}
_NOT_NUMBERS = {"column_names", "reference", "warnings", "notes"}


def require_sound(result: Model | BatchMaps) -> None:
    """Raise a ValueError that names the first fault."""
    for name, values in _numbers(result, ""):
        wrong = np.isinf(values) & (name not in _MAY_BE_INFINITE)
        wrong |= np.isnan(values) & (name not in _MAY_BE_NAN)
        wrong |= (values <= 0) & (name in _POSITIVE)
        if wrong.any():
            raise ValueError(f"its {name} holds {values[wrong][0]:g}")
    for model in result.fits.values() if isinstance(result, BatchMaps) else [result]:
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


def _try_out(model: Model) -> None:
    """Use each part once, which finds shapes that do not fit and numbers that overflow."""
    dual, alignment = model.potentials, model.alignment
    if not (np.diagonal(alignment.roots, axis1=1, axis2=2) > 0).all():
        raise ValueError("its roots are not positive definite")
    if dual.limits and any(
        (b[:, 0] > b[:, 1]).any() for b in (dual.limits.boxes, dual.limits.reach)
    ):
        raise ValueError("a box of its limits is empty")
    if model.columns is not None and len(model.columns) != model.dimension:
        raise ValueError(f"it names {len(model.columns)} of {model.dimension} columns")
    if model.interval[0] > model.interval[1]:
        raise ValueError("its interval is empty")
    for side, mean in enumerate(alignment.means):
        # Just off the mean, where a division by a tiny scale would be hidden.
        point = (1 + 1e-9) * mean[None] * (1 if dual.scales is None else dual.scales)
        if (components := model.components) is not None:
            if not np.allclose(components.axes @ components.axes.T, np.eye(len(mean))):
                raise ValueError("its components are not orthonormal")
            point = components.moved(components.centre[None], point)
        if not np.isfinite([*model._map(side, point)[0], *model._potential(side, point)]).all():
            raise ValueError("its map or its potential is not finite")

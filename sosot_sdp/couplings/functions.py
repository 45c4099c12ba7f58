"""A user's function of the marginals, called by their names, with its results checked."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array

# An (n, d) array for each marginal, by its name.
Tuples: TypeAlias = Mapping[str, Array]


class NamedFunction:
    """`what` is how messages call it. It gets only the marginals that it names."""

    def __init__(self, function: Callable[..., Any], names: Sequence[str], what: str) -> None:
        if not callable(function):
            raise InputError(
                f"{what} must be a function of {', '.join(names)}, not {function!r:.60}."
            )
        self._function, self._what = function, what
        parameters = inspect.signature(function).parameters.values()
        kinds = {parameter.kind for parameter in parameters}
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if unknown := [p.name for p in named if p.default is p.empty and p.name not in names]:
            raise InputError(
                f"{what} takes {', '.join(unknown)}, but the marginals are {', '.join(names)}. "
                "Give its arguments their names."
            )
        if inspect.Parameter.VAR_KEYWORD in kinds:
            self._in_order, self._by_name = [], list(names)
        elif inspect.Parameter.VAR_POSITIONAL in kinds:
            first = [p.name for p in named if p.kind != p.KEYWORD_ONLY and p.name in names]
            self._in_order, self._by_name = list(dict.fromkeys([*first, *names])), []
        else:
            used = [p for p in named if p.name in names]
            self._in_order = [p.name for p in used if p.kind == p.POSITIONAL_ONLY]
            self._by_name = [p.name for p in used if p.kind != p.POSITIONAL_ONLY]

    def __call__(self, tuples: Tuples) -> Array:
        """(n,) or (n, m) finite values."""
        count = len(next(iter(tuples.values())))
        # Copies, since a function may work in place.
        arguments = [tuples[name].copy() for name in self._in_order]
        with np.errstate(all="ignore"):
            result = self._function(*arguments, **{n: tuples[n].copy() for n in self._by_name})
        values = np.asarray(result)
        if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or len(values) != count:
            raise InputError(
                f"{self._what} must return a real number for each of the {count} rows of its "
                f"(n, d) arguments, but gave {values.dtype} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            at = ", ".join(f"{name} = {x[row].tolist()}" for name, x in tuples.items())
            raise InputError(
                f"{self._what} is {values[row]} at {at}. It must be finite wherever the marginals "
                "lie; to forbid a region, give it a large cost."
            )
        return values.astype(np.float64, copy=False)

    def scalar(self, tuples: Tuples) -> Array:
        """(n,) values."""
        values = self(tuples)
        if values.size != len(values):
            raise InputError(
                f"{self._what} must return shape (n,), but gave {values.shape} for {len(values)} "
                "rows. Sum over the columns with .sum(axis=1)."
            )
        return values.ravel()

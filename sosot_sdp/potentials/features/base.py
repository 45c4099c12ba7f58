"""The one interface for a set of features."""

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array

Saved: TypeAlias = dict[str, Any]
Derivatives: TypeAlias = tuple[Array, Array, Array]

_KINDS: dict[str, type["Features"]] = {}  # by the name that a saved model calls each


class UnknownFeaturesError(InputError):
    """A saved model names a class of features that has not been defined."""


class Features(ABC):
    """m smooth functions ψ on ℝᵈ, and one sum of them: Σₖ coefficientsₖ ψₖ.

    A new kind is a frozen dataclass with a field `coefficients` and the three abstract methods. Its
    fields, which are numbers or arrays, are its saved form. The sums may be overridden for speed.
    """

    coefficients: Array
    cuts_blocks: ClassVar[bool] = False  # whether the sum and its gradient do so themselves

    def __init_subclass__(cls) -> None:
        """A user's class may be defined again, as in a notebook, but replaces none of ours."""
        super().__init_subclass__()
        known = _KINDS.get(cls.__name__)
        if known is None or not known.__module__.startswith(__package__):
            _KINDS[cls.__name__] = cls

    @property
    def size(self) -> int:
        """m."""
        return len(self.coefficients)

    @property
    def width(self) -> int:
        """The numbers that evaluating the sum holds for each point."""
        return self.size

    @abstractmethod
    def values(self, points: Array) -> Array:
        """ψ at (n, d) points, of shape (n, m)."""

    @abstractmethod
    def gradients(self, points: Array) -> Array:
        """∇ψ, of shape (n, d, m)."""

    @abstractmethod
    def hessians(self, points: Array) -> Array:
        """∇²ψ, of shape (n, d, d, m)."""

    def table(self, points: Array, order: int) -> Array:
        """`values`, `gradients` or `hessians`, for `order` 0, 1 or 2."""
        return (self.values, self.gradients, self.hessians)[order](points)

    def weighted(self, coefficients: Array) -> Self:
        """The same functions with other (m,) coefficients."""
        return replace(self, coefficients=coefficients)  # type: ignore[type-var]

    def __call__(self, points: Array) -> Array:
        """The sum, of shape (n,). A row's result does not depend on the other rows."""
        return np.einsum("nm,m->n", self.values(points), self.coefficients)

    def gradient(self, points: Array) -> Array:
        """The sum's gradient, of shape (n, d), likewise."""
        return np.einsum("ndm,m->nd", self.gradients(points), self.coefficients)

    def derivatives(self, points: Array) -> Derivatives:
        """The sum's value (n,), gradient (n, d) and Hessian (n, d, d)."""
        return self(points), self.gradient(points), self.hessians(points) @ self.coefficients

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        """The sum (n,) and its gradient (d, n) at (d, n) points, which may be float32."""
        points = np.asarray(columns.T, np.float64)
        return self(points), self.gradient(points).T

    def expanded(self) -> "Features":
        """The same sum, in the features that a saved model holds."""
        return self

    def saved(self) -> Saved:
        """Numbers, text and arrays from which `restored` makes the same functions."""
        name = type(self).__name__
        if _KINDS[name].__module__ != type(self).__module__:
            raise InputError(f"Two classes of features are called {name}. Rename yours to save it.")
        own = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"features": name, **own}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(**saved)


def restored(saved: Saved) -> Features:
    """The features whose saved form this is. Kernel sections are saved without their kind."""
    saved = dict(saved)
    name = saved.pop("features", "KernelSections")
    if name not in _KINDS:
        raise UnknownFeaturesError(
            f"The model has features of the kind {name!r}. If that class is your own, define or "
            "import it before you load the model; if not, upgrade sosot_sdp."
        )
    return _KINDS[name].from_saved(saved)

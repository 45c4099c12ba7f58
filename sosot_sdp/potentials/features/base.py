"""The one interface for a set of features."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import fields, replace
from importlib import import_module
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array

Saved: TypeAlias = dict[str, Any]
Derivatives: TypeAlias = tuple[Array, Array, Array]


class Features(ABC):
    """m smooth functions ψ on ℝᵈ, and one sum of them: Σₖ coefficientsₖ ψₖ.

    A new kind is a frozen dataclass, in a file of this folder, with `coefficients` and the three
    abstract methods. Its fields are its saved form. The sums may be overridden for speed.
    """

    coefficients: Array
    cuts_blocks: ClassVar[bool] = False  # whether the sum and its gradient do so themselves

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

    @property
    def axis(self) -> Array | None:
        """A (d,) vector a, if every ψ is a ridge function: one of aᵀx alone."""
        return None

    def slopes(self, points: Array) -> Array:
        """For ridge functions, the (n, m) derivatives in aᵀx."""
        raise NotImplementedError

    def along_axis(self, points: Array) -> Derivatives:
        """For ridge functions, the sum and its first two derivatives in aᵀx, each (n,)."""
        raise NotImplementedError

    def mixed_gradients(self, points: Array, mixers: Array) -> Array:
        """Mᵢ∇ψ(xᵢ) for (n, d, d) `mixers` M, of shape (n, d, m)."""
        return mixers @ self.gradients(points)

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

    def expanded(self) -> "Features":
        """The same sum, in features that refer to no measure."""
        return self

    def saved(self) -> Saved:
        """Numbers, text and arrays from which `restored` makes the same functions."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"features": type(self).__name__, **own}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(**saved)


def restored(saved: Saved) -> Features:
    """The features whose saved form this is. Kernel sections are saved without their kind."""
    saved = dict(saved)
    name = saved.pop("features", "KernelSections")
    for module in pkgutil.iter_modules(import_module(__package__).__path__, f"{__package__}."):
        kind = getattr(import_module(module.name), name, None)
        if isinstance(kind, type) and issubclass(kind, Features):
            return kind.from_saved(saved)
    raise InputError(f"The model has features of the unknown kind {name!r}. Upgrade sosot_sdp.")

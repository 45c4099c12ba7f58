"""A potential as a function that can be evaluated and differentiated anywhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.potentials.features import Features, Quadratic
from sosot_sdp.potentials.features.base import Derivatives, Saved, restored


@dataclass(frozen=True, eq=False)
class Potential:
    """u = polynomial + Σ terms. Values and gradients of a row do not depend on the other rows."""

    polynomial: Quadratic
    terms: tuple[Features, ...] = ()

    @classmethod
    def zero(cls, dimension: int) -> Self:
        return cls(Quadratic.zero(dimension))

    @classmethod
    def of(cls, dimension: int, features: Iterable[Features]) -> Self:
        """Their sum, with the quadratics among them gathered into one."""
        polynomial, terms = Quadratic.zero(dimension), []
        for part in (part.expanded() for part in features):
            if isinstance(part, Quadratic):
                polynomial += part
            else:
                terms.append(part)
        return cls(polynomial, tuple(terms))

    @property
    def kernel(self) -> Kernel | None:
        """That of the first term, if it has one."""
        return getattr(self.terms[0], "kernel", None) if self.terms else None

    @property
    def centres(self) -> Array | None:
        """Those of the first term, if it has any."""
        return getattr(self.terms[0], "centres", None) if self.terms else None

    @property
    def coefficients(self) -> Array:
        """Those of the first term."""
        return self.terms[0].coefficients if self.terms else np.empty(0)

    @property
    def measure(self) -> Measure | None:
        """The measure whose embedding is the last term, if that is one."""
        return getattr(self.terms[-1], "measure", None) if self.terms else None

    @property
    def width(self) -> int:
        """The columns of the widest temporary, for cutting points into blocks."""
        return max([len(self.polynomial.linear), *(term.width for term in self.terms)])

    @property
    def _sum_width(self) -> int:
        widths = (term.width for term in self.terms if not term.cuts_blocks)
        return max([len(self.polynomial.linear), *widths])

    def __call__(self, points: Array) -> Array:
        """u at (n, d) points, of shape (n,)."""
        return map_blocks(
            lambda rows: self.polynomial(rows) + sum(term(rows) for term in self.terms),
            points,
            self._sum_width,
        )

    def gradient(self, points: Array) -> Array:
        """∇u at (n, d) points, of shape (n, d)."""
        return map_blocks(
            lambda rows: sum(
                (t.gradient(rows) for t in self.terms), self.polynomial.gradient(rows)
            ),
            points,
            self._sum_width,
        )

    def derivatives(self, points: Array) -> Derivatives:
        """The value (n,), gradient (n, d) and Hessian (n, d, d), for one block of points."""
        totals = self.polynomial.derivatives(points)
        for term in self.terms:
            for total, addend in zip(totals, term.derivatives(points), strict=True):
                total += addend
        return totals

    def evaluate(self, columns: Array) -> tuple[Array, Array]:
        """u (n,) and ∇u (d, n) at (d, n) points: quickly, and in their own precision."""
        values, gradients = self.polynomial.evaluate(columns)
        for term in self.terms:
            value, gradient = term.evaluate(columns)
            values += value
            gradients += gradient
        return values, gradients

    def expanded(self) -> Self:
        """The same function, with a sample's embedding written out as kernel sections."""
        return type(self)(self.polynomial, tuple(term.expanded() for term in self.terms))

    def saved(self) -> Saved:
        terms = [term.saved() for term in self.terms]
        return {"kind": "expansion", "polynomial": self.polynomial.saved(), "terms": terms}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(Quadratic.from_saved(saved["polynomial"]), tuple(map(restored, saved["terms"])))

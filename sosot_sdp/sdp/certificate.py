"""One judge for every backend: how far a point is from optimal, from the problem's data alone."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, read_only
from sosot_sdp.sdp.program import Program, require_program


@dataclass(frozen=True)
class Certificate:
    """Four relative figures, all 0 at the optimum, and what they were computed from.

    Attributes:
        residual: the largest equality residual ÷ the problem's `unit`.
        gap: |dual_value − primal_value| ÷ (unit + |F|).
        dual_infeasibility: S's negative eigenvalue × tr B ÷ (unit + |F|).
        primal_infeasibility: B's negative eigenvalue × tr S ÷ (unit + |F|).
    """

    residual: float = math.inf
    gap: float = math.inf
    dual_infeasibility: float = math.inf
    primal_infeasibility: float = math.inf
    primal_value: float = math.nan
    dual_value: float = math.nan
    least_eigenvalue_B: float = math.nan
    least_eigenvalue_S: float = math.nan

    @classmethod
    def of(
        cls,
        unit: float,
        values: tuple[float, float],
        residual: float,
        least: tuple[Array | float, Array | float],
        weights: tuple[Array | float, Array | float],
    ) -> "Certificate":
        """From the primal and dual `values`, and each block's `least` eigenvalue in B and in S.

        The `weights` turn a negative eigenvalue of each into the objective that it could gain.
        """
        primal, dual = values
        scale = unit + abs(dual)
        in_B, in_S = (
            float(np.sum(np.maximum(0.0, np.negative(eigenvalues)) * weight)) / scale
            for eigenvalues, weight in zip(least, weights, strict=True)
        )
        lowest = (float(np.min(eigenvalues, initial=np.inf)) for eigenvalues in least)
        return cls(residual, abs(dual - primal) / scale, in_S, in_B, primal, dual, *lowest)

    @property
    def error(self) -> float:
        """The worst of the four figures; infinite if any is not a number."""
        figures = (self.residual, self.gap, self.dual_infeasibility, self.primal_infeasibility)
        return math.inf if any(map(math.isnan, figures)) else max(figures)


@dataclass(frozen=True, eq=False, repr=False)
class Point:
    """A candidate for both SDPs: γ for the dual, θ and B for the primal. See `problem.shapes`."""

    problem: Program
    gamma: Array
    B: Array
    theta: Array

    @classmethod
    def of(cls, problem: Program, gamma: Array, B: Array, theta: Array | None = None) -> "Point":
        """Copy the arrays and check their shapes. θ is by default found from γ and B."""
        shapes = require_program(problem).shapes
        with np.errstate(all="ignore"):
            gamma, B = _checked(gamma, shapes.gamma, "gamma"), _checked(B, shapes.B, "B")
            theta = problem.implied_theta(gamma, B) if theta is None else theta
        return cls(problem, gamma, B, _checked(theta, shapes.theta, "theta"))

    @classmethod
    def missing(cls, problem: Program) -> "Point":
        """What a solver leaves when it gives up without an iterate."""
        return cls.of(problem, *(np.full(shape, np.nan) for shape in problem.shapes))

    @cached_property
    def certificate(self) -> Certificate:
        # A failed solve may leave anything in these arrays.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if all(np.isfinite(array).all() for array in (self.gamma, self.B, self.theta)):
                return self.problem.judge(self.gamma, self.B, self.theta)
        return Certificate()


def certify(problem: Program, gamma: Array, B: Array, theta: Array | None = None) -> Certificate:
    """Judge a point, wherever it was found. `problem.shapes` gives the arrays' shapes."""
    return Point.of(problem, gamma, B, theta).certificate


def _checked(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """A read-only copy, with matrices made symmetric."""
    array = np.array(values, np.float64)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; this problem needs {shape}.")
    return read_only((array + array.mT) / 2 if array.ndim > 1 else array)

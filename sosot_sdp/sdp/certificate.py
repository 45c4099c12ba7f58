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
    """How near the optimum a point is: four relative figures, which are all 0 there.

    These are the dense SDP's. docs/certificate.md defines them for the other kinds of problem.

    Attributes:
        residual: the largest equality residual ÷ the problem's `unit`.
        gap: |dual_value − primal_value| ÷ (unit + |F|).
        dual_infeasibility: S's negative eigenvalue × tr B ÷ (unit + |F|).
        primal_infeasibility: B's negative eigenvalue × tr S ÷ (unit + |F|).
        primal_value, dual_value: the two objectives. The second is F.
        least_eigenvalue_B, least_eigenvalue_S: those of the two matrices.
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
    """A candidate for both the primal and the dual of a problem. Make one with `Point.of`.

    Attributes:
        problem: the problem, whose `shapes` are those of the three arrays.
        gamma: γ, the dual's variable.
        B, theta: the primal's variables.
    """

    problem: Program
    gamma: Array
    B: Array
    theta: Array

    @classmethod
    def of(cls, problem: Program, gamma: Array, B: Array, theta: Array | None = None) -> "Point":
        """Copy the arrays, and make the matrices symmetric. θ is by default found from γ and B.

        Raises:
            InputError: an array does not have its shape in `problem.shapes`.
        """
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
        """How near the optimum it is. Its `error` can serve a solver as a stopping test."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if all(np.isfinite(array).all() for array in (self.gamma, self.B, self.theta)):
                return self.problem.judge(self.gamma, self.B, self.theta)
        return Certificate()


def certify(problem: Program, gamma: Array, B: Array, theta: Array | None = None) -> Certificate:
    """Judge a point of an SDP, wherever it was found.

    Args:
        problem: any of the four kinds. `problem.shapes` gives the arrays' shapes.
        gamma: γ, which is (ℓ,) in the dense SDP.
        B: the primal's matrix, which is (r, r) there.
        theta: θ, which is (p,) there. By default it is found from γ and B.

    Returns:
        The `Certificate`. Its `error` is infinite if an array is not finite.

    Raises:
        InputError: `problem` is none of ours, or an array has another shape.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(x, x**2, **sosot.paper_settings(fill=15, samples=25))
        >>> found = sosot.solve(problem)
        >>> [bool(sosot.certify(problem, found.gamma, k * found.B).error < 1e-6) for k in (1, 2)]
        [True, False]
    """
    return Point.of(problem, gamma, B, theta).certificate


def _checked(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """A read-only copy, with matrices made symmetric."""
    array = np.array(values, np.float64)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; this problem needs {shape}.")
    return read_only((array + array.mT) / 2 if array.ndim > 1 else array)

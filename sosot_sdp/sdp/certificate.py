"""One judge for every backend: how far a point is from optimal, from the problem's data alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosot_sdp._support import dense
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import Array, read_only
from sosot_sdp.sdp.problem import Problem


@dataclass(frozen=True)
class Certificate(Versioned):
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

    @property
    def error(self) -> float:
        """The worst of the four figures; infinite if any is not a number."""
        figures = (self.residual, self.gap, self.dual_infeasibility, self.primal_infeasibility)
        return math.inf if any(map(math.isnan, figures)) else max(figures)


@dataclass(frozen=True, eq=False, repr=False)
class Point(Versioned):
    """A candidate for both SDPs: γ (ℓ,) for the dual, and θ (p,) and B (r, r) for the primal."""

    problem: Problem
    gamma: Array
    B: Array
    theta: Array

    _stored_properties = ("certificate",)  # the verdict is part of the record

    @classmethod
    def of(cls, problem: Problem, gamma: Array, B: Array, theta: Array | None = None) -> "Point":
        """Copy the arrays and check their shapes. θ is by default the one that γ implies."""
        gamma = _checked(gamma, (problem.n_fill,), "gamma")
        B = _checked(B, (problem.rank, problem.rank), "B")
        with np.errstate(all="ignore"):
            theta = problem.theta(gamma) if theta is None else theta
            symmetric = read_only((B + B.T) / 2)
        theta = read_only(_checked(theta, problem.omega.shape, "theta").copy())
        return cls(problem, read_only(gamma.copy()), symmetric, theta)

    @classmethod
    def missing(cls, problem: Problem) -> "Point":
        """What a solver leaves when it gives up without an iterate."""
        rank = problem.rank
        return cls.of(problem, np.full(problem.n_fill, np.nan), np.full((rank, rank), np.nan))

    def rescaled(self, problem: Problem, factor: float) -> "Point":
        """This point for `problem`, whose costs are `factor` times those of its own."""
        return Point.of(problem, self.gamma, self.B * factor, self.theta * factor)

    @cached_property
    def certificate(self) -> Certificate:
        problem = self.problem
        with np.errstate(all="ignore"):  # a failed solve may leave anything in these arrays
            slack = problem.slack(self.gamma)
            if not all(np.isfinite(array).all() for array in (slack, self.B, self.theta)):
                return Certificate()
            trace = float(np.trace(self.B))
            residual, primal, dual = measure(
                problem, self.gamma, self.theta, problem.sos_values(self.B), trace
            )
            least_B, least_S = dense.least_eigenvalue(self.B), dense.least_eigenvalue(slack)
            scale, deficit = problem.unit + abs(dual), max(0.0, -least_S)
            # Floors under the traces: with B = 0, no S would be infeasible, and likewise for S = 0.
            weight_of_S = max(trace, problem.unit * deficit / (problem.lambda1 + deficit))
            weight_of_B = max(float(np.trace(slack)), problem.lambda1)
            return Certificate(
                residual=residual,
                gap=abs(dual - primal) / scale,
                dual_infeasibility=deficit * weight_of_S / scale,
                primal_infeasibility=max(0.0, -least_B) * weight_of_B / scale,
                primal_value=primal,
                dual_value=dual,
                least_eigenvalue_B=least_B,
                least_eigenvalue_S=least_S,
            )


def certify(problem: Problem, gamma: Array, B: Array, theta: Array | None = None) -> Certificate:
    """Judge a γ of shape (ℓ,) and a B of shape (r, r), wherever they were found."""
    return Point.of(problem, gamma, B, theta).certificate


def measure(
    problem: Problem, gamma: Array, theta: Array, sos_values: Array, trace: float
) -> tuple[float, float, float]:
    """The relative residual and the primal and dual values, given ΦⱼᵀBΦⱼ and tr B."""
    misfit = problem.constraint_values(theta) - sos_values
    residual = np.abs(misfit + problem.ridge * gamma).max() / problem.unit
    return float(residual), problem.primal_value(theta, trace, misfit), problem.dual_value(gamma)


def _checked(values: Array, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(values, np.float64)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; this problem needs {shape}.")
    return array

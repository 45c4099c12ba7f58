"""What a solve returns: why it stopped, how good the answer is, and the functions it defines."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.dual import AlignedPotential, DualPotentials
from sosot_sdp.sdp.certificate import Certificate, Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.history import Iteration
from sosot_sdp.sdp.program import Program

DEFAULT_ACCEPT = 1e-6
# An ordinary estimate leaves the range of true costs by less than this share of it.
_SLACK = 0.1


class Status(StrEnum):
    """Why a backend stopped. How good its answer is, `Solution.verified` says.

    Each member equals its name in lower case, so `solution.status == "converged"` works.

    Attributes:
        CONVERGED: the solver says that it reached `tol`.
        ITERATION_LIMIT, TIME_LIMIT: it reached `max_iter` or `time_limit`.
        STALLED: it made no more progress.
        FAILED: it broke down, or took the problem for infeasible or unbounded.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    FAILED = "failed"


Status.__module__ = "sosot_sdp"  # the path under which it is pickled


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SdpSolution:
    """A point, with the backend's account of it. Its figures are recomputed from the problem.

    Attributes:
        iterations: those of all attempts; None where the solver does not report them.
        native_status: the solver's own word for why it stopped.
        accept: the largest certificate error that counts as verified.
        compile_time: seconds to put the problem into the solver's form: CVXPY's, or a file's.
        solve_time: seconds in the solver and the certificate.
        retries, retry_time: how often it was asked again, and that part of `solve_time`.
        info: what else the backend reports, such as its linear solver.
        history: a record an iteration for `ipm` and `ssn`, and one a value of δ for `barrier`.
        advice: what to do if it is not verified, where the status does not tell.
        notes: what else a reader should know. A saved model keeps them.
    """

    point: Point
    status: Status
    backend: str
    formulation: str
    accept: float = DEFAULT_ACCEPT
    iterations: int | None = None
    native_status: str = ""
    compile_time: float = 0.0
    solve_time: float = 0.0
    retries: int = 0
    retry_time: float = 0.0
    info: Mapping[str, object] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()
    advice: str = ""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        flag = "" if self.plausible else " (implausible)"
        return (
            f"{type(self).__name__}(cost={self.cost:.8g}{flag}, backend={self.backend!r}, "
            f"status={self.status.value!r}, verified={self.verified})"
        )

    @property
    def problem(self) -> Program:
        """The problem that was solved. For a changed model, `problem.base` is the unchanged one."""
        return self.point.problem

    @property
    def gamma(self) -> Array:
        """The dual variable: (ℓ,), or a moment matrix for each block."""
        return self.point.gamma

    @property
    def B(self) -> Array:
        """The primal matrix: (r, r), or a stack of blocks."""
        return self.point.B

    @property
    def theta(self) -> Array:
        """The coordinates of û and v̂, of shape (p,)."""
        return self.point.theta

    @cached_property
    def cost(self) -> float:
        """The estimate of the transport cost: the objective without its penalties."""
        return self.problem.cost(self.theta)

    @property
    def certificate(self) -> Certificate:
        """How near the optimum the point is, recomputed from the problem's data."""
        return self.point.certificate

    @property
    def primal_value(self) -> float:
        """The primal objective, with its penalties."""
        return self.certificate.primal_value

    @property
    def dual_value(self) -> float:
        """The dual objective F. At the optimum it equals `primal_value`."""
        return self.certificate.dual_value

    @property
    def verified(self) -> bool:
        """Whether the certificate holds. The status plays no part in it."""
        return self.certificate.error <= self.accept

    @property
    def plausible(self) -> bool:
        """False if `cost` is clearly below 0 or above that of independent pairs, as no true one is.

        Poor settings do that to an SDP however well it is solved.
        """
        highest = self.problem.independent_cost
        return not highest or -_SLACK * highest <= self.cost <= (1 + _SLACK) * highest

    @property
    def message(self) -> str:
        """The verdict in words, with what to try if the certificate does not hold."""
        verdict = (
            f"{self.backend} stopped with status {self.status} and a certificate error of "
            f"{self.certificate.error:.1e}"
        )
        if self.verified:
            return f"{verdict}: verified at {self.accept:g}.{self._implausibility()}"
        return f"{verdict}, above {self.accept:g}: the result is not verified. {self._advice()}"

    @property
    def potentials(self) -> tuple[AlignedPotential, ...]:
        """û and v̂, each with a `gradient`. A block problem's are in aligned units."""
        return self.dual_potentials.aligned

    @cached_property
    def dual_potentials(self) -> DualPotentials:
        return self.problem.dual_potentials(self.theta)

    def _implausibility(self) -> str:
        if self.plausible:
            return ""
        advice = "more pairs or a larger lambda2" if self.cost > 0 else "a smaller lambda1"
        return (
            f" But its cost is {self.cost:.3g}, and the true one lies between 0 and "
            f"{self.problem.independent_cost:.3g}: use {advice}."
        )

    def _advice(self) -> str:
        if self.advice:
            return self.advice
        if self.status is Status.ITERATION_LIMIT:
            return "Raise max_iter."
        if self.status is Status.TIME_LIMIT:
            return "Raise time_limit, or use fewer fill pairs."
        can_use_ipm = self.backend != "ipm" and self.problem.kind != "conic"
        other = "backend='ipm'" if can_use_ipm else "another backend"
        if self.status is Status.CONVERGED:
            return f"Lower tol, or try {other}."
        if not isinstance(self.problem, DenseProblem):
            return f"Try {other}."
        remedy = "a larger ridge" if self.problem.ridge else "a ridge (ridge=1e-6)"
        return (
            "The equalities may be more than the model can meet in float64: "
            f"try {other}, {remedy}, a narrower kernel or fewer fill pairs."
        )

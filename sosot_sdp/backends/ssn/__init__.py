"""The semismooth Newton method of Lin, Cuturi and Jordan (AISTATS 2024), for the dense SDP."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import LinAlgError

from sosot_sdp._support import dense
from sosot_sdp._support.validation import positive
from sosot_sdp.backends.base import Request, Size
from sosot_sdp.backends.inhouse import InHouseBackend, Tracker
from sosot_sdp.backends.ssn.equation import Equation, SsnIterate
from sosot_sdp.backends.ssn.step import newton_step
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.solution import Status

# θ falls after a step whose agreement with the linear model is above the first, and rises below
# the second. An exact model has agreement 1.
_GOOD_AGREEMENT, _POOR_AGREEMENT = 0.5, 0.0
_FALL, _RISE = 0.5, 3.0
_THETA_RANGE = (1e-8, 1e8)
_LEAST_MU = 1e-7  # the Newton matrix holds 1/μ, and loses that many digits
_PROGRESS = 0.9  # a step that takes the least ‖R‖ below this share needs no safeguard
_PATIENCE = 60  # steps without such progress, after which it has stalled


@dataclass(frozen=True)
class Tuning:
    """The method is not invariant to the scales of its variables, and these decide its speed.

    Attributes:
        slack_scale: multiplies S and divides B, so that their eigenvalues are alike. B's are
            about 10, and S's lie between λ₁ and 1/ℓ, so the default is 3(ℓ/λ₁)^¼.
        gamma_scale: divides γ. The larger, the less μ holds γ back.
        theta: the first θ in μ = θ‖R‖.
    """

    slack_scale: float | None = None
    gamma_scale: float = 30.0
    theta: float = 1.0


class Ssn(InHouseBackend):
    name = "ssn"
    problem_kinds = ("dense",)
    default_max_iter = 500
    option_names = tuple(field.name for field in fields(Tuning))

    def iterate(self, problem: DenseProblem | BlockProblem, tracker: Tracker) -> Status:
        assert isinstance(problem, DenseProblem)
        options = _options(tracker.request)
        slack_scale = options.slack_scale or 3 * (problem.n_fill / problem.lambda1) ** 0.25
        equation = Equation(problem, slack_scale, options.gamma_scale)
        try:
            return _follow(equation.start(_usable_start(problem, tracker)), options.theta, tracker)
        except LinAlgError:
            return Status.STALLED if tracker.history else Status.FAILED

    def check(self, request: Request) -> None:
        super().check(request)
        _options(request)

    def memory(self, size: Size, formulation: str) -> float:
        return 8 * (4 * size.n_fill**2 + 5 * size.n_fill * size.rank + 24 * size.rank**2)


def _follow(current: SsnIterate, theta: float, tracker: Tracker) -> Status:
    """Newton steps, each kept unless the extragradient sequence beside it has a smaller ‖R‖."""
    safeguard, least, idle = current, current.norm, 0
    tracker.method = "newton"
    while True:
        figures = current.figures()
        tracker.record(figures)
        tracker.offer(figures, current.point)
        if reason := tracker.reason_to_stop():
            return reason
        if idle >= _PATIENCE or current.norm == 0:
            return Status.STALLED
        tracker.iterations += 1
        tracker.method = "newton"
        current, agreement = _step(current, max(theta * current.norm, _LEAST_MU))
        if agreement >= _GOOD_AGREEMENT:
            theta = max(theta * _FALL, _THETA_RANGE[0])
        elif agreement < _POOR_AGREEMENT:
            theta = min(theta * _RISE, _THETA_RANGE[1])
        if current.norm <= _PROGRESS * least:
            least, idle = current.norm, 0
            continue
        idle += 1
        safeguard = safeguard.extragradient()
        if safeguard.norm < current.norm:
            current, tracker.method = safeguard, "extragradient"


def _step(at: SsnIterate, mu: float) -> tuple[SsnIterate, float]:
    """The next iterate, and its agreement −⟨R, Δ⟩ ÷ μ‖Δ‖²."""
    gamma, X = newton_step(at, mu)
    moved = SsnIterate(at.equation, at.gamma + gamma, at.X + X)
    descent = -dense.inner(moved.gamma_residual, gamma) - dense.inner(moved.matrix_residual, X)
    length = dense.inner(gamma, gamma) / at.equation.gamma_scale**2 + dense.inner(X, X)
    return moved, descent / (mu * length) if length else 0.0


def _options(request: Request) -> Tuning:
    return Tuning(**{name: positive(value, name) for name, value in request.options.items()})


def _usable_start(problem: DenseProblem, tracker: Tracker) -> Point | None:
    """γ and B carry over only between problems with the same pairs."""
    warm = tracker.request.warm_start
    if warm is None or not isinstance(warm.problem, DenseProblem):
        return None
    return warm if np.array_equal(warm.problem.phi, problem.phi) else None

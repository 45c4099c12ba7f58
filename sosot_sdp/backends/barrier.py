"""The paper's barrier method: damped Newton steps on J(γ) = F(γ) − (δ/r) log det S, as δ falls."""

import math

import numpy as np
from scipy.linalg import LinAlgError

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.blocks.barrier import follow_barrier
from sosot_sdp.backends.inhouse import Figures, InHouseBackend, Tracker
from sosot_sdp.backends.newton import Curvature, NewtonSystem
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.solution import Status

_SHRINK = 0.25
# A decrement below 1 already gives a feasible B; below this one the step is nearly a full one.
_CENTRED = 0.5
# Centring takes tens of steps. Many more mean that F is unbounded or rounding has taken over.
_MAX_CENTRING_STEPS = 400


class Barrier(InHouseBackend):
    name = "barrier"
    problem_kinds = ("dense", "block")
    default_max_iter = 5000

    def iterate(self, problem: DenseProblem | BlockProblem, tracker: Tracker) -> Status:
        if isinstance(problem, BlockProblem):
            return follow_barrier(problem, tracker)
        curvature = Curvature(problem)
        gamma = np.full(problem.n_fill, 1 / problem.n_fill)
        weight = (problem.unit + abs(problem.dual_value(gamma))) / problem.rank  # δ/r
        centring_steps = 0
        while True:
            try:
                step = _NewtonStep(curvature, gamma, weight)
            except LinAlgError:
                return Status.STALLED if tracker.iterations else Status.FAILED
            tracker.iterations += 1
            centring_steps += 1
            centred, lost = step.decrement <= _CENTRED, centring_steps > _MAX_CENTRING_STEPS
            # B costs as much as a step, so it is formed only where it may be returned.
            if centred or lost or tracker.reason_to_stop() or not tracker.history:
                figures = step.offer_to(tracker)
                if reason := tracker.reason_to_stop():
                    return reason
                if lost or figures.complementarity < 1e-3 * tracker.request.tol:
                    return Status.STALLED
            gamma = gamma + step.direction / (1 + step.decrement)
            if centred:
                weight, centring_steps = weight * _SHRINK, 0


class _NewtonStep:
    """The Newton direction of J at γ, and its decrement in J/weight, which is self-concordant."""

    def __init__(self, curvature: Curvature, gamma: Array, weight: float) -> None:
        problem = curvature.problem
        self.problem, self.gamma, self.weight = problem, gamma, weight
        self.factor = dense.cholesky(problem.slack(gamma), overwrite=True)
        self.whitened = dense.solve_lower(self.factor, problem.phi)
        gradient = (
            problem.constraint_values(problem.theta(gamma))
            + problem.ridge * gamma
            - weight * dense.column_dots(self.whitened, self.whitened)
        )
        system = NewtonSystem(curvature, weight**0.25 * self.whitened)
        self.direction = -dense.cholesky_solve(system.factor, gradient)
        self.decrement = math.sqrt(abs(dense.inner(gradient, self.direction)) / weight)

    def offer_to(self, tracker: Tracker) -> Figures:
        """The paper's B = weight·S⁻¹ is feasible only at the exact centre. Its first-order change
        along the direction makes it feasible for γ + Δγ, and positive while the decrement is < 1.
        """
        problem, identity = self.problem, np.eye(self.problem.rank)
        direction = self.direction / max(1.0, 2 * self.decrement)
        change = dense.weighted_outer(self.whitened, direction)
        inverse = dense.solve_lower(self.factor, identity)
        B = self.weight * dense.matmul(inverse.T, dense.matmul(identity - change, inverse))
        gamma = self.gamma + direction
        point = Point.of(problem, gamma, B, problem.theta(gamma))
        product = self.weight * (problem.rank - dense.inner(change, change))
        figures = Figures.of(
            problem, point.gamma, point.theta, problem.sos_values(B), float(np.trace(B)), product
        )
        tracker.record(figures)
        tracker.offer(figures, lambda: point)
        return figures

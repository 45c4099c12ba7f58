"""The block SDP on all the data, and the rounds that bring its pairs to where they belong.

The SDP models J only near the potential θ₀ at which its pairs were placed. So each round solves the
model, moves the pairs to the new minimisers, and adds Jacobian bounds where they are needed. A
round keeps every row in the quadratic term, which is quick. The last problem has the pairs' blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from sosot_sdp._support.errors import BackendError
from sosot_sdp._support.validation import Array
from sosot_sdp.backends import BUILT_IN
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.final.monotone import JacobianBounds, are_positive, count_folded
from sosot_sdp.estimation.options import Constrain, Constrained
from sosot_sdp.estimation.search.semi_dual import Iterate, SemiDual, Taylor
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution


@dataclass(frozen=True, eq=False)
class Settled:
    """The last problem's solution.

    Attributes:
        forgone: the aligned J that the user's constraints took.
        folded: at how many of the points that those constraints name the map is not monotone.
    """

    solution: SdpSolution
    has_settled: bool = True
    forgone: float = 0.0
    folded: int = 0


@dataclass(eq=False)
class Rounds:
    """`solve` is the user's backend."""

    objective: SemiDual
    lambda2: float
    pairs: int
    solve: Callable[[Program], SdpSolution]
    constraints: Constrain | None = None

    def __post_init__(self) -> None:
        data = self.objective.data
        self._bounds = JacobianBounds(self.objective.own, data.noise, data.seed)

    def at_gaussian_map(self) -> Settled:
        """For polynomial features. Aligned sides share their moments, so J's slope is exactly 0."""
        zero = self.objective.zero()
        taylor = self.objective.taylor(zero)._replace(slope=np.zeros(len(zero.theta)))
        return Settled(self.solve(self._problem(zero, taylor, 0.0, self.pairs)))

    def settle(self, start: Iterate) -> Settled:
        objective, lambda2 = self.objective, self.lambda2
        current = free = objective.maximise(lambda2, start)
        dampings, damping, is_still = constants.ROUND_DAMPINGS, 0.0, False
        for _ in range(constants.ROUNDS):
            is_bent = self._bounds.tighten(current.potential)
            taylor = objective.taylor(current)
            if has_settled := is_still and not is_bent:
                break
            # A round starts one damping below the last, since J changes little between them.
            trials = [(d, 1.0) for d in dampings[max(0, dampings.index(damping) - 1) :]]
            direction = partial(self._direction, current, taylor)
            step = objective.step(lambda2, current, taylor, direction, trials)
            current, damping = step.iterate, step.damping
            is_still = step.size <= objective.negligible(current, is_newton=False)
        else:
            taylor = objective.taylor(current)
        forgone = max(0.0, free.score - current.score) if self.constraints else 0.0
        for last in dampings[dampings.index(damping) :]:
            problem, compiled = self._constrained(self._problem(current, taylor, last, self.pairs))
            solution = self.solve(problem)
            if not solution.verified or self._keeps_its_score(solution, current, taylor):
                break
        else:
            has_settled = False
        if not compiled:
            return Settled(solution, has_settled)
        compiled.finish(solution.point, is_verified=solution.verified)
        potentials = problem.dual_potentials(solution.theta)
        return Settled(
            solution, has_settled, forgone, count_folded(potentials, compiled.named_points)
        )

    def _keeps_its_score(self, solution: SdpSolution, centre: Iterate, taylor: Taylor) -> bool:
        """Whether J is as high as at θ₀, but for what constraints take. The model is only local."""
        objective, lambda2 = self.objective, self.lambda2
        moved = objective.at(solution.theta, centre.minima.points)
        promised = float((taylor.slope - 2 * lambda2 * centre.theta) @ (moved.theta - centre.theta))
        slack = objective.negligible(centre, is_newton=False) + 2 * solution.certificate.error
        return moved.penalised(lambda2) >= centre.penalised(lambda2) + 2 * min(0, promised) - slack

    def _direction(self, current: Iterate, taylor: Taylor, damping: float) -> Array:
        problem, _ = self._constrained(self._problem(current, taylor, damping, 0))
        backend = BUILT_IN["clarabel" if self.constraints else "ipm"]
        solution = solve_quietly(problem, backend, make_request(tol=constants.ROUND_TOL))
        if not np.isfinite(solution.theta).all():
            raise BackendError(
                f"A round broke down: {solution.message} Check the scale of your constraints."
            )
        return solution.theta - current.theta

    def _problem(
        self, current: Iterate, taylor: Taylor, damping: float, pairs: int
    ) -> BlockProblem:
        """The SDP whose value and slope at θ₀ are those of J on all the rows."""
        objective = self.objective
        rows, weights = self._pairs(current, pairs)
        partners, points, values = objective.opposite.points[rows], None, np.empty(0)
        if len(rows):
            conjugate = Conjugate(current.potential, objective.anchors)
            values, points, _ = conjugate.minimise(partners, current.minima.points[rows])
        points = partners if points is None else points
        omega = taylor.slope + objective.space.mean(points, weights)
        return BlockProblem(
            space=objective.space,
            side=objective.side,
            points=points,
            partners=partners,
            weights=weights,
            checked=self._bounds.checked,
            least_slope=self._bounds.least_slope,
            omega=omega,
            lambda2=self.lambda2,
            centre=current.theta,
            proximal=self._proximal(objective.damped(taylor, damping), current, rows, weights),
            offset=float(current.score - omega @ current.theta - weights @ values),
            anchors=objective.anchors,
            alignment=objective.data.alignment,
        )

    def _constrained(self, problem: BlockProblem) -> tuple[Program, Constrained | None]:
        if self.constraints is None:
            return problem, None
        compiled = self.constraints(problem)
        return compiled.problem, compiled

    def _pairs(self, current: Iterate, count: int) -> tuple[np.ndarray, Array]:
        """Rows of the opposite side that stand for all of it, and weights that sum to one."""
        if not count:
            return np.empty(0, int), np.empty(0)
        rng = np.random.default_rng(self.objective.data.seed)
        rows, weights = priority_sample(current.weights[1], count, rng)
        floor = constants.LEAST_PAIR_SLOPE * np.eye(self.objective.space.dimension)
        kept = are_positive(current.minima.hessians[rows] - floor)
        return rows[kept], weights[kept] / weights[kept].sum()

    def _proximal(self, curvature: Array, at: Iterate, rows: np.ndarray, weights: Array) -> Array:
        """P: what the pairs lack of all the rows' curvature, so that no step goes too far."""
        # A constant changes no J, and has no curvature; this term holds it still.
        proximal = constants.PROXIMAL_FLOOR * np.outer(self.objective.omega, self.objective.omega)
        if not len(rows):
            return proximal + curvature
        metric = curvature + (2 * self.lambda2 + 1e-13 * curvature.max()) * np.eye(len(curvature))
        shares, axes = eigh(curvature - self.objective.curvature(at, rows, weights), metric)
        root = metric @ axes * np.sqrt(np.maximum(shares, constants.PROXIMAL_FLOOR))
        return proximal + root @ root.T

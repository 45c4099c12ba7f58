"""The stages of one estimate, on inputs that are already checked."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from sosot_sdp._support.errors import AccuracyWarning, BackendError, InputError, UnverifiedWarning
from sosot_sdp._support.logs import Begin
from sosot_sdp.backends import Backend, Request, get_backend
from sosot_sdp.backends.driver import solve_quietly
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.checks.warning import Warnings
from sosot_sdp.estimation.convex.learning import KINDS, learn, varying_axes
from sosot_sdp.estimation.convex.scoring import convex_scores
from sosot_sdp.estimation.convex.weighing import Weighed, Weighing, weigh
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.final.block import Rounds, Settled
from sosot_sdp.estimation.final.dense import DenseTask
from sosot_sdp.estimation.final.weights import block_side, solve_weights
from sosot_sdp.estimation.options import Constrain
from sosot_sdp.estimation.search.candidates import Candidate, choose
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.search.placement import own_potential
from sosot_sdp.estimation.search.scorers import Scorer
from sosot_sdp.estimation.search.selection import Search, penalty
from sosot_sdp.estimation.search.semi_dual import SemiDual, objective_for
from sosot_sdp.estimation.search.shapes import Kind, Shape
from sosot_sdp.estimation.settings import SHAPE_SETTINGS, Budget, Settings, pair_count, variations
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution

_UNSETTLED = (
    "The rounds that place the SDP's pairs did not settle, so its solution may be short of the "
    "best fit, or not monotone everywhere. "
)
_JUMPS = "That happens where the true map jumps, or the data have heavy tails."
_CONTRADICTION = (
    "Check that a monotone map can meet your constraints: two known pairs, for one, need "
    "(x − x′)·(y − y′) > 0, and so does each with the data's own pairs."
)


@dataclass(frozen=True, eq=False)
class Solved:
    """The end of the stages. Potentials are in the units of the scorer's data.

    Attributes:
        valued: the potentials whose value is the cost: one of them with its c-transform.
        dense: the dense SDP's solution, or how to get it.
        method: what gave the answer, in plain words.
        forgone: the J that the user's constraints took.
    """

    potentials: DualPotentials
    valued: DualPotentials
    block: SdpSolution | None
    dense: SdpSolution | DenseTask
    method: str
    warnings: Warnings
    forgone: float = 0.0


@dataclass
class Pipeline:
    """`fixed` is what the user set. `begin` is told of each stage. `warm` replaces the search."""

    scorer: Scorer
    dense: DenseTask
    fixed: Settings
    budget: Budget
    executor: Executor | None
    begin: Begin
    warm: Choice | None = None
    searches: list[Search] = field(default_factory=list)
    chosen: Candidate = field(default_factory=lambda: Candidate("gaussian"))

    def __post_init__(self) -> None:
        self.data = self.scorer.data
        self._dimension = self.data.sides[0].dimension
        self._can_search = bool(self.scorer.fold_sets)
        self._can_search &= self._dimension <= constants.SEARCH_DIMENSION
        self.may_learn = False  # whether convex features may compete
        self._free: Search | None = None
        self._weighed: tuple[Weighing, Weighed, float] | None = None

    def by_blocks(
        self,
        backend: Backend,
        request: Request,
        constraints: Constrain | None,
    ) -> Solved:
        """Choose the features and the penalty, and solve the block SDP on them."""
        if constraints and not self._can_search:
            raise InputError(
                "constraints need a map that is fitted, and so at least "
                f"{2 * self.budget.folds} distinct points a side and at most "
                f"{constants.SEARCH_DIMENSION} columns."
            )
        self.begin("choosing the features", 0.0)
        self._choose_shape(must_bend=constraints is not None)
        self.begin("placing the pairs", 0.8)

        def solve(problem: Program) -> SdpSolution:
            announce()
            return _with_point(solve_quietly(problem, backend, request))

        announce = cache(partial(self.begin, f"solving with {backend.name}", 0.85))
        settled = self._settle(solve, constraints)
        if settled is None:
            method = "the Gaussian map, in closed form; no SDP was solved"
            return Solved(self._gaussian(), self._gaussian(), None, self.dense, method, [])
        solution = settled.solution
        potentials = solution.problem.dual_potentials(solution.theta)
        unsettled = _UNSETTLED + (_CONTRADICTION if constraints else _JUMPS)
        found: Warnings = [] if settled.has_settled else [(unsettled, AccuracyWarning)]
        if settled.folded:
            folded = (
                f"The map folds over at {settled.folded} of the points that your constraints name, "
                "so it is no optimal transport map there. "
            )
            found.append((folded + _CONTRADICTION, AccuracyWarning))
        found += [] if solution.verified else [(solution.message, UnverifiedWarning)]
        dense, shape = self.dense, self.chosen.shape
        if shape and solution.verified:
            dense = replace(
                dense, guide=(shape.side, cast(Potential, potentials.aligned[shape.side]))
            )
        features = f"{shape.kind} kernel features" if shape else "polynomials: the Gaussian map"
        if kinds := self.chosen.convex:
            features = f"convex features ({', '.join(kinds)})"
        changed = " with your constraints" if constraints else ""
        method = f"the block SDP{changed}, solved by {backend.name}, on {features}"
        forgone = self.data.alignment.scale**2 * settled.forgone
        return Solved(potentials, potentials, solution, dense, method, found, forgone)

    def by_dense_sdp(self, why: str) -> Solved:
        """Tune and solve the paper's SDP. It is the answer unless the Gaussian map is as good."""
        self.begin("choosing the settings", 0.0)
        if self.scorer.fold_sets:
            search = self._new_search(0)
            if self._can_search:
                start, kept = self.dense.settings, self.dense.forced | self.fixed
                groups = list(variations(start, kept)) * self.budget.is_thorough
                self.dense = replace(self.dense, settings=search.tune_dense(start, groups))
            self.chosen = choose(search.candidates)
        self.begin(f"solving with {get_backend(self.dense.backend).name}", 0.8)
        solution, found = self.dense.solve()
        name = f"the paper's dense SDP, solved by {_with_point(solution).backend}{why}"
        if self.chosen.stage == "gaussian":
            method = f"the Gaussian map, in closed form, which scores as well as {name}"
            return Solved(self._gaussian(), self._gaussian(), None, solution, method, found)
        alignment, (u, v) = self.data.alignment, (own_potential(solution, s) for s in (0, 1))
        valued = DualPotentials.from_one_side(alignment, u, 0, self.data.anchors(0))
        return Solved(DualPotentials(alignment, (u, v)), valued, None, solution, name, found)

    def free_search(self) -> Search:
        """A search of both sides that shares no bias with the user's settings."""
        if self._free is None:
            self._free = Search(self.scorer.fold_sets[0], Settings(), self.executor)
            self._tune_shapes(self._free, self.scorer.side_groups)
        return self._free

    def _choose_shape(self, *, must_bend: bool) -> None:
        if not self.scorer.fold_sets:
            return
        # Settings and constraints ask for a kernel, and quadrature nodes have no rows to hold out.
        is_free = self._can_search and not must_bend and not self.fixed.keys() & SHAPE_SETTINGS
        self.may_learn = is_free and bool(self.scorer.fold_sets[-1][0].rest)
        self.may_learn &= len(varying_axes(self.data)) > 0
        # A Gaussian choice has nothing to repeat, and would keep every later fit Gaussian.
        if is_free and self.warm and (self.warm.shape or (self.may_learn and self.warm.convex)):
            search = self._new_search(-1)
            if self.warm.shape:
                kind, *sizes = self.warm.shape
                search.try_shapes([Shape(cast(Kind, kind), *sizes)])  # type: ignore[arg-type]
            self._weigh_convex(search, self.warm.convex, 0.0)
        elif self.may_learn and self._dimension > constants.KERNEL_DIMENSION:
            self._weigh_convex(search := self._new_search(-1), KINDS, 0.0)
        else:
            search = self._search_all(must_bend=must_bend, is_free=is_free)
        self.chosen = search.best_shape() if must_bend else choose(search.eligible())

    def _search_all(self, *, must_bend: bool, is_free: bool) -> Search:
        """Kernel shapes on a few rows; then convex features, and the best shape, on more."""
        first = last = self._new_search(0)
        if not self._can_search:
            return first
        # Only where u is the variable is the map affine in it, as a constraint needs.
        groups = [(0,)] if must_bend else self.scorer.side_groups
        self._tune_shapes(first, groups, must_bend=must_bend)
        self._free = first if is_free else None
        if len(self.scorer.fold_sets) > 1:
            last = self._new_search(1)
        # Where no kernel finds anything to bend, sharper features would find only noise.
        if self.may_learn and (last is not first or choose(first.eligible()).shape):
            self._weigh_convex(last, KINDS[1:], 0.4 if last is first else 0.2)
        if last is not first:
            last.repeat(first)
        return last

    def _weigh_convex(self, search: Search, kinds: Sequence[str], start: float) -> None:
        """`start` is the share of the whole call that is done."""
        if not kinds:
            return

        def run(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
            return search.run(
                function, jobs, lambda done: self.begin(step, start + (0.7 - start) * done)
            )

        self.begin(step := "learning convex features", start)
        learned = learn(self.data, search.folds, kinds, self.budget.effort, run)
        self.begin("weighing them", 0.7)
        noise = 1 / min(sum(fold.held[k].effective_size for fold in search.folds) for k in (0, 1))
        weighing, at = weigh(learned, noise / self.data.stiffness, self.data.alignment.rho)
        if kept := tuple(dict.fromkeys(weighing.learned.kinds)):
            scores, gain = convex_scores(weighing, at, self.data, search.folds)
            search.candidates.append(Candidate("refined", scores, convex=kept))
            self._weighed = weighing, at, gain

    @property
    def choice(self) -> Choice:
        if (shape := self.chosen.shape) is None:
            return Choice(convex=self.chosen.convex)
        return Choice((shape.kind, shape.side, shape.width, shape.landmarks, shape.degree))

    def _tune_shapes(
        self, search: Search, groups: Sequence[Sequence[int]], *, must_bend: bool = False
    ) -> None:
        landmarks, is_thorough = self.budget.landmarks, self.scorer.is_thorough
        for sides in groups:
            search.tune_shapes(sides, landmarks, is_thorough=is_thorough, must_bend=must_bend)

    def _settle(
        self,
        solve: Callable[[Program], SdpSolution],
        constraints: Constrain | None,
    ) -> Settled | None:
        """None where the data support no SDP: they are too few, too wide or flat."""
        given = pair_count(self.fixed)
        if self.chosen.convex and self._weighed:
            pairs = given or self.budget.block_pairs(block_side(len(self._weighed[0].space.basis)))
            return solve_weights(*self._weighed, self.data, pairs, solve)
        pairs = given or self.budget.block_pairs(self._dimension)
        lambda2 = penalty(self.chosen.strength, self.data, self.fixed)
        if self.chosen.shape:
            start = self.chosen.potentials[0]
            objective = objective_for(self.data, self.chosen.shape, start, None, lambda2)
            rounds = Rounds(objective, lambda2, pairs, solve, constraints)
            return rounds.settle(objective.near(start, lambda2))
        if not self._can_search or min(self.data.alignment.ranks) < self._dimension:
            return None
        rng = np.random.default_rng(self.data.seed)
        mu, nu = (side.thinned(constants.HESSIAN_ROWS, rng) for side in self.data.sides)
        degree = 2 if self._dimension <= constants.QUADRATIC_DIMENSION else 1
        objective = SemiDual(
            Aligned(self.data.alignment, (mu, nu), self.data.seed),
            Shape("polynomial", 0, constants.WIDTH, 0, degree),
            Potential.zero(self._dimension),
        )
        lambda2 = lambda2 or self.dense.settings["lambda2"]
        return Rounds(objective, lambda2, pairs, solve).at_gaussian_map()

    def _new_search(self, level: int) -> Search:
        self.searches.append(Search(self.scorer.fold_sets[level], self.fixed, self.executor))
        return self.searches[-1]

    def _gaussian(self) -> DualPotentials:
        return DualPotentials(self.data.alignment, (Potential.zero(self._dimension),) * 2)


def _with_point(solution: SdpSolution) -> SdpSolution:
    """An unverified answer is the caller's to warn of, but there must be an answer."""
    if not np.isfinite(solution.theta).all():
        raise BackendError(f"There is no estimate: {solution.message}")
    return solution

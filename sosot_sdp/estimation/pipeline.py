"""The stages of one estimate, on inputs that are already checked."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from sosot_sdp.backends import Backend, Request, Size
from sosot_sdp.backends.solving import require_usable
from sosot_sdp.estimation.checks.diagnostics import Diagnostics
from sosot_sdp.estimation.checks.interval import CostEstimate, Crossfit, estimate_cost
from sosot_sdp.estimation.data.alignment import Alignment
from sosot_sdp.estimation.data.folds import Aligned, make_folds
from sosot_sdp.estimation.dual_potentials import DualPotentials
from sosot_sdp.estimation.search.placement import (
    next_problem,
    pair_count,
    pairs_near,
    problem_on,
    run_pilots,
    solve_final,
    solve_pilot,
)
from sosot_sdp.estimation.search.refinement import Refined, refine
from sosot_sdp.estimation.search.scoring import anchors_of, gaussian_score
from sosot_sdp.estimation.search.selection import Candidate, Search, choose, penalty, refine_sdp
from sosot_sdp.estimation.search.settings import SEARCH_DIMENSION, Budget, Settings, variations
from sosot_sdp.estimation.search.shapes import Shape
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.solution import Solution

_FINAL_ROUNDS = 3


@dataclass
class Pipeline:
    """Call the stages in the order in which they are written.

    `fixed` is what the user set, and `kept` adds the sizes that the backend forces on the SDP.
    """

    pools: list[Samples]
    settings: Settings
    fixed: Settings
    kept: Settings
    budget: Budget
    seed: int
    executor: Executor | None
    searches: list[Search] = field(default_factory=list)
    chosen: Candidate = field(default_factory=lambda: Candidate("gaussian"))

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)
        alignment = Alignment.between(*(pool for pool in self.pools))
        self._fitted = self._thinned(self.budget.fit_rows)
        self.data = Aligned.of(self._fitted, self.seed, alignment)
        self._can_split = min(map(len, self.pools)) >= 2 * self.budget.folds
        self._can_search = self._can_split and alignment.means.shape[1] <= SEARCH_DIMENSION

    def check(self, backend: Backend, request: Request) -> None:
        """Refuse bad settings or an unusable backend now, not after the search."""
        small = Aligned.of(self._thinned(self.budget.search_rows), self.seed, self.data.alignment)
        size = Size.of(next_problem(small, self.settings, None, 0))
        require_usable(backend, size, request.formulation)

    def tune_sdp(self, *, will_refine: bool) -> None:
        if self._can_split:
            search = self._new_search(self.budget.search_rows)
            if self._can_search:
                groups = list(variations(self.settings, self.kept)) * self.budget.is_thorough
                # An SDP that only starts a refinement need not be tuned as finely.
                screening_folds = 1 if will_refine else self.budget.folds
                self.settings = search.tune_sdp(self.settings, groups, screening_folds)
            self.chosen = choose(search.eligible())

    def tune_refinement(self) -> None:
        if not self._can_search:
            return
        search = self.searches[0]
        refine_sdp(search, self.budget)
        self.chosen = choose(search.eligible())
        if max(map(len, self.pools)) > self.budget.search_rows:
            # More rows can support what the search's could not, so its best shape gets another go.
            larger = self._new_search(self.budget.crossfit_rows)
            larger.repeat(search)
            self.chosen = choose(larger.candidates + [self.chosen] * (self.chosen.stage == "sdp"))

    def solve(self, backend: Backend, request: Request) -> Solution:
        """Place the pairs with pilots, starting from the refined map's if there is one."""
        pilot, rounds = None, _FINAL_ROUNDS if self._can_search else 0
        if problem := self._problem_on_refined_pairs():
            pilot, rounds = solve_pilot(problem), rounds - 1
        pilot = run_pilots(self.data, self.settings, rounds, pilot)
        problem = next_problem(self.data, self.settings, pilot, rounds)
        return solve_final(problem, backend, request)

    def answer(self, solution: Solution) -> DualPotentials:
        """The chosen stage, fitted to all the data."""
        alignment, shape = self.data.alignment, self.chosen.shape
        if self.chosen.stage == "sdp":
            return DualPotentials(alignment, tuple(p.expanded() for p in solution.potentials))
        if shape is None:
            return DualPotentials(alignment, (Potential.zero(solution.dimension),) * 2)
        start = solution.potentials[shape.side].expanded()
        if shape.kind == "anisotropic":
            start = self._refined(shape.isotropic(), start).potential
        refined = self._refined(shape, start)
        if refined.score < 0.9 * self.chosen.score.held / alignment.scale**2:
            # Short of what the folds reached held out: Newton's method did not get to so small a
            # λ₂ in one go. Lower it by stages instead, from a fold's fit, which is near.
            near = start if shape.kind == "anisotropic" else self.chosen.potentials[0]
            again = self._refined(shape, near, stages=(300.0, 50.0, 7.0, 1.0))
            refined = max(refined, again, key=lambda found: found.score)
        anchors = anchors_of(self.data.sides[shape.side])
        return DualPotentials.from_one_side(alignment, refined.potential, shape.side, anchors)

    def cost(self, answer: DualPotentials, diagnostics: Diagnostics) -> CostEstimate:
        if not self._can_split:
            return estimate_cost(answer, self.pools, None)
        folds = next(s for s in self.searches if self.chosen in s.candidates).folds
        base, gain = gaussian_score(folds), self.chosen.score
        # What more rows and landmarks have just added is the measure of what still more would.
        first, last = (
            choose(search.eligible()).score.held for search in (self.searches[0], self.searches[-1])
        )
        crossfit = Crossfit(
            base.train + gain.train,
            base.held + gain.held,
            max(last - first, diagnostics.unmatched_cost),
        )
        limit = (
            self.budget.search_rows
            if folds is self.searches[0].folds
            else self.budget.crossfit_rows
        )
        if max(map(len, self.pools)) > limit:
            whole = _noise(self.pools)
            fitted = whole if self.chosen.stage == "gaussian" else _noise(self._fitted)
            trained = _noise(folds[0].held) / (len(folds) - 1)
            crossfit = replace(crossfit, shares=(whole / trained, min(1.0, whole / fitted)))
        return estimate_cost(answer, self.pools, crossfit)

    def _thinned(self, rows: int) -> list[Samples]:
        return [pool.thinned(rows, self._rng) for pool in self.pools]

    def _new_search(self, rows: int) -> Search:
        folds = make_folds(self._thinned(rows), self.budget.folds, self._rng)
        self.searches.append(Search(folds, self.fixed, self.executor))
        return self.searches[-1]

    def _refined(self, shape: Shape, start: Potential, stages: Sequence[float] = (1.0,)) -> Refined:
        lambda2 = penalty(self.chosen.strength, self.data, self.fixed)
        *_, last = refine(self.data, shape, [factor * lambda2 for factor in stages], start)
        return last

    def _problem_on_refined_pairs(self) -> Problem | None:
        shape, count = self.chosen.shape, pair_count(self.settings)
        if shape is None or count is None:
            return None
        train = self.searches[-1].folds[0].train
        pairs = pairs_near(train, self.chosen.potentials[0], shape.side, count, self._rng)
        x, y = (
            self.data.alignment.align(side, train.alignment.restore(side, points))
            for side, points in enumerate(pairs)
        )
        return problem_on(self.data, self.settings | {"fill": (x, y)})


def _noise(pools: Sequence[Samples]) -> float:
    """1/n + 1/m in effective sizes, which is how the two samples' noise adds."""
    return sum(1 / pool.effective_size for pool in pools)

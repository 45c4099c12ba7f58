"""Settings and potentials for two distributions, ranked by the semi-dual J.

With no sampling noise there is nothing to hold out: J is below the true cost for every potential,
so the highest J wins.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sosot_sdp.backends import Backend, Request
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.data.nodes import Rules, dual_value
from sosot_sdp.estimation.dual_potentials import DualPotentials
from sosot_sdp.estimation.search.placement import (
    next_problem,
    pair_count,
    run_pilots,
    solve_final,
    solve_pilot,
)
from sosot_sdp.estimation.search.refinement import FOR_QUADRATURE, refine
from sosot_sdp.estimation.search.scoring import anchors_of
from sosot_sdp.estimation.search.selection import Stage
from sosot_sdp.estimation.search.settings import (
    QUADRATIC_DIMENSION,
    SEARCH_DIMENSION,
    Budget,
    Settings,
    starting_settings,
)
from sosot_sdp.estimation.search.shapes import WIDTH, Kind, Shape
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.solution import Solution

_PILOT_ROUNDS = 2
_REFINEMENT_SETTINGS = {"kernel", "lambda2", "nystrom", "polynomial_degree"}
_PENALTIES = (1e-4, 1e-6, 1e-8)
_NARROWING, _MOST_NARROWINGS = 0.3, 4
# A gain below this share of the aligned variance is not worth a richer model.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Trial:
    """One side's aligned potential, the answer that it makes, and that answer's J."""

    stage: Stage
    side: int
    potential: Potential
    answer: DualPotentials
    value: float
    details: dict[str, Any]


def exact_settings(dimension: int, budget: Budget) -> Settings:
    """As for samples, but with no noise for the penalties to hold down."""
    return starting_settings(dimension, 1, budget) | Settings(lambda1=1e-5, lambda2=1e-5)


@dataclass
class ExactSearch:
    """`fixed` is what the user set."""

    rules: Rules
    data: Aligned
    fixed: Settings
    budget: Budget
    trials: list[Trial] = field(default_factory=list)

    def __post_init__(self) -> None:
        zero, alignment = Potential.zero(self.data.sides[0].dimension), self.data.alignment
        answer = DualPotentials(alignment, (zero, zero))
        self.trials.append(Trial("gaussian", 0, zero, answer, alignment.gaussian_cost, {}))

    def best(self, side: int | None = None) -> Trial:
        """The simplest trial that no other beats by more than rounding."""
        trials = [t for t in self.trials if t.stage == "gaussian" or side in (None, t.side)]
        floor = max(t.value for t in trials) - 1e-12 * self.data.alignment.scale**2
        return next(t for t in trials if t.value >= floor)

    def tune(self, settings: Settings) -> tuple[Settings, Solution | None]:
        """The best of a few kernel widths and penalties, and its pilot."""
        pilot, kernel = run_pilots(self.data, settings, _PILOT_ROUNDS), settings["kernel"]
        if not self.budget.is_thorough:
            return settings, pilot
        changes = [Settings()]
        if "kernel" not in self.fixed and isinstance(kernel, Gaussian):
            changes += [Settings(kernel=Gaussian(kernel.sigma * factor)) for factor in (0.6, 1.5)]
        if "lambda2" not in self.fixed:
            changes.append(Settings(lambda2=30 * settings["lambda2"]))
        tried = []
        for change in changes:
            solution = solve_pilot(next_problem(self.data, settings | change, pilot, _PILOT_ROUNDS))
            if solution.certificate.error < 1e-2:
                value = self._trial("sdp", 0, solution.potentials[0].expanded()).value
                tried.append((value, settings | change, solution))
        return max(tried, key=lambda row: row[0])[1:] if tried else (settings, pilot)

    def solve(
        self, settings: Settings, pilot: Solution | None, backend: Backend, request: Request
    ) -> Solution:
        problem = next_problem(self.data, settings, pilot, _PILOT_ROUNDS + 1)
        solution = solve_final(problem, backend, request)
        details = {"kernel": str(settings["kernel"]), "lambda2": settings["lambda2"]}
        details["fill"] = pair_count(settings)
        for side, potential in enumerate(solution.potentials):
            self.trials.append(self._trial("sdp", side, potential.expanded(), **details))
        return solution

    def refine(self, side: int) -> None:
        """Narrow the kernel of that side's potential for as long as that raises J."""
        dimension, kernel = self.data.sides[0].dimension, self.fixed.get("kernel")
        if isinstance(kernel, tuple | list):
            kernel = kernel[side]
        kind: Kind = "isotropic" if kernel else "additive" if dimension == 1 else "mixed"
        degree = self.fixed.get("polynomial_degree", 2 if dimension <= QUADRATIC_DIMENSION else 1)
        landmarks = self.fixed.get("nystrom") or self.budget.landmarks
        shape = Shape(kind, side, WIDTH, landmarks, degree, kernel)
        path = [self.fixed["lambda2"]] if "lambda2" in self.fixed else _PENALTIES
        reached = -math.inf
        for _ in range(1 if kernel else _MOST_NARROWINGS):
            value = -math.inf
            fits = refine(self.data, shape, path, self.best(side).potential, FOR_QUADRATURE)
            for lambda2, fit in zip(path, fits, strict=True):
                details = {"shape": kind, "width": shape.width, "lambda2": lambda2}
                self.trials.append(self._trial("refined", side, fit.potential, **details))
                if self.trials[-1].value < value:  # it has begun to fit the nodes themselves
                    break
                value = self.trials[-1].value
            if value <= reached + _NEGLIGIBLE * self.data.alignment.scale**2:
                return
            reached, shape = value, replace(shape, width=shape.width * _NARROWING)

    def ceiling(self) -> float:
        """An estimate from above of the true cost.

        J falls short by about half its map's mean squared error. u and v are fitted apart, so the
        distance between their two maps stands for that error; it is counted in full, not halved.
        """
        alignment, free = self.data.alignment, self
        if self.data.sides[0].dimension > SEARCH_DIMENSION:
            return alignment.independent_cost
        if self.fixed.keys() & _REFINEMENT_SETTINGS or self.trials[-1].stage != "refined":
            # Both sides would share the bias of the SDP or of the user's settings, and hide it.
            free = ExactSearch(self.rules, self.data, Settings(), self.budget)
            for side in (0, 1):
                free.refine(side)
        first, second = free.best(0), free.best(1)
        # The two share whatever the search left as negligible, so that is added.
        total = abs(first.value - second.value) + _NEGLIGIBLE * alignment.scale**2
        for side, rule in enumerate(self.rules.coarse):
            ends = [
                alignment.align(1 - side, t.answer.move(side, rule.points)) for t in (first, second)
            ]
            total += alignment.scale**2 * float(
                rule.weights @ np.sum((ends[0] - ends[1]) ** 2, axis=1)
            )
        return min(max(free.best().value, self.best().value) + total, alignment.independent_cost)

    def _trial(self, stage: Stage, side: int, potential: Potential, **details: Any) -> Trial:
        anchors = anchors_of(self.data.sides[side])
        answer = DualPotentials.from_one_side(self.data.alignment, potential, side, anchors)
        return Trial(stage, side, potential, answer, dual_value(answer, self.rules.fine), details)

"""The algorithm: solve at some points, add those where the slack is negative, refine the features.

Any potentials give a bound: their value, plus the least slack anywhere. So the best so far are
kept, and each program takes a step from them. This is a proximal bundle method. All figures are in
units of the cost's spread.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from sosot_sdp._support.errors import InputError
from sosot_sdp.backends import Backend, Request
from sosot_sdp.backends.driver import make_request, require_usable
from sosot_sdp.couplings.model import CouplingModel, CouplingTask, Errors
from sosot_sdp.couplings.points import ROUGH, THOROUGH, Effort, Found, Placer
from sosot_sdp.couplings.programs import CONES, INFEASIBLE, CouplingProgram, Solved

_LAMBDA2 = 0.03
_FEWEST_LEVELS = 3  # coarse features can all miss a narrow cost alike
_DOUBT, _ROUNDING = 2.0, 1e-7  # a search may have missed as much as it found
# χ² of the marginals' distance from some that can be coupled: harmless, and too much to be noise.
_HARMLESS, _IMPOSSIBLE = 1e-3, 25.0
_HEAVY_TAILS = 0.03  # of a potential's mean size, in the outer 1e-8 of the mass
_KNOWN = 1e8  # the observations that a known law counts as
_ROUND, _EXACT = make_request("primal", 1e-8), make_request(tol=1e-13)


@dataclass(frozen=True, eq=False)
class Round:
    """A solved program, and a search of its slack."""

    solved: Solved
    found: Found

    @property
    def model(self) -> CouplingModel:
        return self.solved.program.model

    @property
    def value(self) -> float:
        return float(self.solved.program.means @ self.solved.dual.theta) + self.solved.dual.constant

    @property
    def bound(self) -> float:
        return self.value + self.found.least

    @property
    def gap(self) -> float:
        """How far the bound may lie below the best that these features allow."""
        step = self.solved.dual.theta - self.solved.program.centre
        return -self.found.least + 4 * self.solved.program.lambda2 * float(step @ step)

    @property
    def margin(self) -> float:
        """What the reported bound takes from the value: more than was found, and ω's error."""
        doubt = _DOUBT if np.isfinite(self.found.tried) else 1.0
        return (
            -doubt * self.found.least + 2 * self.errors.quadrature + self.errors.tails + _ROUNDING
        )

    @cached_property
    def errors(self) -> Errors:
        return self.model.potential_errors(self.solved.dual.theta)


class Answer(NamedTuple):
    """The last round, and by how much the last refinement of the features moved the value."""

    last: Round
    change: float


class Coupler:
    """`tol` is the accuracy to aim for."""

    def __init__(self, task: CouplingTask, cone: str, tol: float, seed: int) -> None:
        self.task, self.cone, self.tol = task, cone, tol
        self.placer = Placer(task, np.random.default_rng(seed))

    def answer(self, backend: Backend | None, request: Request) -> Answer:
        """Our own backend takes the rounds, and `backend` solves the last program."""
        first = self._program(self._model(0), None)
        if backend:
            require_usable(backend, first.size, request.formulation)
            backend.check(request)
        best, change = self._settled(self._round(first), 10 * self.tol), 0.0
        for level in itertools.count(1):
            if (model := self._model(level)).n_features == best.model.n_features:
                break
            start = self._round(self._program(model, best.solved))
            finer = self._settled(
                start, max(self.tol / 10, change / 30) if change else self.tol, best.bound
            )
            change = abs(finer.value - best.value)
            if finer.bound < best.bound - self.tol and finer.gap > best.gap:
                break  # its points did not settle
            best, noise = finer, finer.errors.sampling
            if change < noise or (change < self.tol and level + 1 >= _FEWEST_LEVELS):
                break
        best = self._checked(self._settled(best, self.tol / 10))
        if best.errors.tail_share > _HEAVY_TAILS and best.errors.tails > self.tol:
            raise InputError(
                "The mean cost depends on the marginals' farthest tails, and may be infinite. Use "
                "a cost that grows more slowly, or cut the tails off."
            )
        if backend:
            solved = best.solved.program.solve(request, backend)
            best = Round(solved, self.placer.search(solved, THOROUGH))
        return Answer(best, change)

    def _model(self, level: int) -> CouplingModel:
        shares = len(self.task.marginals) + (self.task.constraints is not None)
        return CouplingModel(self.task, level, CONES[self.cone].features // shares)

    def _program(self, model: CouplingModel, coarser: Solved | None) -> CouplingProgram:
        """The first on these features, from the points and the potentials of coarser ones."""
        places, zero = self.placer.first(model, self.cone, coarser), np.zeros(model.n_features)
        program = CouplingProgram(
            model, places, model.omega, model.omega, zero, _LAMBDA2, self.cone
        )
        if model.restrictions.moments:
            program = self._attainable(program)
        if coarser is None:
            return program
        new, old = program.columns, coarser.program.model.columns(program.places)
        normal = (new.psi @ new.psi.T).toarray() + 1e-9 * np.eye(len(zero))
        values = coarser.dual.theta @ old.psi * old.sizes / new.sizes
        return replace(program, centre=solve(normal, new.psi @ values, assume_a="pos"))

    def _round(self, program: CouplingProgram, effort: Effort = ROUGH) -> Round:
        solved = program.solve(_ROUND)
        return Round(solved, self.placer.search(solved, effort))

    def _settled(self, last: Round, tol: float, floor: float = -np.inf) -> Round:
        """Rounds until the gap is within `tol`. `floor` is the bound of the last one's centre."""
        best, centre = last, last.solved.program.centre
        for _ in range(CONES[self.cone].rounds):
            if best.gap <= tol:
                break
            if last.bound > floor:
                centre, floor = last.solved.dual.theta, last.bound
            places = self.placer.following(last.solved, last.found)
            last = self._round(replace(last.solved.program, places=places, centre=centre))
            best = min(best, last, key=lambda found: found.gap)
        return best

    def _checked(self, best: Round) -> Round:
        """After a thorough search; and after more rounds, if that finds what the others missed."""
        checked = Round(best.solved, self.placer.search(best.solved, THOROUGH))
        for _ in range(3):
            if checked.gap <= max(3 * best.gap, self.tol):
                break
            if (best := self._settled(checked, self.tol / 10)) is not checked:
                again = Round(best.solved, self.placer.search(best.solved, THOROUGH))
                checked = min(checked, again, key=lambda found: found.gap)
        return checked

    def _attainable(self, given: CouplingProgram) -> CouplingProgram:
        """With the moments nearest to ω that a coupling can have, on points that can have them.

        With no cost, F is that distance, and its potentials prove how far it can still fall.
        """
        model = given.model
        weights = np.sqrt(np.minimum(model.observations / _KNOWN, 1))
        program = replace(
            given, lambda2=0.5, cone="inequalities", row_weights=weights, cost_weight=0.0
        )
        for _ in range(CONES[program.cone].rounds):
            solved = program.solve(_EXACT)
            misses = solved.dual.theta / weights
            if (chi_squared := _KNOWN * float(misses @ misses)) <= _HARMLESS:
                break
            last = Round(solved, self.placer.search(solved, ROUGH))
            least = (_KNOWN * max(last.bound, 0)) ** 2 / chi_squared
            if least > max(chi_squared / 2, _IMPOSSIBLE):
                raise InputError(INFEASIBLE)
            if least > 0.9 * chi_squared:
                break
            program = replace(program, places=self.placer.following(solved, last.found))
        omega = model.omega - misses / weights
        # A known law keeps its own means in the value, and so in the bound.
        is_sampled = chi_squared > _HARMLESS and np.isfinite(model.observations).any()
        places = solved.program.places if given.cone == program.cone else given.places
        return replace(
            given, places=places, omega=omega, means=omega if is_sampled else model.omega
        )

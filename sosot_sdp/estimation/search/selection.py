"""Choose among the Gaussian map, the SDP's settings and the refinements, by held-out J."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from sosot_sdp._support.threads import one_thread
from sosot_sdp.estimation.data.folds import Aligned, Fold
from sosot_sdp.estimation.search.placement import next_problem, run_pilots, solve_pilot
from sosot_sdp.estimation.search.refinement import refine
from sosot_sdp.estimation.search.scoring import Score, score
from sosot_sdp.estimation.search.settings import (
    FULL_SEARCH_DIMENSION,
    QUADRATIC_DIMENSION,
    Budget,
    Settings,
)
from sosot_sdp.estimation.search.shapes import WIDTH, Kind, Shape
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.solution import Solution

Stage: TypeAlias = Literal["gaussian", "sdp", "refined"]

_PILOT_ROUNDS = 2
# λ₂ × n along a refinement's path.
_STRENGTHS = (3.0, 0.4, 0.05)
# The best of many candidates must beat the Gaussian map by this many standard errors.
_EVIDENCE = 1.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way to fit, and the score and the potential that it gave on each fold."""

    stage: Stage
    scores: Sequence[Score] = (Score(),)
    potentials: Sequence[Potential] = ()
    settings: Settings | None = None
    shape: Shape | None = None
    strength: float = 0.0

    @property
    def score(self) -> Score:
        return Score.mean(self.scores)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score.held)


def choose(candidates: Sequence[Candidate]) -> Candidate:
    """The best held out, unless its gain over the Gaussian map could be chance."""
    convincing = [c for c in candidates if c.score.held > _EVIDENCE * c.score.held_variance**0.5]
    return (
        best_of(convincing) if convincing else next(c for c in candidates if c.stage == "gaussian")
    )


def penalty(strength: float, data: Aligned, fixed: Settings) -> float:
    """A refinement's λ₂."""
    return fixed.get("lambda2", strength / min(side.effective_size for side in data.sides))


class Search:
    """Scores candidates on the same folds, and keeps them all."""

    def __init__(self, folds: list[Fold], fixed: Settings, executor: Executor | None) -> None:
        self.folds, self.fixed = folds, fixed
        self.candidates = [Candidate("gaussian", [Score()] * len(folds))]
        self._map: Callable[..., Iterable[Any]] = executor.map if executor else map
        self._solutions: list[Solution] = []

    def tune_sdp(
        self, start: Settings, groups: list[list[Settings]], screening_folds: int
    ) -> Settings:
        """Place pairs, try each change alone, then combine each group's best where it helps."""
        pilots = list(self._map(_place, self.folds, [start] * len(self.folds)))
        (base,) = self._try_sdps([start], pilots)
        changes = [change for group in groups for change in group]
        screened = self._try_sdps([start | change for change in changes], pilots[:screening_folds])
        gains = iter(
            c.score.held - Score.mean(base.scores[:screening_folds]).held for c in screened
        )
        combined = start.copy()
        for group in groups:
            gain, change = max(((next(gains), c) for c in group), key=lambda pair: pair[0])
            combined |= change if gain > 0 else {}
        if not any(c.settings == combined for c in self.eligible()) and combined != start:
            self._try_sdps([combined], pilots)
        return best_of(c for c in self.eligible() if c.stage == "sdp").settings or start

    def eligible(self) -> list[Candidate]:
        """The candidates that were scored on every fold."""
        return [c for c in self.candidates if len(c.scores) == len(self.folds)]

    def try_shapes(self, shapes: Sequence[Shape], strengths: Sequence[float] = _STRENGTHS) -> None:
        strengths = strengths[:1] if "lambda2" in self.fixed else strengths
        jobs = [
            (fold, shape, [penalty(s, fold.train, self.fixed) for s in strengths], start)
            for shape in shapes
            for fold, start in zip(self.folds, self.starts(shape.side), strict=True)
        ]
        paths = list(self._map(_refine_and_score, *zip(*jobs, strict=True))) if jobs else []
        for index, shape in enumerate(shapes):
            by_fold = paths[index * len(self.folds) : (index + 1) * len(self.folds)]
            for strength, results in zip(strengths, zip(*by_fold, strict=True), strict=True):
                scores, potentials = zip(*results, strict=True)
                self.candidates.append(
                    Candidate("refined", scores, potentials, None, shape, strength)
                )

    def repeat(self, smaller: "Search") -> None:
        """Try the best shape of a smaller search, with the landmarks that more rows support."""
        shape = best_of(c for c in smaller.candidates if c.shape).shape
        if shape is None:
            return
        if shape.kind == "anisotropic":
            self.try_shapes([shape.isotropic()], _STRENGTHS[1:2])
        if "nystrom" not in self.fixed:
            rows = [max(map(len, search.folds[0].train.sides)) for search in (self, smaller)]
            shape = replace(shape, landmarks=round(shape.landmarks * (rows[0] / rows[1]) ** 0.4))
        self.try_shapes([shape])

    def starts(self, side: int) -> Sequence[Potential]:
        """On each fold, the best isotropic potential of that side so far; at first the SDP's."""
        refined = [
            c
            for c in self.candidates
            if c.shape and (c.shape.kind, c.shape.side) == ("isotropic", side)
        ]
        if refined:
            return best_of(refined).potentials
        zero = Potential.zero(self.folds[0].train.sides[0].dimension)
        starts = [s.potentials[side].expanded() for s in self._solutions if np.isfinite(s.cost)]
        return starts if len(starts) == len(self.folds) else [zero] * len(self.folds)

    def _try_sdps(self, trials: list[Settings], pilots: list[Solution | None]) -> list[Candidate]:
        """On as many folds as there are pilots."""
        jobs = [(f, trial, p) for trial in trials for f, p in zip(self.folds, pilots, strict=False)]
        results = iter(self._map(_solve_and_score, *zip(*jobs, strict=True)) if jobs else ())
        tried = []
        for trial in trials:
            scores, solutions = zip(*(next(results) for _ in pilots), strict=True)
            tried.append(Candidate("sdp", scores, settings=trial))
            self.candidates.append(tried[-1])
            if tried[-1] is best_of(c for c in self.eligible() if c.stage == "sdp"):
                self._solutions = list(solutions)
        return tried


def refine_sdp(search: Search, budget: Budget) -> None:
    """Try the plain shapes on both sides, richer ones on the better side, then other widths."""
    dimension = search.folds[0].train.sides[0].dimension
    landmarks = search.fixed.get("nystrom") or budget.landmarks
    degree = search.fixed.get("polynomial_degree", 2 if dimension <= QUADRATIC_DIMENSION else 1)
    plain = Shape("isotropic", 0, WIDTH, landmarks, degree)
    if (kernel := search.fixed.get("kernel")) is not None:
        kernels = kernel if isinstance(kernel, tuple | list) else (kernel, kernel)
        search.try_shapes([replace(plain, side=side, kernel=k) for side, k in enumerate(kernels)])
        return
    plain_only = dimension == 1 or dimension > FULL_SEARCH_DIMENSION
    kinds: tuple[Kind, ...] = ("additive",) if plain_only else ("additive", "isotropic")
    sides = (0, 1) if budget.is_thorough else (0,)
    search.try_shapes([replace(plain, kind=kind, side=side) for kind in kinds for side in sides])
    if not budget.is_thorough or (best := choose(search.eligible()).shape) is None:
        return
    if dimension > 1:
        search.try_shapes([replace(best, kind="mixed"), replace(best, kind="anisotropic")])
    # Narrow the kernel for as long as that helps; widen it only if the first narrowing does not.
    for factor, steps in ((0.3, 3), (2.5, 1)):
        for _ in range(steps):
            best = best_of(c for c in search.candidates if c.shape).shape or best
            if factor > 1 and best.width != WIDTH:
                return
            trial = replace(best, width=best.width * factor)
            search.try_shapes([trial])
            if best_of(search.eligible()).shape != trial:
                break


# Each job holds BLAS to one thread itself, since an executor may run it in another process.


@one_thread()
def _place(fold: Fold, settings: Settings) -> Solution | None:
    return run_pilots(fold.train, settings, _PILOT_ROUNDS)


@one_thread()
def _solve_and_score(
    fold: Fold, settings: Settings, pilot: Solution | None
) -> tuple[Score, Solution]:
    solution = solve_pilot(next_problem(fold.train, settings, pilot, _PILOT_ROUNDS))
    if not solution.certificate.error < 1e-2:
        return Score(held=-np.inf), solution
    return score(fold, solution.potentials[0].expanded(), 0), solution


@one_thread()
def _refine_and_score(
    fold: Fold, shape: Shape, path: list[float], start: Potential
) -> list[tuple[Score, Potential]]:
    return [
        (score(fold, refined.potential, shape.side, refined.score), refined.potential)
        for refined in refine(fold.train, shape, path, start)
    ]

"""The search: score shapes and penalties, or the dense SDP's settings, on the same folds."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from sosot_sdp._support.threads import one_thread, threaded
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Aligned, Fold
from sosot_sdp.estimation.search.candidates import Candidate, best_of, choose
from sosot_sdp.estimation.search.placement import (
    next_problem,
    own_potential,
    run_pilots,
    solve_pilot,
)
from sosot_sdp.estimation.search.scoring import Score, score
from sosot_sdp.estimation.search.semi_dual import objective_for
from sosot_sdp.estimation.search.shapes import Kind, Shape
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.solution import SdpSolution

Path: TypeAlias = list[tuple[Score, Potential]]


def penalty(strength: float, data: Aligned, fixed: Settings) -> float:
    """λ₂. Without noise, the strength is the penalty itself."""
    return fixed.get("lambda2", strength * (data.noise or 1.0) * data.stiffness)


class Search:
    """Scores candidates on the same folds, and keeps them all. `fixed` is what the user set."""

    def __init__(self, folds: list[Fold], fixed: Settings, executor: Executor | None) -> None:
        self.folds, self.fixed = folds, fixed
        self.candidates = [Candidate("gaussian", [Score()] * len(folds))]
        self._executor, self._dimension = executor, folds[0].train.sides[0].dimension
        strengths = constants.STRENGTHS if folds[0].train.noise else constants.NODE_PENALTIES
        self._strengths = strengths[:1] if "lambda2" in fixed else strengths

    def eligible(self, sides: Sequence[int] = (0, 1)) -> list[Candidate]:
        """The candidates that were scored on every fold, but for the other side's shapes."""
        whole = (c for c in self.candidates if len(c.scores) == len(self.folds))
        return [c for c in whole if c.shape is None or c.shape.side in sides]

    def best_shape(self, sides: Sequence[int] = (0, 1)) -> Candidate:
        return best_of(c for c in self.eligible(sides) if c.shape)

    def tune_shapes(
        self, sides: Sequence[int], landmarks: int, *, is_thorough: bool, must_bend: bool = False
    ) -> None:
        """Try the plain shapes, then richer ones on the better side, then other widths.

        With `must_bend`, every shape can move any one point, as a user's constraint may ask.
        """
        dimension, kernel = self._dimension, self.fixed.get("kernel")
        degree = 2 if dimension <= constants.QUADRATIC_DIMENSION else 1
        plain = Shape(
            "isotropic",
            0,
            constants.WIDTH,
            self.fixed.get("nystrom") or landmarks,
            self.fixed.get("polynomial_degree", degree),
        )
        if kernel is not None:
            kernels = kernel if isinstance(kernel, tuple | list) else (kernel, kernel)
            self.try_shapes([replace(plain, side=s, kernel=kernels[s]) for s in sides], sides)
            return
        kinds: list[Kind] = ["mixed" if must_bend and dimension > 1 else "additive"]
        if 1 < dimension <= constants.FULL_SEARCH_DIMENSION:
            kinds.append("isotropic")
        self.try_shapes([replace(plain, kind=k, side=s) for k in kinds for s in sides], sides)
        if not is_thorough or (best := choose(self.eligible(sides)).shape) is None:
            return
        if dimension > 1:
            richer: tuple[Kind, ...] = ("anisotropic",) if must_bend else ("mixed", "anisotropic")
            self.try_shapes([replace(best, kind=kind) for kind in richer], sides)
        # Narrow the kernel while that clearly helps; widen it only if no narrower one is better.
        for factor in [constants.NARROWER] * constants.NARROWINGS:
            if not self._helps_to_scale(factor, sides):
                break
        if (self.best_shape(sides).shape or best).width == constants.WIDTH:
            self._helps_to_scale(constants.WIDER, sides)

    def repeat(self, smaller: "Search") -> None:
        """Try the best shape of a smaller search, with the landmarks that more rows support."""
        best = smaller.best_shape()
        assert best.shape is not None
        # A shape that is beaten even on its own training rows is too smooth for more to help.
        hope = best.score.train + constants.EVIDENCE * best.score.held_variance**0.5
        if any(c.convex and c.score.held > hope for c in self.candidates):
            return
        rows = [max(map(len, search.folds[0].train.sides)) for search in (self, smaller)]
        growth = 1 if "nystrom" in self.fixed else (rows[0] / rows[1]) ** constants.LANDMARK_GROWTH
        self.try_shapes([replace(best.shape, landmarks=round(best.shape.landmarks * growth))])

    def tune_dense(self, start: Settings, groups: list[list[Settings]]) -> Settings:
        """Place pairs, try each change alone, then combine each group's best where it helps."""
        pilots = self.run(_place, [(fold, start) for fold in self.folds])
        (base,) = self._try_dense([start], pilots)
        combined = start.copy()
        for group in groups:
            tried = self._try_dense([start | change for change in group], pilots)
            best, change = max(zip(tried, group, strict=True), key=lambda pair: pair[0].score.held)
            combined |= change if best.score.held > base.score.held else {}
        if not any(c.settings == combined for c in self.candidates):
            self._try_dense([combined], pilots)
        return best_of(c for c in self.candidates if c.settings).settings or start

    def run(
        self,
        function: Callable[..., Any],
        jobs: Sequence[tuple[Any, ...]],
        report: Callable[[float], None] = lambda done: None,
    ) -> list[Any]:
        """On the user's executor, or on a few threads. `report` hears what share is done."""
        is_large = sum(map(len, self.folds[0].train.sides)) > 2 * constants.THREADED_ROWS
        own = threaded if is_large else map
        mapping: Callable[..., Iterable[Any]] = self._executor.map if self._executor else own
        results = []
        for result in mapping(function, *zip(*jobs, strict=True)) if jobs else ():
            results.append(result)
            report(len(results) / len(jobs))
        return results

    def _helps_to_scale(self, factor: float, sides: Sequence[int]) -> bool:
        best = self.best_shape(sides)
        assert best.shape is not None
        self.try_shapes([replace(best.shape, width=best.shape.width * factor)], sides)
        gain = self.best_shape(sides).score.held - best.score.held
        train = self.folds[0].train
        return gain > constants.NARROWING_GAIN * train.resolution * train.alignment.scale**2

    def try_shapes(self, shapes: Sequence[Shape], sides: Sequence[int] = (0, 1)) -> None:
        """Each on the first fold, and on the others unless it is clearly beaten there."""
        paths = [[p] for p in self.run(_fit_path, [self._job(0, s, None) for s in shapes])]
        bests = [max((s for s, _ in first), key=lambda s: s.held) for (first,) in paths]
        known = [c for c in self.eligible(sides) if c.shape or c.convex]
        rival = max([*bests, best_of(known).scores[0]] if known else bests, key=lambda s: s.held)
        places = [
            (index, fold)
            for index, best in enumerate(bests)
            if not best.is_clearly_below(rival, self.folds[0])
            for fold in range(1, len(self.folds))
        ]
        jobs = [self._job(fold, shapes[index], len(paths[index][0])) for index, fold in places]
        for (index, _), path in zip(places, self.run(_fit_path, jobs), strict=True):
            paths[index].append(path)
        for shape, by_fold in zip(shapes, paths, strict=True):
            for strength, results in zip(self._strengths, zip(*by_fold, strict=True), strict=False):
                scores, potentials = zip(*results, strict=True)
                found = Candidate("refined", scores, potentials, None, shape, strength)
                self.candidates.append(replace(found, handicap=self._handicap(found)))

    def _handicap(self, candidate: Candidate) -> float:
        """Against a map that takes a search for each point; for one that will get more rows."""
        assert candidate.shape is not None
        fold, score = self.folds[0], candidate.score
        price = constants.TIE * fold.train.resolution * fold.train.alignment.scale**2
        share = sum(map(len, fold.train.sides)) / sum(map(len, fold.rest or fold.train.sides))
        return max(0.0, score.train - score.held) / 2 * (1 - share) - price * candidate.shape.side

    def _job(self, index: int, shape: Shape, length: int | None) -> tuple[Any, ...]:
        """`_fit_path`'s arguments. It starts from that side's best potential on that fold."""
        fold = self.folds[index]

        def best(*kinds: Kind) -> Potential | None:
            fits = [
                c
                for c in self.candidates
                if c.shape and c.shape.side == shape.side and index < len(c.scores)
                if not kinds or c.shape.kind in kinds
            ]
            return max(fits, key=lambda c: c.scores[index].held).potentials[index] if fits else None

        path = [penalty(s, fold.train, self.fixed) for s in self._strengths[:length]]
        start = best() or Potential.zero(self._dimension)
        return replace(fold, rest=()), shape, path, start, best("isotropic"), length is None

    def _try_dense(
        self, trials: list[Settings], pilots: list[SdpSolution | None]
    ) -> list[Candidate]:
        jobs = [(f, trial, p) for trial in trials for f, p in zip(self.folds, pilots, strict=True)]
        scores = iter(self.run(_solve_and_score, jobs))
        tried = [Candidate("sdp", [next(scores) for _ in pilots], settings=t) for t in trials]
        self.candidates += tried
        return tried


# Each job holds BLAS to one thread itself, since an executor may run it in another process.


@one_thread()
def _fit_path(
    fold: Fold,
    shape: Shape,
    path: list[float],
    start: Potential,
    pilot: Potential | None,
    may_stop: bool,
) -> Path:
    """The fit for each λ₂ of a falling path, each from the last; or only until it overfits."""
    objective = objective_for(fold.train, shape, start, pilot, path[len(path) // 2])
    current, fits = objective.near(start, path[0]), list[tuple[Score, Potential]]()
    for lambda2 in path:
        current = objective.maximise(lambda2, current)
        fits.append((score(fold, current.potential, shape.side, current.score), current.potential))
        if may_stop and len(fits) > 1 and fits[-1][0].is_clearly_below(fits[-2][0], fold):
            break
    return fits


@one_thread()
def _place(fold: Fold, settings: Settings) -> SdpSolution | None:
    return run_pilots(fold.train, settings, constants.PILOT_ROUNDS)


@one_thread()
def _solve_and_score(fold: Fold, settings: Settings, pilot: SdpSolution | None) -> Score:
    solution = solve_pilot(next_problem(fold.train, settings, pilot, constants.PILOT_ROUNDS))
    if not solution.certificate.error < 1e-2:
        return Score(held=-np.inf)
    return score(fold, own_potential(solution, 0), 0)

"""The one selection: which features are in the potential, and under what penalty.

Each candidate is scored by J on the folds, less its optimism. Learned features enter together, and
any others one span at a time. The Gaussian map wins unless the gain over it is beyond chance,
or there is any gain and that map leaves the target's support.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from sosot_sdp._support.logs import Begin
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.bumps import suit_bumps
from sosot_sdp.estimation.families import Family
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.estimation.objective import FoldTrial, Objective, Taylor, Term, Trial
from sosot_sdp.estimation.options import Options
from sosot_sdp.estimation.proposals import Proposals, needs_kernel
from sosot_sdp.estimation.rounds import Rounds
from sosot_sdp.estimation.settings import KERNEL_SETTINGS
from sosot_sdp.estimation.sides import Sides
from sosot_sdp.estimation.tails import with_tails
from sosot_sdp.estimation.windows import find_windows
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.potentials.potential import Potential

_EVIDENCE = 1.5  # standard errors by which a gain must count, as many fits are compared
_LEAST_ERROR = 1e-6  # a gain below this is no evidence, however steady it is
_PENALTY_STEP, _PENALTY_MOVES = 5.0, 6  # the factor by which λ₂ moves, and how often at most
_TIE = 3.0  # J ÷ noise within which two fits are alike, and the smoother wins
_SIGN = 0.5  # standard errors that are a sign of a bend
_OUTSIDE_MASS, _OUTSIDE_SPREAD = 0.02, 0.1  # past a limit, and by how much, to refute a map
# A learned feature is dropped if it adds less than a round's least gain. The last two need only a
# tenth of that, since their mean is usually closer than either.
_LAST, _LAST_SHARE = 2, 0.1
_TAKEN_OVER = 0.8  # the share of their weight below which convex features give way to a kernel


@dataclass(frozen=True, eq=False)
class Candidate:
    """What one way to fit adds to the Gaussian map's J on the folds, in aligned units.

    Attributes:
        description: its row of the search's table.
        value, optimism: that gain, and how much less it would be on new rows.
        error: its standard error.
    """

    description: dict[str, Any]
    value: float = 0.0
    optimism: float = 0.0
    error: float = 0.0

    @property
    def gain(self) -> float:
        return self.value - self.optimism

    @property
    def evidence(self) -> float:
        """The gain in standard errors."""
        return self.gain / max(self.error, _LEAST_ERROR)

    @property
    def is_convincing(self) -> bool:
        return self.evidence > _EVIDENCE


GAUSSIAN = Candidate({"stage": "gaussian", "fitted": True})


class Forecast(NamedTuple):
    """An objective's best `weights` and its score, by J's quadratic `model` at some fit."""

    objective: Objective
    model: Taylor
    weights: Array
    score: Candidate


class Selection:
    """Fits candidates on one set of folds, and keeps a record of them all.

    Attributes:
        pinned: (q, d) the aligned points that bumps must move, since no kernel was fitted for them.
    """

    def __init__(self, sides: Sides, options: Options) -> None:
        self.proposals, self.rounds = (
            Proposals(sides.data, sides.folds, options),
            Rounds(sides.data),
        )
        self._data, self._check = sides.data, sides.check
        self.candidates, self._options = [GAUSSIAN], options
        self._families = self.proposals.families
        self._is_convinced = not sides.data.cost.is_quadratic  # the Gaussian map is no answer then
        self._needs_kernel = needs_kernel(sides.data, options)
        self.pinned = np.empty((0, sides.data.dimension))
        self._is_refuted = _leaves_limits(sides.data, options.limits)

    def select(self, begin: Begin) -> tuple[Trial | None, Candidate]:
        """The best fit with its score, or None for the Gaussian map."""
        objective = self.proposals.objective([])
        fit, score = objective.at(objective.space.origin), GAUSSIAN
        if learned := self._learned(fit, begin):
            fit, score = self._weighed(learned, fit)
        elif not self._data.cost.is_quadratic:  # the best polynomial is not known then
            fit = self.rounds.maximise(fit)
        begin("choosing the features", 0.6)
        fixed = [family for family in self._families if not family.is_learned]
        if self._options.constrain and self.proposals.may_learn and suit_bumps(self._data, 1):
            pinned = self.rounds.pinned(fit, self._options.constrain)
            if suit_bumps(self._data, len(pinned)):
                self.pinned, self._needs_kernel, fixed = pinned, False, []
        if local := self._localised(fit, score):
            # A kernel is the same at all the covariates' values, and so has little left to find.
            (fit, score), fixed = local, fixed * self._needs_kernel
        for turn in range(self._turns(objective.data)):
            spans = [s for f in fixed for s in self.proposals.fixed(f, fit.potential, turn)]
            # On nodes λ₂ falls too far for a forecast to rank the spans, so there each is fitted.
            groups = [spans] if objective.data.noise else [[span] for span in spans]
            found = [each for g in groups if (each := self._extended(fit, score, g, turn))]
            fit, score = max(found, key=lambda each: each[1].gain, default=(fit, score))
        # On the corners of a simplex every map is affine, so any bend that is seen there is noise.
        data = objective.data
        is_bent = self._is_convinced or (self._is_refuted and score.gain > 0)
        is_bent &= min(map(len, data.sides)) > len(data.axes) + 1
        if not (fit.objective.chosen and (is_bent or self._needs_kernel)):
            return (self.proposals.gaussian() if len(self.pinned) else None), GAUSSIAN
        fit, place = with_tails(fit), self.candidates.index(score)
        self.candidates[place] = replace(score, value=fit.value)
        return fit, self.candidates[place]

    def potentials(self, fit: Trial | None) -> DualPotentials:
        """What `select` gave, as a pair."""
        data = self._data
        potential = fit.potential if fit else Potential.zero(data.dimension)
        anchors = data.anchors(0)[: 0 if fit and fit.objective.space.is_convex else None]
        return DualPotentials.from_one_side(data.alignment, potential, data.first, anchors)

    def _turns(self, data: Aligned) -> int:
        """How many spans may join in turn. On samples, a second needs the first as its pilot."""
        is_free = not self._options.fixed.keys() & KERNEL_SETTINGS
        return 2 if is_free and data.noise and not self.proposals.may_learn else 1

    def _learned(self, gaussian: Trial, begin: Begin) -> list[Term]:
        """Where the quick families find no sign of a bend, the slow ones would find only noise."""

        def learn(families: list[type[Family]], start: float, share: float) -> list[Term]:
            learned = [family for family in families if family.is_learned]
            return self.proposals.learned(
                learned, lambda done: begin("learning features", start + share * done)
            )

        quick = learn([family for family in self._families if not family.is_slow], 0.0, 0.1)
        least = 0.0 if self._is_refuted else _SIGN
        if quick and self._forecast(gaussian, [quick]).score.evidence <= least:
            return []
        return learn([family for family in self._families if family.is_slow], 0.1, 0.5) + quick

    def _localised(self, fit: Trial, score: Candidate) -> tuple[Trial, Candidate] | None:
        """With features in windows of the covariates, if those do better."""
        if not (self._options.levels and self.proposals.may_learn):
            return None
        found = find_windows(fit, self._options.levels)
        terms = [t for own in found for t in self.proposals.local(fit.objective.chosen, own)]
        if not terms:
            return None
        trial, own = self._weighed(terms, fit)
        return (trial, own) if own.gain > score.gain + _TIE * fit.objective.resolution else None

    def _weighed(self, learned: list[Term], gaussian: Trial) -> tuple[Trial, Candidate]:
        objective = self.proposals.objective(learned)
        start = objective.at(objective.space.origin)
        if objective.data.rho < np.inf and start.value < 0:  # errors in u then count as 1/ρ
            start = gaussian.moved_to(objective)
        fit = self._fitted(start, self._forecast(start, [learned]))
        return fit, self._scored(fit)

    def _extended(
        self, fit: Trial, score: Candidate, spans: list[list[Term]], turn: int
    ) -> tuple[Trial, Candidate] | None:
        """With the most promising span that is not learned, unless it is of no use.

        Each of `spans` is one of them, under each penalty that it may enter with.
        """
        forecasts = [
            self._forecast(fit, [[*fit.objective.chosen, term] for term in terms])
            for terms in spans
        ]
        if not forecasts:
            return None
        best = max(forecasts, key=lambda forecast: forecast.score.gain)
        tie = _TIE * fit.objective.resolution
        # A kernel that takes over from convex features smooths them. Any other must earn its place.
        before, after = (
            weights[best.objective.space.floors == 0].sum()
            for weights in (fit.moved_to(best.objective).weights, best.weights)
        )
        least = score.gain + (-tie if after < _TAKEN_OVER * before else tie)
        is_needed = self._needs_kernel and not turn
        is_promising = best.score.gain > least and (self._is_convinced or best.score.is_convincing)
        if not (is_needed or is_promising):
            return None
        for move in range(_PENALTY_MOVES):
            trial = self._fitted(fit, best)
            found = self._scored(trial)
            if move and found.gain <= score.gain:
                break
            fit, score = trial, found
            *others, last = fit.objective.chosen
            if "lambda2" in self._options.fixed:
                break
            factor = _PENALTY_STEP ** (1 if fit.objective.data.noise else 2)  # nodes have far to go
            penalties = last.penalty / factor, last.penalty * factor
            best = self._forecast(fit, [[*others, replace(last, penalty=p)] for p in penalties])
            self._is_convinced |= best.score.is_convincing
            if best.score.gain <= score.gain + max(tie, score.error / 10):
                break
        return (fit, score) if is_needed or score.gain > least - tie else None

    def _scored(self, fit: Trial) -> Candidate:
        objective, score = fit.objective, self._forecast(fit, [fit.objective.chosen]).score
        if self._check:  # two rules alone show too little optimism, and a finer one shows it all
            anchors, tol = objective.data.anchors(0), objective.tolerance / 20
            conjugate = Conjugate(fit.potential, anchors, tol, objective.data.cost)
            checked = FoldTrial.of(self._check, conjugate).value
            score = replace(score, optimism=score.value - checked)
        score = replace(score, description=score.description | {"fitted": True})
        self.candidates[-1] = score
        self._is_convinced |= score.is_convincing
        return score

    def _forecast(self, fit: Trial, choices: Sequence[list[Term]]) -> Forecast:
        """The best of some sets of terms that differ only in their penalties."""
        objectives = [self.proposals.objective(terms) for terms in choices]
        start, model = fit.moved_to(objectives[0]).weights, fit.taylor(objectives[0].terms).damped()
        found = []
        for objective in objectives:
            step = objective.step(start, model)
            score = Candidate(
                _description(objective.chosen),
                value=fit.value + model.gain(step),
                optimism=objective.optimism(start + step, model),
                error=max(fit.variance, float(step @ model.noise @ step)) ** 0.5,
            )
            self.candidates.append(score)
            found.append(Forecast(objective, model, start + step, score))
        return max(found, key=lambda forecast: forecast.score.gain)

    def _fitted(self, fit: Trial, forecast: Forecast) -> Trial:
        """The rounds' best for that objective, without the learned features that add too little."""
        objective, weights = forecast.objective, forecast.weights
        covariance = np.linalg.inv(forecast.model.curvature + np.diag(2 * objective.penalties))
        ends = np.cumsum([term.span.size for term in objective.terms])
        weak = {
            end - 1: t
            for end, t in zip(ends, objective.terms, strict=True)
            if t.versions and t.span.size == 1
        }
        kept = objective.chosen
        while weak and len(kept) > 1:
            losses = {k: weights[k] ** 2 / covariance[k, k] / 2 for k in weak}
            least = objective.tolerance * (1 if len(weak) > _LAST else _LAST_SHARE)
            if losses[k := min(losses, key=losses.__getitem__)] > least:
                break
            # The best weights, and their covariance, once that one is held at 0.
            column = covariance[k] / covariance[k, k]
            weights, covariance = (
                weights - weights[k] * column,
                covariance - np.outer(column, covariance[k]),
            )
            kept.remove(weak.pop(k))
        smaller = self.proposals.objective(kept)
        trial = smaller.at(Trial(objective, weights, fit.folds).moved_to(smaller).weights, fit)
        is_sound = trial.value > fit.value - _TIE * objective.resolution
        return self.rounds.maximise(trial if is_sound else fit.moved_to(objective))


def _leaves_limits(data: Aligned, limits: Limits | None) -> bool:
    """Whether the Gaussian map takes many rows of either side well out of the other's support."""
    for place, side in enumerate(data.sides if limits else ()):
        onto = 1 - (place ^ data.first)
        normals, low, high = cast(Limits, limits).faces(onto)
        is_outside = []
        for each in (side, data.sides[1 - place]):
            along = data.alignment.restore(onto, each.points) @ normals.T
            slack = _OUTSIDE_SPREAD * along.std(axis=0)
            masses = each.weights @ ((along < low - slack) | (along > high + slack))
            is_outside.append(masses > _OUTSIDE_MASS)
        if np.any(is_outside[0] & ~is_outside[1]):  # the user's bounds may cut the support itself
            return True
    return False


def _description(terms: Sequence[Term]) -> dict[str, Any]:
    last, shape = terms[-1], ", ".join(dict.fromkeys(term.family for term in terms))
    description = {"stage": "refined", "shape": shape, "fitted": False, "lambda2": last.penalty}
    if kernel := getattr(last.span.features[0], "kernel", None):
        description |= {"kernel": str(kernel), "nystrom": last.span.size}
    return description

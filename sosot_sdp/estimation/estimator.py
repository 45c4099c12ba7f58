"""The algorithm, from two samples or two distributions to the potentials and the cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from sosot_sdp._support.errors import (
    AccuracyWarning,
    BackendError,
    InputError,
    UnverifiedWarning,
    Warnings,
)
from sosot_sdp._support.logs import Begin
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.driver import solve_quietly
from sosot_sdp.estimation.bumps import FAMILY as BUMPS
from sosot_sdp.estimation.dense import DenseTask, own_potential
from sosot_sdp.estimation.diagnostics import Diagnostics, accuracy_warnings, diagnose
from sosot_sdp.estimation.folds import Fold
from sosot_sdp.estimation.interval import (
    CostEstimate,
    integrated_cost,
    plan_marginals,
    sampled_cost,
)
from sosot_sdp.estimation.options import MOST_DIMENSIONS, Options
from sosot_sdp.estimation.proposals import eligible_families, needs_kernel
from sosot_sdp.estimation.rounds import gaussian_problem
from sosot_sdp.estimation.selection import GAUSSIAN, Candidate, Selection
from sosot_sdp.estimation.settings import Settings, dense_only
from sosot_sdp.estimation.sides import Sides, align_and_split
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.potentials.conditional import widened
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution

Stage: TypeAlias = Literal["gaussian", "sdp", "refined"]

_ALIKE = 2.0  # times the sampling noise: a sliced distance below this could be chance
_COSTED_ROWS = 20_000  # whose moves show how the cost follows the covariates


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """The fitted potentials, in the coordinates of the data that were given.

    Attributes:
        potentials: those whose maps are the answer.
        valued: those whose value is the cost: one with its c-transform, free of any constraints.
        method: what gave them, in plain words.
        chosen, candidates: their score, and all that were scored.
        block: the block SDP's solution, if one gave them.
        dense: the paper's dense SDP: its solution, or how to get it. `settings` build it.
        choice: the families of their features, for a later call to repeat.
        rivals: between two distributions, the u and the v that were fitted apart.
        pinned: (q, d) the points at which the potential has bumps, which show where they are.
    """

    potentials: DualPotentials
    valued: DualPotentials
    method: str
    chosen: Candidate = GAUSSIAN
    candidates: list[Candidate]
    block: SdpSolution | None = None
    dense: SdpSolution | DenseTask
    settings: Settings
    choice: tuple[str, ...] | None = None
    rivals: Sequence[DualPotentials] = ()
    pinned: Array | None = None
    warnings: Warnings = field(default_factory=list)

    @property
    def stage(self) -> Stage:
        return self.chosen.description["stage"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Answer):
    """The answer, measured. `search` has a record for each candidate, and `sizes` counts points."""

    cost: CostEstimate
    diagnostics: Diagnostics
    search: list[dict[str, Any]]
    sizes: tuple[int, int]
    notes: list[str]


# Every matrix here is small, and one thread also makes the result independent of the machine's.
@one_thread()
def estimate_transport(mu: Measure, nu: Measure, options: Options, begin: Begin) -> Estimate:
    """μ and ν are both `Samples`, or both distributions. `begin` is told of each stage."""
    sides = align_and_split(mu, nu, options)
    dense = DenseTask.of(sides.data.pooled(), options)
    solve = _by_block_sdp if options.uses_blocks(sides.data.moving) else _by_dense_sdp
    answer = solve(sides, dense, options, begin)

    begin("checking the fit", 0.9)
    solved = answer.dense if isinstance(answer.dense, SdpSolution) else None
    marginals, shift = plan_marginals(answer.potentials if answer.block else answer.valued, sides)
    diagnostics = diagnose(answer.potentials, solved, marginals, options)
    if sides.rules:
        cost = integrated_cost(answer.valued, sides, answer.rivals or _rivals(sides, options))
    else:
        shortfall = diagnostics.unmatched_cost
        cost = sampled_cost(answer.valued, sides, answer.chosen, shortfall, options.effort)

    may_jump = answer.choice is not None and any(
        f.is_learned for f in eligible_families(sides.data, options)
    )
    doubts = [
        *accuracy_warnings(sides, marginals, solved, diagnostics, cost, options, may_jump=may_jump),
        *(
            f"{name}: {text}"
            for name, side in (("x", mu), ("y", nu))
            for text in side.accuracy_warnings()
        ),
    ]
    potentials = replace(answer.potentials, shift=shift)
    if isinstance(alignment := potentials.alignment, ConditionalAlignment):
        source = marginals[0].thinned(_COSTED_ROWS, np.random.default_rng(options.seed))
        move = partial(potentials.for_means(0.0).move, 0)
        alignment = alignment.with_costs(source, move, options.levels)
        potentials = replace(potentials, alignment=alignment)
    measured: dict[str, Any] = {
        "potentials": potentials,
        "warnings": [*((text, AccuracyWarning) for text in doubts), *answer.warnings],
    }
    first, second = map(len, sides.rules.fine if sides.rules else (mu, nu))  # type: ignore[arg-type]
    return Estimate(
        **vars(answer) | measured,
        cost=cost,
        diagnostics=diagnostics,
        search=list(_records(answer, sides)),
        sizes=(first, second),
        notes=list(_notes(sides, options, cost, diagnostics)),
    )


def _by_block_sdp(sides: Sides, dense: DenseTask, options: Options, begin: Begin) -> Answer:
    """Propose features, fit and select them, and give the block SDP on them to the backend."""
    data, backend = sides.data, options.backend
    if needs_kernel(data, options) and not sides.can_fit:
        raise InputError(
            "Constraints, and a cost that is not quadratic, need a map that is fitted: at least "
            f"{2 * options.fold_count} distinct rows a side, in up to {MOST_DIMENSIONS} columns."
        )

    def solve(problem: Program) -> SdpSolution:
        begin(f"solving with {backend.name}", 0.85)
        return _with_point(solve_quietly(problem, backend, options.request))

    if not sides.can_fit:
        return replace(_gaussian(sides, dense, [GAUSSIAN]), choice=())
    tried = [0] if options.needs_source else sides.fitted
    selections = [Selection(sides.seen_from(side), options) for side in tried]
    found = [(selection, *selection.select(begin)) for selection in selections]
    selection, fit, chosen = max(found, key=lambda each: each[2].gain)
    rivals = [s.potentials(f) for s, f, _ in found] if len(found) > 1 and not options.warm else ()
    answer = replace(_gaussian(sides, dense, selection.candidates), choice=(), rivals=rivals)
    if fit is not None:
        start, shapes, doubts = fit, [chosen.description.get("shape")], Warnings()
        if options.constrain and len(pinned := selection.pinned):
            start, doubts = selection.rounds.with_bumps(fit, pinned, options.constrain)
            shapes.append(BUMPS)
            answer = replace(answer, pinned=data.alignment.restore(0, pinned))
        solution, warnings = selection.rounds.answer(start, options, solve)
        warnings += doubts
        features = f"features ({', '.join(filter(None, shapes))})"
        answer = replace(
            answer, choice=tuple(dict.fromkeys(t.family for t in fit.objective.chosen))
        )
    elif min(data.alignment.ranks) == data.moving:
        solution = solve(
            gaussian_problem(data, selections[0].proposals.objective([]).terms, options)
        )
        warnings, features = [], "polynomials: the Gaussian map"
    else:  # across a flat cloud a polynomial has no curvature, and so no SDP
        return answer

    potentials = solution.problem.dual_potentials(solution.theta)
    if not solution.verified:
        warnings.append((solution.message, UnverifiedWarning))
    elif fit is not None and not data.covariates:
        dense = replace(dense, guide=(fit.objective.data.first, fit.potential))
    changed = " with your constraints" if options.constrain else ""
    return replace(
        answer,
        potentials=potentials,
        valued=selection.potentials(fit) if options.constrain else potentials,
        method=f"the block SDP{changed}, solved by {backend.name}, on {features}",
        chosen=chosen,
        block=solution,
        dense=dense,
        warnings=warnings,
    )


def _by_dense_sdp(sides: Sides, dense: DenseTask, options: Options, begin: Begin) -> Answer:
    """Tune and solve the paper's SDP. It is the answer unless the Gaussian map is as good."""
    begin("choosing the settings", 0.0)
    data, candidates, chosen = sides.data, list[Candidate](), GAUSSIAN
    if sides.can_fit:
        folds = [Fold(train.pooled(), held.pooled()) for train, held, _ in sides.folds]
        dense, candidates = dense.tuned(folds, options)
        chosen = max(candidates, key=lambda candidate: candidate.gain)
    begin(f"solving with {options.backend.name}", 0.8)
    solution, warnings = dense.solve()
    method = f"the paper's dense SDP, solved by {_with_point(solution).backend}"
    if options.refine and options.is_smooth(data.moving):
        method += ", which takes no block SDP"
    answer = replace(
        _gaussian(sides, dense, [GAUSSIAN, *candidates]), dense=solution, warnings=warnings
    )
    if not chosen.is_convincing:
        method = f"the Gaussian map, in closed form, which scores as well as {method}"
        return replace(answer, method=method)
    u, v = (widened(own_potential(solution, side), data.covariates) for side in (0, 1))
    return replace(
        answer,
        potentials=DualPotentials(data.alignment, (u, v)),
        valued=DualPotentials.from_one_side(data.alignment, u, 0, data.stored_anchors()),
        method=method,
        chosen=chosen,
    )


def _gaussian(sides: Sides, dense: DenseTask, candidates: list[Candidate]) -> Answer:
    zero = DualPotentials(sides.data.alignment, (Potential.zero(sides.data.dimension),) * 2)
    return Answer(
        potentials=zero,
        valued=zero,
        method="the Gaussian map, in closed form; no SDP was solved",
        candidates=candidates,
        dense=dense,
        settings=dense.settings,
    )


def _rivals(sides: Sides, options: Options) -> list[DualPotentials]:
    """Between two distributions: a u and a v fitted apart, free of the user's settings."""
    free = Options(backend=options.backend, request=options.request, effort=options.effort)
    selections = [Selection(sides.seen_from(k), free) for k in sides.fitted if sides.can_fit]
    return [each.potentials(each.select(lambda step, done: None)[0]) for each in selections]


def _with_point(solution: SdpSolution) -> SdpSolution:
    """An unverified answer is the caller's to warn of, but there must be an answer."""
    if not np.isfinite(solution.theta).all():
        raise BackendError(f"There is no estimate: {solution.message}")
    return solution


def _records(answer: Answer, sides: Sides) -> Iterator[dict[str, Any]]:
    """Each candidate's row of the search's table, with J in the units of the data."""
    alignment, folds = sides.data.alignment, sides.folds
    unit, rows = alignment.scale**2, sum(len(fold.held.sides[0]) for fold in folds)
    for candidate in answer.candidates if folds else ():
        yield candidate.description | {
            "rows": rows,
            "folds": len(folds),
            "train": alignment.gaussian_cost + unit * candidate.value,
            "held_out": alignment.gaussian_cost + unit * (sides.gaussian_loss + candidate.gain),
            "gain": unit * candidate.gain,
            "gain_error": unit * candidate.error,
            "chosen": candidate is answer.chosen,
        }


def _notes(sides: Sides, options: Options, cost: CostEstimate, found: Diagnostics) -> Iterator[str]:
    by_blocks = options.uses_blocks(sides.data.moving)
    if options.refine and not by_blocks:
        reason = (
            f"{options.backend.name} does not list 'block' in its problem_kinds"
            if options.is_smooth(sides.data.moving)
            else "The kernel has no Hessian at its centres"
        )
        yield (
            f"{reason}, so the paper's dense SDP was solved instead. It is less accurate above "
            "two dimensions."
        )
    elif by_blocks and (unused := dense_only(options.fixed)):
        yield (
            f"Set for the dense SDP alone, which did not give this answer: {', '.join(unused)}. "
            "refine=False answers with it."
        )
    is_near = found.distance_before < _ALIKE * found.distance_noise
    if not sides.rules and cost.interval[0] == 0 and is_near:
        yield (
            "The samples cannot be told apart: the interval reaches 0, and two samples of one "
            "distribution would differ about as much."
        )
    if options.unbalanced and options.unbalanced.masses != (1, 1):
        yield (
            "The masses are {:.6g} and {:.6g}: the totals of the weights, or 1 for a side that "
            "has none.".format(*options.unbalanced.masses)
        )

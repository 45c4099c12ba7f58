"""From two samples or two distributions to the potentials and the cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from sosot_sdp._support.errors import AccuracyWarning
from sosot_sdp._support.logs import Begin
from sosot_sdp._support.threads import one_thread
from sosot_sdp.backends import get_backend
from sosot_sdp.backends.driver import make_request
from sosot_sdp.estimation.checks.bandwidths import bandwidth_warnings
from sosot_sdp.estimation.checks.diagnostics import Diagnostics, accuracy_warnings, diagnose
from sosot_sdp.estimation.checks.interval import CostEstimate, unbalanced_cost
from sosot_sdp.estimation.checks.warning import Warnings, measure_warnings, quadrature_warnings
from sosot_sdp.estimation.final.dense import DenseTask
from sosot_sdp.estimation.options import Options
from sosot_sdp.estimation.pipeline import Pipeline
from sosot_sdp.estimation.search.candidates import Stage
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.search.scorers import Evidence, FoldScorer, QuadratureScorer, Scorer
from sosot_sdp.estimation.search.table import search_table
from sosot_sdp.estimation.settings import Budget, Settings, dense_only, size_cap, starting_settings
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.sdp.solution import SdpSolution

_ALIKE = 2.0  # times the sampling noise: a sliced distance below this could be chance


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The result, in the coordinates of the data that were given.

    Attributes:
        potentials: those whose maps are the answer.
        valued: those whose value is the cost: one of them with its c-transform.
        method: what gave the answer, in plain words.
        block: the block SDP's solution, if one gave the answer.
        dense: the paper's dense SDP: its solution, or how to get it. `settings` build it.
        choice: what the search chose, for a later call to repeat.
        search: a record for each candidate that was scored.
        sizes: the number of points a side.
    """

    potentials: DualPotentials
    valued: DualPotentials
    cost: CostEstimate
    stage: Stage
    method: str
    block: SdpSolution | None
    dense: SdpSolution | DenseTask
    settings: Settings
    choice: Choice | None
    search: list[dict[str, Any]]
    diagnostics: Diagnostics
    sizes: tuple[int, int]
    warnings: Warnings
    notes: list[str]


# Every matrix here is small, and one thread also makes the result independent of the machine's.
@one_thread()
def estimate_transport(mu: Measure, nu: Measure, options: Options, begin: Begin) -> Estimate:
    """μ and ν are both `Samples`, or both distributions. `begin` is told of each stage."""
    dimension, fixed, seed = mu.dimension, options.fixed, options.seed
    budget, by_blocks = Budget.of(options.effort, dimension), options.uses_blocks(dimension)
    scorer: Scorer
    if isinstance(mu, Samples) and isinstance(nu, Samples):
        scorer, sizes = FoldScorer([mu, nu], budget, seed, options.unbalanced), (len(mu), len(nu))
    else:
        scorer = QuadratureScorer(mu, nu, budget, seed)
        sizes = len(scorer.rules.fine[0]), len(scorer.rules.fine[1])
    start = starting_settings(dimension, scorer.data.noise, budget)
    backend, request = options.backend, options.request
    # A backend of the block SDP alone leaves `fit.solution` to ipm.
    if by_blocks and "dense" not in backend.problem_kinds:
        backend, request = get_backend("ipm"), make_request(tol=request.tol)
    forced = size_cap(backend, dimension, start, fixed)
    dense = DenseTask(scorer.data, start | forced | fixed, start, forced, backend, request)
    pipeline = Pipeline(scorer, dense, fixed, budget, options.executor, begin, options.warm)
    if by_blocks:
        if fixed:
            dense.check()
        solved = pipeline.by_blocks(options.backend, options.request, options.constrain)
    else:
        dense.require_usable()
        is_unable = options.refine and options.is_smooth(dimension)
        solved = pipeline.by_dense_sdp(", which takes no block SDP" * is_unable)

    begin("checking the fit", 0.9)
    dense_solution = solved.dense if isinstance(solved.dense, SdpSolution) else None
    sides, shift = scorer.marginals(solved.valued)
    diagnostics = diagnose(
        solved.potentials, dense_solution, sides, seed, budget.effort, options.limits
    )
    evidence = Evidence(
        pipeline.searches,
        pipeline.chosen,
        diagnostics.unmatched_cost,
        solved.forgone,
        pipeline.free_search,
        sides,
    )
    cost = scorer.cost(solved.valued, evidence)
    if options.unbalanced:
        cost = unbalanced_cost(cost, solved.valued.alignment)
    doubts = [
        *bandwidth_warnings(fixed, dimension),
        *accuracy_warnings(
            solved.potentials,
            dense_solution,
            sides,
            diagnostics,
            is_constrained=options.constrain is not None or options.is_bounded,
            is_warm=options.warm is not None,
            is_smooth=not (by_blocks and pipeline.may_learn),
        ),
        *measure_warnings(mu, nu),
        *(() if scorer.data.noise else quadrature_warnings(cost, scorer.data.alignment.scale**2)),
    ]
    return Estimate(
        potentials=replace(solved.potentials, shift=shift),
        valued=solved.valued,
        cost=cost,
        stage=pipeline.chosen.stage,
        method=solved.method,
        block=solved.block,
        dense=solved.dense,
        settings=pipeline.dense.settings,
        choice=pipeline.choice if by_blocks else None,
        search=search_table(pipeline.searches, pipeline.chosen),
        diagnostics=diagnostics,
        sizes=sizes,
        warnings=[*((text, AccuracyWarning) for text in doubts), *solved.warnings],
        notes=list(_notes(mu, options, cost, diagnostics)),
    )


def _notes(mu: Measure, options: Options, cost: CostEstimate, found: Diagnostics) -> Iterator[str]:
    by_blocks = options.uses_blocks(mu.dimension)
    if options.refine and not by_blocks:
        reason = (
            f"{options.backend.name} does not list 'block' in its problem_kinds"
            if options.is_smooth(mu.dimension)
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
    if isinstance(mu, Samples) and cost.interval[0] == 0 and is_near:
        yield (
            "The samples cannot be told apart: the interval reaches 0, and two samples of one "
            "distribution would differ about as much."
        )
    if options.unbalanced and options.unbalanced.masses != (1, 1):
        yield (
            "The masses are {:.6g} and {:.6g}: the totals of the weights, or 1 for a side that "
            "has none.".format(*options.unbalanced.masses)
        )

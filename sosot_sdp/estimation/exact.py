"""`estimate` between two measures of which neither is a sample."""

import numpy as np
import pandas as pd

from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.threads import one_thread
from sosot_sdp.backends import Backend, Request, Size
from sosot_sdp.backends.solving import require_usable
from sosot_sdp.estimation.checks.bandwidths import bandwidth_warnings
from sosot_sdp.estimation.checks.diagnostics import accuracy_warnings, diagnose
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.checks.warning import issue_warnings, measure_warnings
from sosot_sdp.estimation.data.folds import distinct
from sosot_sdp.estimation.data.nodes import Rules
from sosot_sdp.estimation.fit import Fit
from sosot_sdp.estimation.search.exact_search import ExactSearch, exact_settings
from sosot_sdp.estimation.search.placement import next_problem
from sosot_sdp.estimation.search.settings import SEARCH_DIMENSION, Budget, Settings, size_cap
from sosot_sdp.geometry.measures import Measure

_DIAGNOSTIC_POINTS = 2000
# An interval wider than this share of the cost is no longer what exact integrals promise.
_DOUBTFUL_WIDTH = 0.05


def estimate_exact(
    mu: Measure,
    nu: Measure,
    solver: Backend,
    request: Request,
    fixed: Settings,
    seed: int,
    effort: float,
    refine: bool,
    progress: bool | None,
) -> Fit:
    """The arguments are those of `estimate`, already checked."""
    budget = Budget.of(effort, mu.dimension)
    start = exact_settings(mu.dimension, budget)
    forced = size_cap(solver, mu.dimension, start, fixed)
    with one_thread(), progress_bar(4, progress) as begin:
        begin("choosing the settings")
        rules = Rules.of(mu, nu, effort, seed)
        data, settings = rules.aligned(seed), start | forced | fixed
        require_usable(solver, Size.of(next_problem(data, settings, None, 0)), request.formulation)
        search = ExactSearch(rules, data, fixed, budget)
        settings, pilot = search.tune(settings)
        begin(f"solving with {solver.name}")
        solution = search.solve(settings, pilot, solver, request)
        begin("fitting the map")
        if refine and mu.dimension <= SEARCH_DIMENSION:
            for side in (0, 1):
                search.refine(side)
        begin("checking the fit")
        best, cost = search.best(), _cost(search)
        rng = np.random.default_rng(seed)
        pools = [distinct(measure.subsample(_DIAGNOSTIC_POINTS, rng)) for measure in (mu, nu)]
        diagnostics = diagnose(best.answer, solution, pools, seed)

    found = [
        *bandwidth_warnings(fixed, mu.dimension),
        *measure_warnings(mu, nu),
        *accuracy_warnings(best.answer, solution, pools, diagnostics),
    ]
    low, high = cost.interval
    if high - low > _DOUBTFUL_WIDTH * cost.cost + 1e-4 * data.alignment.scale**2:
        message = (
            f"The cost is known only to lie between {low:.4g} and {high:.4g}. Try a higher effort, "
            "refine=True, or more evaluations of a Density."
        )
        found.append(message)
    rows = [
        {"stage": t.stage, "potential": "uv"[t.side], "held_out": t.value, "chosen": t is best}
        | t.details
        for t in search.trials
    ]
    return Fit(
        stage=best.stage,
        potentials=best.answer,
        estimate=cost,
        solution=solution,
        settings=settings,
        search=pd.DataFrame(rows),
        diagnostics=diagnostics,
        seed=seed,
        column_names=mu.columns or nu.columns,
        verified=solution.verified,
        sizes=(len(rules.fine[0]), len(rules.fine[1])),
        scales=None,
        sampled=(False, False),
        notes=(),
        warnings=issue_warnings(found, solution, start, forced),
    )


def _cost(search: ExactSearch) -> CostEstimate:
    """J is a lower bound but for the integrals' error, so the shortfall widens the top alone."""
    best, alignment = search.best(), search.data.alignment
    error = search.rules.integration_error(best.answer, best.value)
    margin = 2 * error + 1e-12 * alignment.independent_cost
    shortfall = max(0.0, search.ceiling() - best.value)
    interval = max(0.0, best.value - margin), best.value + shortfall + margin
    return CostEstimate(best.value, best.value, error, shortfall, interval)

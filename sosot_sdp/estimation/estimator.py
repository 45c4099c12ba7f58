"""`estimate`: from two samples to a fit."""

import difflib
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.backends.solving import make_request
from sosot_sdp.estimation.checks.bandwidths import bandwidth_warnings
from sosot_sdp.estimation.checks.diagnostics import accuracy_warnings, diagnose
from sosot_sdp.estimation.checks.warning import issue_warnings, measure_warnings
from sosot_sdp.estimation.data.folds import distinct
from sosot_sdp.estimation.data.inputs import checked_samples, pooled_spread, unit_notes
from sosot_sdp.estimation.data.nodes import discretize
from sosot_sdp.estimation.exact import estimate_exact
from sosot_sdp.estimation.fit import Fit
from sosot_sdp.estimation.search.pipeline import Pipeline
from sosot_sdp.estimation.search.settings import Budget, Settings, size_cap, starting_settings
from sosot_sdp.estimation.search.table import search_table
from sosot_sdp.geometry.measures import Measure, Samples, as_measure, match_columns


def estimate(
    x: Points | Measure,
    y: Points | Measure,
    x_weights: ArrayLike | str | None = None,
    y_weights: ArrayLike | str | None = None,
    backend: str | Backend = "ipm",
    seed: int = 0,
    *,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    refine: bool = True,
    effort: float = 1.0,
    executor: Executor | None = None,
    progress: bool | None = None,
    formulation: str = "dual",
    tol: float = 1e-7,
    max_iter: int | None = None,
    time_limit: float | None = None,
    accept: float | None = None,
    options: Mapping[str, Any] | None = None,
    **fixed: Unpack[Settings],
) -> Fit:
    """Estimate W₂²/2, the potentials and the map from (n, d) samples x to (m, d) samples y.

    The samples are aligned, the SDP's settings are chosen by the held-out semi-dual, `backend`
    solves that SDP, and its potentials are refined where that scores better held out. The search
    always uses `ipm`, so at equal settings every backend is given the same SDP.

    Args:
        x, y: points, or any `Measure`, such as `Uniform` or `Density`.
        x_weights, y_weights: (n,) and (m,) non-negative importance weights, on any scale, or
            the name of the DataFrame's column that holds them.
        seed: fixes the folds, the pairs and the landmarks, and so the result.
        standardize: divide each column by its pooled spread. The cost is then in those units, and
            the maps stay in yours.
        drop_incomplete: leave out rows that hold NaN, NA or inf, instead of refusing them.
        counts: the weights count independent observations, which narrows the interval.
        refine: False leaves the choice between the SDP's potentials and the Gaussian map.
        effort: trades time for accuracy. 0.25 is quick, and 4 is thorough.
        executor: runs the search's fits; the result is the same with or without one.
        progress: whether to show a bar on standard error; by default only in a terminal.
        backend, formulation, tol, max_iter, time_limit, accept, options: as in `solve`, for the
            final SDP.
        fixed: any keywords of `build_problem`, in aligned units, which the search then keeps.
            A number as `fill` is how many pairs to place; a design or your own pairs stay as given.
    """
    _check_keywords(fixed)
    (mu, x_notes), (nu, y_notes) = (
        (as_measure(values, name, weights), ())
        if isinstance(values, Measure) and not isinstance(values, Samples)
        else checked_samples(values, weights, name, drop_incomplete=drop_incomplete, counts=counts)
        for values, weights, name in ((x, x_weights, "x"), (y, y_weights, "y"))
    )
    matched = match_columns(mu, nu, ("x", "y"))
    if not isinstance(refine, bool | np.bool_):
        raise InputError(f"refine must be True or False, not {refine!r}.")
    solver = get_backend(backend)
    request = make_request(formulation, tol, max_iter, time_limit, accept, options)
    seed = whole_number(seed, "seed", least=0)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    budget = Budget.of(positive(effort, "effort"), mu.dimension)
    sampled = [side for side in (mu, nu) if isinstance(side, Samples)]
    if not sampled:
        if standardize:
            raise InputError("standardize needs samples; rescale the distributions themselves.")
        return estimate_exact(mu, matched, solver, request, fixed, seed, effort, refine, progress)
    clouds = [
        side if isinstance(side, Samples) else discretize(side, sampled[0], seed)
        for side in (mu, matched)
    ]
    scales = pooled_spread(clouds) if standardize else None
    if scales is not None:
        clouds = [cloud.moved(cloud.points / scales) for cloud in clouds]
    pools = [distinct(cloud) for cloud in clouds]
    start = starting_settings(mu.dimension, min(pool.effective_size for pool in pools), budget)
    forced = size_cap(solver, mu.dimension, start, fixed)

    # Every matrix here is small, and one thread also makes the result independent of the machine's.
    with one_thread(), progress_bar(5, progress) as begin:
        pipeline = Pipeline(
            pools, start | forced | fixed, fixed, forced | fixed, budget, seed, executor
        )
        pipeline.check(solver, request)
        begin("choosing the settings")
        pipeline.tune_sdp(will_refine=refine)
        begin("trying refinements" if refine else "placing the pairs")
        if refine:
            pipeline.tune_refinement()
        begin(f"solving with {solver.name}")
        solution = pipeline.solve(solver, request)
        begin("fitting the map")
        answer = pipeline.answer(solution)
        begin("checking the fit")
        diagnostics = diagnose(answer, solution, pools, seed)
        cost = pipeline.cost(answer, diagnostics)

    found = [
        *bandwidth_warnings(fixed, mu.dimension),
        *accuracy_warnings(answer, solution, pools, diagnostics),
        *measure_warnings(mu, nu),
    ]
    return Fit(
        stage=pipeline.chosen.stage,
        potentials=answer,
        estimate=cost,
        verified=solution.verified,
        sizes=(len(clouds[0]), len(clouds[1])),
        sampled=(isinstance(mu, Samples), isinstance(nu, Samples)),
        scales=scales,
        notes=(*x_notes, *y_notes, *unit_notes(clouds, scales)),
        solution=solution,
        settings=pipeline.settings,
        search=search_table(pipeline.searches, pipeline.chosen),
        diagnostics=diagnostics,
        seed=seed,
        column_names=mu.columns or matched.columns,
        warnings=issue_warnings(found, solution, start, forced),
    )


def _check_keywords(fixed: Settings) -> None:
    known = list(Settings.__annotations__)
    for keyword in fixed.keys() - known:
        close = difflib.get_close_matches(keyword, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"estimate has no keyword {keyword!r}. {hint}")

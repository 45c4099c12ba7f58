"""`estimate`: from two samples to a fit."""

import difflib
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..backends import Backend, get_backend
from ..errors import (
    AccuracyWarning,
    InputError,
    ReducedModelWarning,
    SosotWarning,
    UnverifiedWarning,
    warn,
)
from ..logs import progress_bar
from ..measures import Measure, Samples, as_measure, match_columns
from ..solving import make_request
from ..threads import one_thread
from ..validation import Points, positive, whole_number
from .diagnostics import diagnose, doubts
from .exact import estimate_exact, measure_doubts
from .fit import Fit
from .folds import Pool
from .nodes import stand_in
from .pipeline import Pipeline
from .settings import Budget, Settings, size_cap, starting_settings
from .table import search_table


def estimate(
    x: Points | Measure,
    y: Points | Measure,
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    backend: str | Backend = "ipm",
    seed: int = 0,
    *,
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
        x_weights, y_weights: (n,) and (m,) non-negative importance weights, on any scale.
        seed: fixes the folds, the pairs and the landmarks, and so the result.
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
    mu = as_measure(x, "x", x_weights)
    nu = match_columns(mu, as_measure(y, "y", y_weights), ("x", "y"))
    solver = get_backend(backend)
    request = make_request(formulation, tol, max_iter, time_limit, accept, options)
    seed = whole_number(seed, "seed", least=0)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    budget = Budget.of(positive(effort, "effort"), mu.dimension)
    if not isinstance(mu, Samples) and not isinstance(nu, Samples):
        return estimate_exact(mu, nu, solver, request, fixed, seed, effort, refine, progress)
    pools = [Pool.of(stand_in(mu, nu, seed)), Pool.of(stand_in(nu, mu, seed))]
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
        cost, diagnostics = pipeline.cost(answer), diagnose(answer, solution, pools, seed)

    warnings: list[tuple[str, type[SosotWarning]]] = [
        (doubt, AccuracyWarning) for doubt in doubts(answer, pools, diagnostics)
    ]
    warnings += measure_doubts(mu, nu)
    if reduced := [f"{k}={v} for {start.get(k)}" for k, v in forced.items() if v != start.get(k)]:
        message = (
            f"So that {solver.name} can finish, the SDP is smaller than the default: "
            f"{', '.join(reduced)}. backend='ipm' solves the full one."
        )
        warnings.append((message, ReducedModelWarning))
    if not solution.verified:
        warnings.append((solution.message, UnverifiedWarning))
    for message, category in warnings:
        warn(message, category)
    return Fit(
        stage=pipeline.chosen.stage,
        answer=answer,
        estimate=cost,
        solution=solution,
        settings=pipeline.settings,
        search=search_table(pipeline.searches, pipeline.chosen),
        diagnostics=diagnostics,
        seed=seed,
        column_names=mu.columns or nu.columns,
        warnings=tuple(message for message, _ in warnings),
    )


def _check_keywords(fixed: Settings) -> None:
    known = list(Settings.__annotations__)
    for keyword in fixed.keys() - known:
        close = difflib.get_close_matches(keyword, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"estimate has no keyword {keyword!r}. {hint}")

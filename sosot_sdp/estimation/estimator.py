"""`estimate`: from two samples or distributions to a fit."""

import difflib
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import AccuracyWarning, BackendUnavailableError, InputError, warn
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.backends.solving import make_request, require_kind
from sosot_sdp.estimation.checks.bandwidths import bandwidth_warnings
from sosot_sdp.estimation.checks.diagnostics import accuracy_warnings, diagnose
from sosot_sdp.estimation.checks.tails import tail_warnings, with_extremes
from sosot_sdp.estimation.checks.warning import measure_warnings, quadrature_warnings
from sosot_sdp.estimation.data.inputs import checked_samples, row_label
from sosot_sdp.estimation.data.ranges import Bounds, checked_bounds
from sosot_sdp.estimation.final.block import Constraints, Units
from sosot_sdp.estimation.final.dense import DenseTask
from sosot_sdp.estimation.fit import Fit
from sosot_sdp.estimation.pipeline import Pipeline
from sosot_sdp.estimation.preparing import prepare
from sosot_sdp.estimation.result import Model
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.search.scorers import Evidence
from sosot_sdp.estimation.search.table import search_table
from sosot_sdp.estimation.settings import (
    Budget,
    Settings,
    dense_only,
    given_kernels,
    size_cap,
    starting_settings,
)
from sosot_sdp.geometry.measures import Measure, Samples, as_measure, match_columns
from sosot_sdp.sdp.solution import Solution

_ALIKE = 2.0  # times the sampling noise: a sliced distance below this could be chance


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
    constraints: Constraints | None = None,
    bounds: Bounds | None = None,
    warm_start: Model | None = None,
    **fixed: Unpack[Settings],
) -> Fit:
    """Estimate W₂²/2, the potentials and the map from (n, d) samples x to (m, d) samples y.

    The samples are aligned, features and a penalty are chosen by the held-out semi-dual, and
    `backend` solves the block SDP on them. That solution is the answer. The search does not depend
    on the backend, so every backend is given the same SDP.

    Args:
        x, y: points, or any `Measure`, such as `Uniform` or `Density`.
        x_weights, y_weights: (n,) and (m,) non-negative importance weights, on any scale, or
            the name of the DataFrame's column that holds them.
        seed: fixes the folds, the pairs and the landmarks, and so the result.
        standardize: divide each column by its pooled spread. The cost is then in those units, and
            the maps stay in yours.
        drop_incomplete: leave out rows that hold NaN, NA or inf, instead of refusing them.
        counts: the weights count independent observations, which narrows the interval.
        refine: False answers with the paper's dense SDP, or the Gaussian map if that is as good.
        effort: trades time for accuracy. 0.25 is quick, and 4 is thorough.
        executor: runs the search's fits; the result is the same with or without one.
        progress: whether to show a bar on standard error; by default only in a terminal.
        backend, formulation, tol, max_iter, time_limit, accept, options: as in `solve`, for the
            final SDP.
        constraints: a function from a model `m` to a list of CVXPY constraints and penalties on
            `m.u`, `m.transport` and `m.jacobian`, in your units. It needs a CVXPY backend.
        bounds: (low, high), each None, a number or one a column. `transport` stays within them.
        warm_start: an earlier fit or a loaded model. Its features are refitted, with no search.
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
    is_smooth = all(k.is_twice_differentiable(mu.dimension) for k in given_kernels(fixed, "kernel"))
    by_blocks = bool(refine) and is_smooth and "block" in solver.problem_kinds
    _check_constraints(constraints, solver, refine=bool(refine), is_smooth=is_smooth)
    if reason := solver.unavailable_reason():
        raise BackendUnavailableError(reason)
    columns, dimension = mu.columns or matched.columns, mu.dimension
    box, warm = checked_bounds(bounds, dimension, columns), _choice_of(warm_start, dimension)

    # Every matrix here is small, and one thread also makes the result independent of the machine's.
    with one_thread(), progress_bar(progress) as begin:
        prepared = prepare(mu, matched, standardize, budget, seed)
        scorer, scales, notes = prepared.scorer, prepared.scales, prepared.notes
        limits = prepared.limits(box, is_natural=by_blocks and not constraints, is_convex=by_blocks)
        start = starting_settings(dimension, scorer.data.noise, budget)
        # A backend of the block SDP alone leaves `fit.solution` to ipm.
        is_left = by_blocks and "dense" not in solver.problem_kinds
        dense_solve = ("ipm", make_request(tol=tol)) if is_left else (backend, request)
        forced = size_cap(get_backend(dense_solve[0]), dimension, start, fixed)
        dense = DenseTask(scorer.data, start | forced | fixed, start, forced, *dense_solve)
        pipeline = Pipeline(scorer, dense, fixed, budget, executor, begin, warm)
        if by_blocks:
            if fixed:
                dense.check()
            units = Units(scales=scales, columns=columns, limits=limits)
            solved = pipeline.by_blocks(solver, request, units, constraints)
        else:
            dense.require_usable()
            why = ", which takes no block SDP" if refine and is_smooth else ""
            solved = pipeline.by_dense_sdp(why)
        begin("checking the fit", 0.9)
        dense_solution = solved.dense if isinstance(solved.dense, Solution) else None
        diagnostics = diagnose(
            replace(solved.potentials, limits=limits and limits.scaled(scales)),
            dense_solution,
            scorer.samples,
            seed,
            budget.effort,
        )
        evidence = Evidence(
            pipeline.searches,
            pipeline.chosen,
            diagnostics.unmatched_cost,
            solved.forgone,
            pipeline.free_search,
        )
        cost = scorer.cost(solved.valued, evidence)
        if prepared.tamed:
            cost = with_extremes(cost, replace(solved.valued, scales=scales), prepared.tamed)

    found = [
        *bandwidth_warnings(fixed, dimension),
        *(
            text
            for side, name, values, weights, given in zip(
                prepared.tamed, "xy", (x, y), (x_weights, y_weights), (mu, nu), strict=False
            )
            if isinstance(given, Samples)
            for text in tail_warnings(side, name, cost, partial(row_label, values, weights))
        ),
        *accuracy_warnings(
            solved.potentials,
            dense_solution,
            scorer.samples,
            diagnostics,
            is_constrained=bool(constraints) or bounds is not None,
            is_smooth=not (by_blocks and pipeline.may_learn),
        ),
        *measure_warnings(mu, nu),
        *(() if scorer.data.noise else quadrature_warnings(cost, scorer.data.alignment.scale**2)),
    ]
    warnings = [*((text, AccuracyWarning) for text in found), *solved.warnings]
    for text, category in warnings:
        warn(text, category)
    if refine and not by_blocks:
        reason = (
            f"{solver.name} does not list 'block' in its problem_kinds"
            if is_smooth
            else "The kernel has no Hessian at its centres"
        )
        notes.append(
            f"{reason}, so the paper's dense SDP was solved instead. It is less accurate above "
            "two dimensions."
        )
    elif by_blocks and (unused := dense_only(fixed)):
        notes.append(
            f"Set for the dense SDP alone, which did not give this answer: {', '.join(unused)}. "
            "refine=False answers with it."
        )
    if (
        prepared.tamed
        and cost.interval[0] == 0
        and diagnostics.distance_before < _ALIKE * diagnostics.distance_noise
    ):
        notes.append(
            "The samples cannot be told apart: the interval reaches 0, and two samples of one "
            "distribution would differ about as much."
        )
    answer = solved.block or dense_solution
    return Fit(
        stage=pipeline.chosen.stage,
        method=solved.method,
        potentials=replace(solved.potentials, scales=scales, limits=limits),
        choice=pipeline.choice if by_blocks else None,
        estimate=cost,
        verified=answer is None or answer.verified,
        sizes=prepared.sizes,
        sampled=(isinstance(mu, Samples), isinstance(nu, Samples)),
        scales=scales,
        notes=(*x_notes, *y_notes, *notes),
        block_solution=solved.block,
        dense=solved.dense,
        settings=pipeline.dense.settings,
        search=search_table(pipeline.searches, pipeline.chosen),
        diagnostics=diagnostics,
        seed=seed,
        column_names=columns,
        warnings=tuple(text for text, _ in warnings),
    )


def _choice_of(warm_start: Model | None, dimension: int) -> Choice | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Model) or warm_start.choice is None:
        raise InputError(
            "warm_start must be the result of estimate, or a model that it saved. A fit with "
            "refine=False, or from release 0.1, has no search to repeat."
        )
    if warm_start.dimension != dimension:
        raise InputError(
            f"warm_start was fitted to {warm_start.dimension} columns, and these data have "
            f"{dimension}. Leave it out."
        )
    return warm_start.choice


def _check_constraints(
    constraints: object, backend: Backend, *, refine: bool, is_smooth: bool
) -> None:
    if constraints is None:
        return
    if not callable(constraints):
        raise InputError(
            "constraints must be a function of the model, as in lambda m: [m.transport(p) >= 0]."
        )
    if not refine:
        raise InputError(
            "constraints go with the block SDP, so leave out refine=False. To constrain the dense "
            "SDP, use primal_model(fit.solution.problem).changed([...])."
        )
    if not is_smooth:
        raise InputError(
            "constraints need a kernel with two derivatives: Gaussian, or Sobolev with s > d/2 + 1."
        )
    require_kind(backend, "conic")
    require_kind(backend, "block")


def _check_keywords(fixed: Settings) -> None:
    known = list(Settings.__annotations__)
    for keyword in fixed.keys() - known:
        close = difflib.get_close_matches(keyword, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"estimate has no keyword {keyword!r}. {hint}")

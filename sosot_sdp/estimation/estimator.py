"""`estimate`: from two samples or distributions to a fit."""

from collections.abc import Hashable, Iterable, Mapping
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
from sosot_sdp.backends.solving import make_request
from sosot_sdp.estimation.arguments import (
    check_constraints,
    check_keywords,
    checked_unbalanced,
    choice_of,
)
from sosot_sdp.estimation.checks.bandwidths import bandwidth_warnings
from sosot_sdp.estimation.checks.diagnostics import accuracy_warnings, diagnose
from sosot_sdp.estimation.checks.interval import unbalanced_cost
from sosot_sdp.estimation.checks.tails import tail_warnings, with_extremes
from sosot_sdp.estimation.checks.warning import measure_warnings, quadrature_warnings
from sosot_sdp.estimation.data.choosing import checked_selection, choose
from sosot_sdp.estimation.data.inputs import checked_samples, row_label
from sosot_sdp.estimation.data.ranges import Bounds, checked_bounds
from sosot_sdp.estimation.data.rows import Rows
from sosot_sdp.estimation.final.block import Constraints, Units
from sosot_sdp.estimation.final.dense import DenseTask
from sosot_sdp.estimation.fit import Fit
from sosot_sdp.estimation.pipeline import Pipeline
from sosot_sdp.estimation.preparing import prepare
from sosot_sdp.estimation.restoring import restored
from sosot_sdp.estimation.result import Model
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
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    standardize: bool | ArrayLike = False,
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
    unbalanced: float | None = None,
    **fixed: Unpack[Settings],
) -> Fit:
    """Estimate W₂²/2, the potentials and the map from (n, d) samples x to (m, d) samples y.

    The samples are aligned, features and a penalty are chosen by the held-out semi-dual, and
    `backend` solves the block SDP on them. That solution is the answer. The search does not depend
    on the backend, so every backend is given the same SDP.

    Args:
        x, y: arrays, sparse matrices, tensors, tables or AnnData; or any
            `Measure`, such as `Uniform` or `Density`.
        x_weights, y_weights: (n,) and (m,) non-negative importance weights, on any scale, or
            the name of the table's or `obs` column that holds them.
        seed: fixes the folds, the pairs and the landmarks, and so the result.
        columns: the names of the coordinates, by default all. Other columns may hold anything.
        layer, obsm: the matrix of an AnnData to take them from, instead of X.
        components: fit only this many leading principal components of the pooled rows. The maps
            take and return every column, and the cost is that within the components.
        standardize: divide each column by its pooled spread, or by (d,) numbers of your own. The
            cost is then in those units, and the maps stay in yours.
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
        unbalanced: ρ > 0, in the cost's units, for min ∫c dπ + ρ KL(π₁|μ) + ρ KL(π₂|ν).
            Each side's mass is the total of its weights, or 1 if it has none.
        fixed: any keywords of `build_problem`, in aligned units, which the search then keeps.
            A number as `fill` is how many pairs to place; a design or your own pairs stay as given.
    """
    check_keywords(fixed)
    if components is not None and (bounds is not None or constraints is not None):
        raise InputError("bounds and constraints hold columns, and not components. Leave one out.")
    chosen = choose(
        {"x": x, "y": y},
        {"x": x_weights, "y": y_weights},
        checked_selection(columns, layer, obsm),
        components,
        drop_incomplete=drop_incomplete,
        standardize=standardize,
    )
    x, y = chosen.tables.values()
    standardize = False if chosen.components else standardize
    (mu, x_notes), (nu, y_notes) = (
        (as_measure(values, name, weights), ())
        if isinstance(values, Measure) and not isinstance(values, Samples)
        else checked_samples(values, weights, name, drop_incomplete=drop_incomplete, counts=counts)
        for values, weights, name in ((x, x_weights, "x"), (y, y_weights, "y"))
    )
    matched = match_columns(mu, nu, ("x", "y"))
    rows = [
        Rows.of(values, weights) if isinstance(side, Samples) else None
        for values, weights, side in ((x, x_weights, mu), (y, y_weights, nu))
    ]
    relaxed = checked_unbalanced(unbalanced, rows)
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
    check_constraints(constraints, solver, refine=bool(refine), is_smooth=is_smooth)
    if reason := solver.unavailable_reason():
        raise BackendUnavailableError(reason)
    names, dimension = mu.columns or matched.columns, mu.dimension
    box, warm = checked_bounds(bounds, dimension, names), choice_of(warm_start, dimension)

    # Every matrix here is small, and one thread also makes the result independent of the machine's.
    with one_thread(), progress_bar(progress) as begin:
        prepared = prepare(mu, matched, standardize, budget, seed, relaxed)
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
            units = Units(scales=scales, columns=names, limits=limits)
            solved = pipeline.by_blocks(solver, request, units, constraints)
        else:
            dense.require_usable()
            why = ", which takes no block SDP" if refine and is_smooth else ""
            solved = pipeline.by_dense_sdp(why)
        begin("checking the fit", 0.9)
        dense_solution = solved.dense if isinstance(solved.dense, Solution) else None
        marginals = scorer.marginals(solved.valued)
        diagnostics = diagnose(
            replace(solved.potentials, limits=limits and limits.scaled(scales)),
            dense_solution,
            marginals.sides,
            seed,
            budget.effort,
        )
        evidence = Evidence(
            pipeline.searches,
            pipeline.chosen,
            diagnostics.unmatched_cost,
            solved.forgone,
            pipeline.free_search,
            marginals.sides,
        )
        cost = scorer.cost(solved.valued, evidence)
        if relaxed:
            cost = unbalanced_cost(cost, solved.valued.alignment)
        elif prepared.tamed:
            cost = with_extremes(cost, replace(solved.valued, scales=scales), prepared.tamed)

    found = [
        *chosen.warnings,
        *bandwidth_warnings(fixed, dimension),
        *(
            text
            for side, name, values, weights, given in zip(
                prepared.tamed, "xy", (x, y), (x_weights, y_weights), (mu, nu), strict=False
            )
            if isinstance(given, Samples)
            for text in tail_warnings(
                side, name, cost, partial(row_label, values, weights), is_balanced=not relaxed
            )
        ),
        *accuracy_warnings(
            solved.potentials,
            dense_solution,
            marginals.sides,
            diagnostics,
            is_constrained=bool(constraints) or bounds is not None,
            is_warm=warm is not None,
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
    if relaxed and relaxed.masses != (1, 1):
        notes.append(
            "The masses are {:.6g} and {:.6g}: the totals of the weights, or 1 for a side that "
            "has none.".format(*relaxed.masses)
        )
    answer = solved.block or dense_solution
    fit = Fit(
        stage=pipeline.chosen.stage,
        method=solved.method,
        potentials=replace(solved.potentials, scales=scales, limits=limits, shift=marginals.shift),
        choice=pipeline.choice if by_blocks else None,
        estimate=cost,
        verified=answer is None or answer.verified,
        sizes=prepared.sizes,
        sampled=(isinstance(mu, Samples), isinstance(nu, Samples)),
        scales=scales,
        notes=(*chosen.notes, *x_notes, *y_notes, *notes),
        block_solution=solved.block,
        dense=solved.dense,
        settings=pipeline.dense.settings,
        search=search_table(pipeline.searches, pipeline.chosen),
        diagnostics=diagnostics,
        seed=seed,
        target=(matched, rows[1]) if isinstance(matched, Samples) and rows[1] else None,
        column_shares=prepared.column_shares(diagnostics.displacements),
        column_names=names,
        warnings=tuple(text for text, _ in warnings),
    )
    return restored(fit, chosen, mu)

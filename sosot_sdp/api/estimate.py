"""`estimate`: check the keywords, read the tables, and hand the core its arrays."""

import difflib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import BackendUnavailableError, InputError, warn
from sosot_sdp._support.logs import progress_bar
from sosot_sdp._support.validation import Points, positive, whole_number
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.model import Model
from sosot_sdp.api.task import Task
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.backends.driver import make_request, require_kind
from sosot_sdp.estimation import FAMILIES, Constrain, Family, Options, Settings, estimate_transport
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost, PowerCost
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.tables.bounds import Bounds
from sosot_sdp.tables.reader import Data, Reading, given_pair, read
from sosot_sdp.tables.schema import Schema

_TOL = 1e-7


def estimate(
    x: Points | Measure,
    y: Points | Measure,
    x_weights: ArrayLike | str | None = None,
    y_weights: ArrayLike | str | None = None,
    backend: str | Backend = "ipm",
    seed: int = 0,
    *,
    columns: Iterable[Hashable] | None = None,
    given: Iterable[Hashable] | Hashable = None,
    cost: Cost = SQUARED_EUCLIDEAN,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    standardize: bool | ArrayLike = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    groups: str | Sequence[Any] | None = None,
    independent: bool = False,
    refine: bool = True,
    effort: float = 1.0,
    executor: Executor | None = None,
    progress: bool | None = None,
    formulation: str = "dual",
    tol: float = _TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    accept: float | None = None,
    options: Mapping[str, Any] | None = None,
    constraints: Callable[[Any], Iterable[Any]] | None = None,
    bounds: Bounds | None = None,
    keep_support: bool = True,
    warm_start: Model | None = None,
    unbalanced: float | None = None,
    families: Iterable[str | type[Family]] = FAMILIES,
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
        given: columns of numbers or labels, by name or by position in an array, that the map
            depends on and leaves as they are. At each of their values it is the optimal map
            between the two laws there, and the cost is the mean over the values that both have.
        cost: h(x − y) in place of ½‖x − y‖²: `Mahalanobis`, `PowerCost`, `ConvexCost`, or your own
            `Cost`. With `standardize`, it takes differences in those units.
        layer, obsm: the matrix of an AnnData to take them from, instead of X.
        components: fit only this many leading principal components of the pooled rows. The maps
            take and return every column, and the cost is that within the components.
        standardize: divide each column by its pooled spread, or by (d,) numbers of your own. The
            cost is then in those units, and the maps stay in yours.
        drop_incomplete: leave out rows that hold NaN, NA or inf, instead of refusing them.
        counts: the weights count independent observations, which narrows the interval.
        groups: the unit that was sampled, such as a donor, whose rows are not independent: a
            column's name, or a pair of (n,) and (m,) labels. Without it, rows that are like their
            neighbours in the table are taken in blocks, with a note.
        independent: the rows are independent, whatever their order suggests.
        refine: False answers with the paper's dense SDP, or the Gaussian map if that is as good.
        effort: trades time for accuracy. 0.25 is quick, and 4 is thorough.
        executor: learns the features; the result is the same with or without one.
        progress: whether to show a bar on standard error; by default only in a terminal.
        backend, formulation, tol, max_iter, time_limit, accept, options: as in `solve`, for the
            final SDP.
        constraints: a function from a model `m` to a list of CVXPY constraints and penalties on
            `m.u`, `m.transport` and `m.jacobian`, in your units. It needs a CVXPY backend.
        bounds: (low, high), each None, a number or one a column. `transport` stays within them.
        keep_support: keep the hard limits, atoms, whole numbers and orders that the target's
            columns show, and give each column its law. False leaves the SDP's map as it is.
        warm_start: an earlier fit or a loaded model. Only the families that it chose are tried.
        unbalanced: ρ > 0, in the cost's units, for min ∫c dπ + ρ KL(π₁|μ) + ρ KL(π₂|ν).
            Each side's mass is the total of its weights, or 1 if it has none.
        families: the families of features to choose among: names, or classes of your own.
        fixed: any keywords of `build_problem`, in aligned units, which the search then keeps.
            A number as `fill` is how many pairs to place; a design or your own pairs stay as given.

    Returns:
        The `Fit`: the cost with its interval, the potentials, both maps, and how they were found.
        A doubtful result comes with a `SosotWarning`, whose text the fit keeps.

    Raises:
        InputError: the data or an argument cannot be used, or your constraints are infeasible.
        BackendUnavailableError: the backend is missing, or cannot take your constraints.
        ProblemTooLargeError: the work would not fit in the free memory.
        BackendError: the backend broke down, and left no answer.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.random.default_rng(0).normal(size=(200, 2))
        >>> fit = sosot.estimate(x, 2 * x + 1, effort=0.25)
        >>> fit.transport([1.0, 0.0]).round(6)
        array([3., 1.])
    """
    if components is not None and (bounds is not None or constraints is not None):
        raise InputError("bounds and constraints hold columns, and not components. Leave one out.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    request = make_request(formulation, tol, max_iter, time_limit, accept, options)
    asked = checked_options(backend, seed, effort, refine, keep_support)
    asked = replace(
        asked,
        request=request,
        fixed=_settings(fixed),
        executor=executor,
        families=_families(families),
    )
    reading = Reading(
        columns, layer, obsm, components, standardize, drop_incomplete, counts, independent, given
    )

    data = read(given_pair(x, y, (x_weights, y_weights), groups), reading, seed=asked.seed)
    asked = replace(
        asked,
        unbalanced=_unbalanced(unbalanced, data),
        cost=_cost(cost, asked, data.schema, is_unbalanced=unbalanced is not None),
        warm=_choice(warm_start, data.schema),
        constrain=_constrain(constraints, asked, data.schema),
    )
    task = Task(data.schema, data.inputs["x"], data.inputs["y"], asked, bounds)
    with progress_bar(progress) as begin:
        found = estimate_transport(*task.arguments, begin)
    fit, warnings = task.finish(found, data.notes, data.warnings)
    for text, category in warnings:
        warn(text, category)
    return fit


def checked_options(
    backend: str | Backend, seed: int, effort: float, refine: bool, keep_support: bool
) -> Options:
    """From the keywords that `estimate` and the analyses share."""
    solver = get_backend(backend)
    if reason := solver.unavailable_reason():
        raise BackendUnavailableError(reason)
    for name, flag in (("refine", refine), ("keep_support", keep_support)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    return Options(
        backend=solver,
        request=make_request(tol=_TOL),
        seed=whole_number(seed, "seed", least=0),
        effort=positive(effort, "effort"),
        refine=bool(refine),
        keep_support=bool(keep_support),
    )


def _settings(fixed: Settings) -> Settings:
    known = list(Settings.__annotations__)
    for keyword in fixed.keys() - known:
        close = difflib.get_close_matches(keyword, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"estimate has no keyword {keyword!r}. {hint}")
    return fixed


def _unbalanced(rho: float | None, data: Data) -> Unbalanced | None:
    rows = [each.rows for each in data.inputs.values()]
    if rho is None:
        return None
    if data.schema.covariates:
        raise InputError("unbalanced does not go with given. Leave one out.")
    rho = positive(rho, "unbalanced, the penalty ρ,")
    if not any(rows):
        raise InputError("unbalanced needs samples on one side at least; take some with draw.")
    first, second = (positive(r.mass, "The weights' total") if r else 1.0 for r in rows)
    return Unbalanced(rho, (first, second))


def _cost(cost: Any, options: Options, schema: Schema, *, is_unbalanced: bool) -> Cost:
    if not isinstance(cost, Cost):
        raise InputError(
            f"cost must be a Mahalanobis, a PowerCost or a ConvexCost, not {cost!r:.60}. Only a "
            "strictly convex function of x − y gives a map; sosot.couple takes any other cost."
        )
    if cost in (SQUARED_EUCLIDEAN, PowerCost(2)):
        return SQUARED_EUCLIDEAN
    if is_unbalanced or schema.components:
        raise InputError("unbalanced and components need the default cost. Leave one out.")
    if cost.inverse_hessian(schema.dimension) is not None:
        cost.check(np.eye(schema.dimension))
    elif schema.covariates:
        raise InputError("given needs a quadratic cost: the default, or a Mahalanobis.")
    elif not options.uses_blocks(schema.dimension):
        raise InputError(
            "Under a cost that is not quadratic, estimate needs the block SDP: a backend that "
            "takes it, a smooth kernel, and no refine=False. build_problem writes the dense one."
        )
    return cost


def _families(given: Iterable[str | type[Family]]) -> tuple[type[Family], ...]:
    known = {family.name: family for family in FAMILIES}
    each = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    found = [known.get(family, family) if isinstance(family, str) else family for family in each]
    families = {f.name: f for f in found if isinstance(f, type) and issubclass(f, Family)}
    if not found or len(families) < len(found):
        raise InputError(
            f"families must hold one or more of {list(known)}, or subclasses of Family, each name "
            f"once. It is {given!r:.80}."
        )
    return tuple(families.values())


def _choice(warm_start: Model | None, schema: Schema) -> tuple[str, ...] | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Model) or warm_start.choice is None:
        raise InputError(
            "warm_start must be the result of estimate, or a model that it saved. A fit with "
            "refine=False, or from release 0.1, has no search to repeat."
        )
    if (fitted := warm_start.schema.reduced.dimension) != (dimension := schema.reduced.dimension):
        raise InputError(
            f"warm_start was fitted to {fitted} columns or components, and these data have "
            f"{dimension}. Leave it out."
        )
    return warm_start.choice


def _constrain(constraints: Any, options: Options, schema: Schema) -> Constrain | None:
    if constraints is None:
        return None
    if not callable(constraints):
        raise InputError(
            "constraints must be a function of the model, as in lambda m: [m.transport(p) >= 0]."
        )
    if not options.refine:
        raise InputError(
            "constraints go with the block SDP, so leave out refine=False. To constrain the dense "
            "SDP, use primal_model(fit.solution.problem).changed([...])."
        )
    if not options.is_smooth(schema.dimension):
        raise InputError(
            "constraints need a kernel with two derivatives: Gaussian, or Sobolev with s > d/2 + 1."
        )
    require_kind(options.backend, "conic")
    require_kind(options.backend, "block")
    from sosot_sdp.api.formulations import constrained  # which imports CVXPY

    return partial(constrained, constraints, schema)

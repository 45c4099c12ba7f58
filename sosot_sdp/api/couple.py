"""`couple`: the best coupling of several marginals, for any cost and under any constraints."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sosot_sdp._support.errors import AccuracyWarning, InputError, UnverifiedWarning, warn
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array, positive, whole_number
from sosot_sdp.api.coupling import Coupling, CouplingFunction
from sosot_sdp.api.solution import Solution
from sosot_sdp.backends import Backend, get_backend
from sosot_sdp.backends.driver import make_request
from sosot_sdp.couplings.expectations import Constraints
from sosot_sdp.couplings.functions import NamedFunction, Tuples
from sosot_sdp.couplings.marginals import Marginal
from sosot_sdp.couplings.model import CouplingTask
from sosot_sdp.couplings.programs import CONES
from sosot_sdp.couplings.rounds import Answer, Coupler
from sosot_sdp.geometry.measures import Measure, as_measure, match_columns
from sosot_sdp.tables.schema import Schema

_MOST_MARGINALS, _MOST_COLUMNS = 6, 12
_DOUBTFUL = 10  # times tol: an error that the user should hear of
_LEAST_WEIGHT = 1e-10
_REWEIGHTED = (
    "No coupling of the samples themselves meets the constraints, but they miss by no more than "
    "sampling noise. The value and the bound are for the nearest weights that can be coupled."
)


def couple(
    marginals: Mapping[str, Any],
    cost: Callable[..., Any],
    *,
    maximize: bool = False,
    constraints: Constraints | None = None,
    backend: str | Backend | None = None,
    formulation: str = "primal",
    options: Mapping[str, Any] | None = None,
    cone: str = "inequalities",
    tol: float = 1e-4,
    seed: int = 0,
) -> Coupling:
    """The least or the greatest mean of a cost, over all joint laws with the given marginals.

    Args:
        marginals: two to six laws by name, with at most 4 columns each and 12 in all. Each is
            (n, d) points, a table, `Samples`, one of our distributions, or a SciPy distribution of
            one variable.
        cost: takes an (n, d) array for each marginal, by its name, and returns (n,) numbers.
        maximize: look for the greatest mean.
        constraints: a function of a model `m`, which returns CVXPY constraints on `m.expect(f)` and
            `m.expect(f, given=name)`. Each f takes marginals by name, as the cost does.
        backend: solves the last program. By default it is `ipm`, or Clarabel if a constraint is not
            linear.
        formulation, options: for that backend, as in `solve`.
        cone: "inequalities" asks that the slack be at least 0 at the points, and "sum_of_squares"
            that it be the paper's sum of squares there.
        tol: the accuracy to aim for, as a share of the cost's `spread`.
        seed: seeds the points and the search.

    Returns:
        The `Coupling`, with its `value` and a `bound` on the true one. It comes with an
        `AccuracyWarning` if it is far from `tol`, and an `UnverifiedWarning` if the certificate of
        its program does not hold.

    Raises:
        InputError: an argument cannot be used, the problem is past the sizes above, a function
            gives NaN or the wrong shape, or no coupling meets the constraints.
        BackendUnavailableError: the backend is missing, or cannot take this problem.
        BackendError: the backend broke down.

    Example:
        >>> import sosot_sdp as sosot
        >>> laws = {"x": sosot.Uniform(0, 1), "y": sosot.Uniform(0, 1)}
        >>> round(sosot.couple(laws, lambda x, y: x * y).value, 3)  # 1/6, when y = 1 − x
        0.167
    """
    if not isinstance(cone, str) or cone not in CONES:
        raise InputError(f"cone must be one of {', '.join(CONES)}, not {cone!r}.")
    if not isinstance(maximize, bool | np.bool_):
        raise InputError(f"maximize must be True or False, not {maximize!r}.")
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function: lambda m: [m.expect(f) == 0].")
    if options and backend is None:
        raise InputError("options are those of one solver; name it in backend.")
    laws, schemas = _marginals(marginals)
    function = NamedFunction(cost, list(laws), "The cost")
    task = CouplingTask(laws, function, -1.0 if maximize else 1.0, constraints)
    coupler = Coupler(task, cone, positive(tol, "tol"), whole_number(seed, "seed", least=0))
    request = make_request(formulation, tol=1e-7, options=options)
    with one_thread():
        answer = coupler.answer(None if backend is None else get_backend(backend), request)
        found = _coupling(task, answer, schemas, tol)
    for message in found.warnings:
        warn(message, AccuracyWarning)
    if not found.verified:
        warn(found.solution.message, UnverifiedWarning)
    return found


def _marginals(given: Mapping[str, Any]) -> tuple[dict[str, Marginal], dict[str, Schema]]:
    is_named = isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
    if not is_named or not 2 <= len(given) <= _MOST_MARGINALS:
        raise InputError(
            f'marginals must be a dict of 2 to {_MOST_MARGINALS} laws by name, such as {{"x": mu, '
            '"y": nu}.'
        )
    laws, schemas = {}, {}
    first_with: dict[frozenset[Any], tuple[str, Measure]] = {}
    for name, law in given.items():
        if hasattr(law, "ppf") or hasattr(law, "icdf"):
            laws[name], schemas[name] = Marginal.of_scipy(law, name), Schema(1)
            continue
        if hasattr(law, "rvs"):
            raise InputError(f"{name} is a SciPy law of several variables. Give draws from it.")
        measure = as_measure(law, name)
        if measure.columns:  # so that x − y pairs columns of the same name
            other, first = first_with.setdefault(frozenset(measure.columns), (name, measure))
            measure = match_columns(first, measure, (other, name))
        laws[name], schemas[name] = (
            Marginal.of(measure, name),
            Schema(measure.dimension, measure.columns),
        )
    if (total := sum(law.dimension for law in laws.values())) > _MOST_COLUMNS:
        raise InputError(
            f"The marginals have {total} columns in all, and couple takes at most {_MOST_COLUMNS}. "
            "Keep those that the cost uses."
        )
    return laws, schemas


def _coupling(
    task: CouplingTask, answer: Answer, schemas: dict[str, Schema], tol: float
) -> Coupling:
    (last, change), (centre, spread) = answer, task.units
    model, (program, solution, dual, weights), margin = last.model, last.solved, last.margin
    # These potentials are lowered by the margin, so their means give the bound.
    coefficients = model.coefficients(dual.theta - margin * model.size_theta)
    potentials = {
        name: CouplingFunction(
            {name: model.bases[name]}, schemas, task.sign * spread * part + centre / len(schemas)
        )
        for name, part in coefficients.items()
    }
    multipliers = [
        CouplingFunction(moment.given, schemas, task.sign * spread * moment.coefficients(entries))
        for moment, entries in zip(model.restrictions.moments, model.multipliers(dual), strict=True)
    ]
    noise, (points, weights) = last.errors.sampling, _merged(task.tuples(program.places), weights)
    doubts = []
    if (error := max(margin, last.gap)) > max(_DOUBTFUL * tol, noise):
        remedy = (
            "Use cone='inequalities'."
            if program.cone != "inequalities"
            else ("The cost may jump, be very narrow, or grow too fast for the marginals' tails.")
        )
        doubts.append(f"The value may be off by {error * spread:.2g}; rely on the bound. {remedy}")
    elif change > max(_DOUBTFUL * tol, noise):
        doubts.append(
            f"The value still moved by {change * spread:.2g} when the features were last refined, "
            "so the true one may lie that much further from the bound."
        )
    is_reweighted = program.means is not model.omega
    return Coupling(
        value=task.in_user_units(last.value),
        bound=task.in_user_units(last.value - margin),
        maximize=task.sign < 0,
        spread=spread,
        standard_error=noise * spread,
        last_change=change * spread,
        checked_points=last.found.tried,
        solution=Solution.of(solution),
        potentials=potentials,
        multipliers=[h if h.bases else h.coefficients[..., 0] for h in multipliers],
        points=points,
        weights=weights,
        warnings=tuple(doubts),
        notes=(_REWEIGHTED,) * is_reweighted,
    )


def _merged(tuples: Tuples, weights: Array) -> tuple[Tuples, Array]:
    """Each tuple once and in order, if it has any weight."""
    _, first, which = np.unique(np.hstack([*tuples.values()]), True, True, axis=0)
    sums = np.bincount(which.ravel(), weights).astype(np.float64)
    kept = np.abs(sums) > _LEAST_WEIGHT
    return {name: points[first[kept]] for name, points in tuples.items()}, sums[kept]

"""`estimate`: from two samples to a fit."""

import difflib
import logging
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, get_backend
from ..errors import (
    AccuracyWarning,
    BackendError,
    InputError,
    ReducedModelWarning,
    SosotWarning,
    UnverifiedWarning,
    warn,
)
from ..measures import Samples, as_samples, match_columns
from ..solving import make_request, require_usable, solve_quietly
from ..validation import Points, whole_number
from .alignment import Alignment
from .doubts import data_doubts
from .fit import Fit
from .placement import place_pairs
from .settings import FULL_SIZE, Settings, default_settings, size_for

_log = logging.getLogger(__name__)


def estimate(
    x: Points | Samples,
    y: Points | Samples,
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    backend: str | Backend = "ipm",
    seed: int = 0,
    *,
    formulation: str = "dual",
    tol: float = 1e-7,
    max_iter: int | None = None,
    time_limit: float | None = None,
    accept: float | None = None,
    options: Mapping[str, Any] | None = None,
    **fixed: Unpack[Settings],
) -> Fit:
    """Estimate W₂²/2, the potentials and the map from (n, d) samples x to (m, d) samples y.

    The samples are aligned, pilot solves move the fill pairs toward the graph of the map, and
    `backend` solves the resulting SDP. The pilots always use `ipm`, so at equal settings every
    backend is given the same SDP.

    Args:
        x_weights, y_weights: (n,) and (m,) non-negative weights, on any scale.
        seed: fixes the fill pairs and the landmarks.
        backend, formulation, tol, max_iter, time_limit, accept, options: as in `solve`.
        fixed: any keywords of `build_problem`, in aligned units. A number as `fill` is how many
            pairs to place; a design or pairs of your own are used as they are.
    """
    _check_keywords(fixed)
    mu = as_samples(x, "x", x_weights)
    nu = match_columns(mu, as_samples(y, "y", y_weights), ("x", "y"))
    solver = get_backend(backend)
    request = make_request(formulation, tol, max_iter, time_limit, accept, options)
    seed = whole_number(seed, "seed", least=0)
    settings, reduction = _choose_settings(mu, nu, solver, fixed)

    alignment = Alignment.between(mu, nu)
    source, target = (
        Samples(alignment.align(side, measure.points), measure.weights)
        for side, measure in enumerate((mu, nu))
    )
    problem = place_pairs(
        source, target, settings, seed, lambda size: require_usable(solver, size, formulation)
    )
    _log.info("solving %d pairs at rank %d with %s", problem.n_fill, problem.rank, solver.name)
    solution = solve_quietly(problem, solver, request)
    if not np.isfinite(solution.cost):
        raise BackendError(f"There is no estimate: {solution.message}")

    warnings: list[tuple[str, type[SosotWarning]]] = [
        (doubt, AccuracyWarning) for doubt in data_doubts(mu, nu, alignment)
    ]
    if reduction:
        warnings.append((reduction, ReducedModelWarning))
    if not solution.verified:
        warnings.append((solution.message, UnverifiedWarning))
    for message, category in warnings:
        warn(message, category)
    return Fit(
        solution=solution,
        alignment=alignment,
        settings=settings,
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


def _choose_settings(
    mu: Samples, nu: Samples, solver: Backend, fixed: Settings
) -> tuple[Settings, str | None]:
    """The defaults for this backend under the user's choices, and a warning if they are smaller."""
    samples = min(mu.effective_size, nu.effective_size)
    settings, full = (
        default_settings(mu.dimension, samples, size) | fixed
        for size in (size_for(solver), FULL_SIZE)
    )
    reduced = [
        f"{key}={value} for {default}"
        for (key, value), default in zip(settings.items(), full.values(), strict=True)
        if value is not default and value != default
    ]
    if not reduced:
        return settings, None
    return settings, (
        f"So that {solver.name} can finish, the model is smaller than the default: "
        f"{', '.join(reduced)}. The cost tends to run higher and the map to be rougher. "
        "backend='ipm' solves the full model."
    )

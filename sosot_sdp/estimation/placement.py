"""Move the fill pairs to where they matter: near the graph of the map."""

import logging
from collections.abc import Callable

import numpy as np

from ..backends import BUILT_IN, Size
from ..building import build_problem
from ..fill import GraphFill, Pairs
from ..measures import Samples
from ..problem import Problem
from ..solution import Solution
from ..solving import make_request, solve_quietly
from .settings import Settings

_log = logging.getLogger(__name__)

_ROUNDS = 4
_PILOT_TOL = 1e-5  # a pilot only ranks the pairs


def place_pairs(
    mu: Samples, nu: Samples, settings: Settings, seed: int, check: Callable[[Size], None]
) -> Problem:
    """The SDP between aligned samples. `check` may refuse its size before any pilot is solved."""
    fill = settings["fill"]
    is_count = isinstance(fill, int | np.integer)
    first = GraphFill(fill) if isinstance(fill, int | np.integer) else fill
    problem = build_problem(mu, nu, **settings | {"fill": first}, seed=seed)
    check(Size.of(problem))
    rng = np.random.default_rng([seed, 1])
    for round_ in range(_ROUNDS if is_count else 0):
        _log.info("placing %d pairs: round %d of %d", problem.n_fill, round_ + 1, _ROUNDS)
        pilot = solve_quietly(problem, BUILT_IN["ipm"], make_request(tol=_PILOT_TOL))
        if not np.isfinite(pilot.cost):
            break
        pairs = _improve_pairs(pilot, mu, nu, rng)
        problem = build_problem(mu, nu, **settings | {"fill": pairs}, seed=seed)
    return problem


def _improve_pairs(pilot: Solution, mu: Samples, nu: Samples, rng: np.random.Generator) -> Pairs:
    """Keep the half of the pilot's pairs with the largest γ, and draw the rest from its map.

    Pairs that the pilot's potentials violate have a low h, so they come in by themselves.
    """
    problem = pilot.problem
    kept = np.sort(np.argsort(-pilot.gamma, kind="stable")[: problem.n_fill // 2])
    u, v = pilot.potentials
    x, y = GraphFill(problem.n_fill - len(kept), u=u, v=v).pairs(mu, nu, rng)
    return np.vstack([problem.fill_x[kept], x]), np.vstack([problem.fill_y[kept], y])

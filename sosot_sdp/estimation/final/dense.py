"""The paper's dense SDP on all the data: the answer with `refine=False`, and `fit.solution`."""

from dataclasses import dataclass, replace

import numpy as np

from sosot_sdp._support.threads import one_thread
from sosot_sdp.backends import Backend, Request, Size, get_backend
from sosot_sdp.backends.driver import require_usable, solve_quietly
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.checks.warning import Warnings, solver_warnings
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.search.placement import (
    next_problem,
    pairs_near,
    problem_on,
    run_pilots,
    solve_pilot,
)
from sosot_sdp.estimation.settings import Settings, pair_count
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.solution import SdpSolution

_ALIGNED = "It takes and gives points in a fit's aligned units. Save the fit for the data's own."


@dataclass(frozen=True, eq=False)
class DenseTask:
    """All that it takes to solve the dense SDP, now or when it is asked for.

    Attributes:
        start, forced: the default settings, and the smaller sizes that the backend needs.
        guide: a side and its potential, on whose map the first pairs are placed.
    """

    data: Aligned
    settings: Settings
    start: Settings
    forced: Settings
    backend: str | Backend
    request: Request
    guide: tuple[int, Potential] | None = None

    def check(self) -> None:
        """Refuse bad settings now, not after the search."""
        self._size()

    def require_usable(self) -> None:
        require_usable(get_backend(self.backend), self._size(), self.request.formulation)

    @one_thread()
    def solve(self) -> tuple[SdpSolution, Warnings]:
        data, settings, count = self.data, self.settings, pair_count(self.settings)
        is_wide = data.sides[0].dimension > constants.SEARCH_DIMENSION
        pilot, rounds = None, 0 if is_wide else constants.PILOT_ROUNDS + 1
        if self.guide and count and rounds:
            side, potential = self.guide
            pairs = pairs_near(data, potential, side, count, np.random.default_rng(data.seed))
            pilot, rounds = solve_pilot(problem_on(data, settings | {"fill": pairs})), rounds - 1
        problem = next_problem(data, settings, run_pilots(data, settings, rounds, pilot), rounds)
        solution = solve_quietly(problem, get_backend(self.backend), self.request)
        solution = replace(solution, notes=(_ALIGNED,))
        return solution, solver_warnings(solution, self.start, self.forced)

    def _size(self) -> Size:
        rng = np.random.default_rng(0)
        mu, nu = (side.thinned(constants.SEARCH_ROWS, rng) for side in self.data.sides)
        small = Aligned(self.data.alignment, (mu, nu), self.data.seed)
        return Size.of(next_problem(small, self.settings, None, 0))

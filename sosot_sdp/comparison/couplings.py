"""Coupling problems with a known value, whose last program a sweep can be given."""

from typing import Any

import numpy as np

from sosot_sdp.api.couple import couple
from sosot_sdp.geometry.distributions import Uniform
from sosot_sdp.sdp.program import Program

_WIDTHS = (1, 2, 3)
# The arguments of `couple`, and the least mean cost.
COUPLINGS: dict[str, tuple[dict[str, Any], float]] = {
    # Every martingale between these has E(y − x)² = 1, and y = x ± 1 is one.
    "martingale": (
        {
            "marginals": {"x": Uniform(-1, 1), "y": Uniform(-2, 2)},
            "cost": lambda x, y: (y - x) ** 4,
            "constraints": lambda m: [m.expect(lambda x, y: y - x, given="x") == 0],
        },
        1.0,
    ),
    # The three rise together.
    "teams": (
        {
            "marginals": {f"x{width}": Uniform(0, width) for width in _WIDTHS},
            "cost": lambda *x: np.hstack(x).var(axis=1),
        },
        float(np.var(_WIDTHS)) / 3,
    ),
    # Three uniform risks can have a constant sum.
    "risks": (
        {
            "marginals": dict.fromkeys("xyz", Uniform(0, 1)),
            "cost": lambda x, y, z: np.logaddexp(0, 2 * (x + y + z) - 3),
        },
        float(np.log(2)),
    ),
}


def last_program(name: str, cone: str, seed: int) -> Program:
    return couple(**COUPLINGS[name][0], cone=cone, seed=seed).solution.problem

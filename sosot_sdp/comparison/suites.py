"""The built-in sweeps, in the form of a TOML file's contents.

They hold SDPs that `estimate` solves, on 1,000 rows a side of a benchmark family. The
exceptions have no `sdp` key, or are those of `couple`.
"""

from typing import Any

# A quarter of the pairs is about the rank that their estimate needs, and 0.25 only shortens the
# search for the other settings.
_DENSE = {"sdp": "dense", "rank": "fill/4", "landmarks": "fill/4", "effort": 0.25}
_LIMITS = {"time_limit": 30, "memory_limit_gb": 4}

SUITES: dict[str, dict[str, Any]] = {
    "quick": {
        "time_limit": 10,
        "problems": [
            _DENSE | {"data": "exp", "fill": [100, 140]},
            {"sdp": "block", "data": "exp", "effort": 0.25},
        ],
    },
    "dense": _LIMITS
    | {
        "repeats": 3,
        "problems": [
            _DENSE | {"data": "exp", "d": 2, "fill": [100, 200]},
            _DENSE | {"data": "softmax", "d": 4, "fill": [200, 280]},
        ],
    },
    "block": _LIMITS
    | {"repeats": 3, "problems": [{"sdp": "block", "data": ["tanh", "clusters"], "d": [2, 4, 8]}]},
    "precision": _LIMITS
    | {
        "tols": [1e-3, 1e-5, 1e-7, 1e-9],
        "repeats": 3,
        "formulations": ["dual"],
        "problems": [
            _DENSE | {"data": "softmax", "d": 4, "fill": 200},
            {"sdp": "block", "data": "tanh", "d": 4},
        ],
    },
    "scaling": _LIMITS
    | {"problems": [_DENSE | {"data": "softmax", "d": 4, "fill": [200, 400, 800, 1600]}]},
    "hard": _LIMITS
    | {
        "problems": [
            _DENSE | {"name": "no ridge", "data": "exp", "fill": 160, "ridge": 0},
            _DENSE | {"name": "weak", "data": "exp", "fill": 160, "lambda1": 1e-6, "lambda2": 1e-5},
            _DENSE | {"name": "rough", "data": "exp", "fill": 160, "kernel": "sobolev(3.5, 1)"},
            {"name": "wide", "d": 1, "fill": 60, "kernel": "gaussian(1)", "lambda1": 1e-3},
            {"sdp": "block", "data": ["split", "lognormal", "student"], "d": 4},
        ],
    },
    "couplings": _LIMITS
    | {
        "problems": [
            {"sdp": "coupling"},
            {"sdp": "coupling", "data": "teams", "cone": "sum_of_squares"},
        ]
    },
    # The paper's own kernel, penalties and pairs, at full rank. At d = 4 its estimates are poor.
    "paper": _LIMITS
    | {"problems": [{"d": 1, "fill": [50, 100, 200]}, {"d": 4, "fill": [100, 200, 400]}]},
}

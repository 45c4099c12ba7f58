"""The built-in sweeps, in the form of a TOML file's contents."""

from typing import Any

SUITES: dict[str, dict[str, Any]] = {
    "quick": {"time_limit": 10, "problems": [{"d": 2, "n": 50, "fill": [20, 40, 60]}]},
    "paper": {
        "problems": [
            {"name": "pairs", "d": 1, "n": 25, "fill": [50, 100, 200]},
            {"name": "samples", "d": 1, "n": [10, 50], "fill": 100},
            {"name": "pairs", "d": 4, "n": 100, "fill": [50, 100, 200]},
        ],
    },
    "scaling": {"problems": [{"d": 4, "n": 100, "fill": [25, 50, 100, 200, 400, 800, 1600]}]},
    "hard": {
        "problems": [
            {"name": "wide", "d": 1, "fill": [40, 80], "kernel": "gaussian(1)", "ridge": [0, 1e-6]},
            {"name": "weak", "d": 2, "fill": [40, 80], "lambda1": 1e-6, "lambda2": 1e-6},
            {"name": "rough", "d": 2, "fill": [40, 80], "kernel": "sobolev(2.5, 0.5)"},
            {"name": "narrow", "d": 2, "fill": [40, 80], "kernel": "gaussian(0.03)"},
        ],
    },
}

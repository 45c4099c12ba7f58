"""Problems that several test modules share."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import sosot_sdp as sosot

REFERENCE = Path(__file__).parent / "reference"
ALL = sorted(path.stem for path in REFERENCE.glob("*.json"))
SMALL = [name for name in ALL if "4d" not in name]


def _kernel(spec):
    if spec["name"] == "gaussian":
        return sosot.Gaussian(spec["sigma"])
    return sosot.Sobolev(spec["s"], spec["scale"])


@cache
def reference(name):
    """The problem, and the record that holds its optimum."""
    case = json.loads((REFERENCE / f"{name}.json").read_text())
    problem = sosot.build_problem(
        sosot.Samples(case["x"], case["x_weights"]),
        sosot.Samples(case["y"], case["y_weights"]),
        fill=(case["fill_x"], case["fill_y"]),
        kernel=_kernel(case["kernel"]),
        joint_kernel=_kernel(case["joint_kernel"]),
        lambda1=case["lambda1"],
        lambda2=case["lambda2"],
    )
    return problem, case


def clouds(d=2, n=30, m=23, seed=0):
    """Uniform points, and the image of others under a smooth monotone map of the unit cube."""
    rng = np.random.default_rng(seed)
    return rng.random((n, d)), np.expm1(rng.random((m, d))) / (np.e - 1)


def small_problem(d=2, seed=0, **changes):
    settings = {"fill": 16, "kernel": sosot.Gaussian(0.4), "lambda1": 0.02, "lambda2": 0.05}
    return sosot.build_problem(*clouds(d, seed=seed), seed=seed, **settings | changes)


def paper_problem(pairs, n=25, seed=0):
    """The paper's one-dimensional setting."""
    return sosot.build_problem(
        *clouds(1, n, n, seed),
        fill=sosot.SobolFill(pairs, x_box=(0, 1), y_box=(0, 1)),
        kernel=sosot.Gaussian(0.1**0.5),
        lambda1=1 / pairs,
        lambda2=n**-0.5,
        seed=seed,
    )


def numerical_gradient(function, points, step=1e-5):
    return np.stack(
        [
            (function(points + h) - function(points - h)) / (2 * step)
            for h in step * np.eye(points.shape[1])
        ],
        axis=-1,
    )

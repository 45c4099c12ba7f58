"""From two samples and checked settings to an SDP: the paper's, or one that `estimate` solves."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sosot_sdp._support.errors import SosotWarning, UnsupportedProblemError
from sosot_sdp._support.validation import Array
from sosot_sdp.comparison.cases import Instance, Truth
from sosot_sdp.comparison.datasets import Pair
from sosot_sdp.estimation import estimate
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.sdp.building import build_problem


class Cube(NamedTuple):
    """One (d,) shift and one scale for both clouds, so the cost only loses the factor scale²."""

    lowest: Array
    scale: float

    @classmethod
    def around(cls, pair: Pair) -> "Cube":
        corners = np.vstack([*pair[0].bounds(), *pair[1].bounds()])
        return cls(corners.min(axis=0), float(np.ptp(corners, axis=0).max()) or 1.0)

    def shrunk(self, points: Any) -> Array:
        return (points - self.lowest) / self.scale

    def shrunk_truth(self, truth: Truth) -> Truth:
        return Truth(
            truth.cost / self.scale**2, self.shrunk(truth.points), self.shrunk(truth.images)
        )


def papers_sdp(pair: Pair, keywords: dict[str, Any], cube: Cube | None) -> Instance:
    if cube is None:
        return Instance(build_problem(*pair, **keywords))
    mu, nu = (Samples(cube.shrunk(side.points), side.weights) for side in pair)
    return Instance(build_problem(mu, nu, **keywords))


def estimates_sdp(pair: Pair, keywords: dict[str, Any], kind: str) -> Instance:
    """The last SDP of `estimate`, with the features and the pairs that it chose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SosotWarning)  # they are about the fit, which is not kept
        fit = estimate(*pair, refine=kind == "block", progress=False, **keywords)
        if kind == "dense":
            return Instance(fit.solution.problem, fit.alignment)
    if fit.block_solution is None:
        raise UnsupportedProblemError(f"estimate solves no block SDP here; it gives {fit.method}.")
    return Instance(fit.block_solution.problem)

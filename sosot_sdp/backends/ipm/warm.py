"""Starting from the solution of a nearby problem."""

import numpy as np
from scipy.linalg import lstsq

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.problem import Problem

# An optimum lies on the cone's boundary, where no step can start, so this share of the cold start
# is mixed in (Skajaa, Andersen and Ye, 2013). New pairs leave more to repair, and need more room.
_COLD_SHARE, _COLD_SHARE_NEW_FILL = 0.02, 0.1


def can_start(problem: DenseProblem, previous: Point) -> bool:
    """With other pairs, only the kernel can carry a solution over."""
    old = previous.problem
    if isinstance(problem, Problem) and isinstance(old, Problem):
        return True
    return isinstance(old, DenseProblem) and np.array_equal(old.phi, problem.phi)


def warm_point(problem: DenseProblem, previous: Point, cold: Point) -> tuple[Array, Array]:
    """A γ with S ≻ 0 and a B ≻ 0 for `problem`, near `previous`."""
    old = previous.problem
    assert isinstance(old, DenseProblem)
    if old.phi is problem.phi or np.array_equal(old.phi, problem.phi):
        gamma, B, share = previous.gamma, previous.B, _COLD_SHARE
        gamma = gamma * min(1.0, problem.lambda1 / old.lambda1)
    else:
        assert isinstance(old, Problem)
        assert isinstance(problem, Problem)
        gamma, B = _carry_gamma(problem, old, previous.gamma), _carry_B(problem, old, previous.B)
        share = _COLD_SHARE_NEW_FILL
    return (1 - share) * gamma + share * cold.gamma, (1 - share) * B + share * cold.B


def _carry_gamma(problem: Problem, old: Problem, gamma: Array) -> Array:
    """Pairs that stay keep their γ, and new ones get 1/ℓ. With no negative entry, S ≻ 0."""
    known = dict(zip(map(bytes, old.places), gamma, strict=True))
    pairs = map(bytes, problem.places)
    gamma = np.array([max(0.0, known.get(pair, 1 / problem.n_fill)) for pair in pairs])
    return gamma / max(1.0, gamma.sum())


def _carry_B(problem: Problem, old: Problem, B: Array) -> Array:
    """The old sum of squares, with each of its features fitted by the new ones."""
    old_features = old.joint_features(problem.fill_x, problem.fill_y)
    fitted = lstsq(problem.phi.T, old_features.T, cond=1e-6, lapack_driver="gelsy")[0]
    return dense.matmul(fitted, dense.matmul(B, fitted.T))

"""Problems whose optimum is known by construction, and a check of a backend against one."""

from dataclasses import dataclass, replace

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.backends import Backend
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.sdp.assembly import assemble
from sosot_sdp.sdp.problem import Problem


@dataclass(frozen=True, eq=False)
class Planted:
    problem: Problem
    gamma: Array
    B: Array
    optimal_value: float


def plant_optimum(problem: Problem, rng: np.random.Generator) -> Planted:
    """`problem` with costs changed so that a γ and a B drawn at random are optimal.

    γ is scaled until S is singular, B is put in S's null space, and the costs are whatever makes
    the equalities hold. Those are the optimality conditions, so no solver is involved.
    """
    gamma = rng.standard_normal(problem.n_fill)
    values, vectors = np.linalg.eigh((problem.phi * gamma) @ problem.phi.T)
    extreme = int(np.abs(values).argmax())
    gamma *= -problem.lambda1 / values[extreme]
    B = np.outer(vectors[:, extreme], vectors[:, extreme])
    theta = (problem.omega - problem.psi @ gamma) / (2 * problem.lambda2)
    costs = problem.psi.T @ theta + (vectors[:, extreme] @ problem.phi) ** 2 - problem.ridge * gamma
    value = (
        problem.omega @ theta
        - problem.lambda1
        - problem.lambda2 * theta @ theta
        - problem.ridge / 2 * gamma @ gamma
    )
    return Planted(replace(problem, costs=costs), gamma, B, float(value))


@dataclass(frozen=True)
class CheckResult:
    passed: bool
    detail: str


def check_backend(backend: Backend, formulation: str) -> CheckResult:
    """Solve a small planted problem, and compare with its optimum."""
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 20, 2))
    base = assemble(
        Samples(x), Samples(y), (x[:12], y[:12]), Gaussian(0.3), lambda1=0.1, lambda2=0.1
    )
    planted = plant_optimum(base, rng)
    solution = solve_quietly(planted.problem, backend, make_request(formulation))
    distance = abs(solution.dual_value - planted.optimal_value)
    return CheckResult(
        solution.verified
        and distance <= solution.accept * (planted.problem.unit + abs(planted.optimal_value)),
        f"{solution.status}, certificate {solution.certificate.error:.0e}, "
        f"{distance:.0e} from the known optimum",
    )

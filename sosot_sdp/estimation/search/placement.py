"""Move the dense SDP's pairs to where they matter: on and near the graph of the map."""

from dataclasses import replace
from typing import cast

import numpy as np

from sosot_sdp.backends import BUILT_IN
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.settings import Settings, pair_count
from sosot_sdp.geometry.fill import GraphFill, Pairs
from sosot_sdp.geometry.unbalanced import covariance, tilt
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.assembly import assemble
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.solution import SdpSolution


def own_potential(solution: SdpSolution, side: int) -> Potential:
    """A dense solution's û or v̂, in features that refer to no measure."""
    return cast(Problem, solution.problem).potentials(solution.theta)[side].expanded()


def pairs_near(
    data: Aligned, potential: Potential, side: int, count: int, rng: np.random.Generator
) -> Pairs:
    """Half on the graph of the potential's map, where the constraint is tight; half around it."""
    own, opposite = data.sides[side], data.sides[1 - side]
    conjugate = Conjugate(potential, data.anchors(side), 1e-4)
    ends = opposite.draw(count - count // 2, rng)
    pairs = [(np.clip(ends - conjugate.gradient(ends), *own.bounds()), ends)]
    if count > 1:
        ends = opposite.draw(count // 2, rng)
        design = GraphFill(len(ends), temperatures=constants.TEMPERATURES)
        pairs.append((design.partners(ends, own, potential, rng), ends))
    first, second = (np.vstack(part) for part in zip(*pairs, strict=True))
    return (second, first) if side else (first, second)


def next_problem(
    data: Aligned, settings: Settings, pilot: SdpSolution | None, round_: int
) -> Problem:
    """The SDP on the half of the pilot's pairs with the largest γ, and new ones from its map.

    Pairs that the pilot's potentials violate are the likeliest to be drawn.
    """
    count, rng = pair_count(settings), np.random.default_rng([data.seed, round_])
    pilot = pilot if pilot and np.isfinite(pilot.cost) else None
    if count is None:
        return problem_on(data, settings, pilot)
    if pilot is None:
        return problem_on(
            data, settings | {"fill": GraphFill(count, temperatures=constants.TEMPERATURES)}
        )
    kept = np.sort(np.argsort(-pilot.gamma, kind="stable")[: count // 2])
    x, y = pairs_near(data, own_potential(pilot, 0), 0, count - len(kept), rng)
    old = cast(Problem, pilot.problem)
    pairs = np.vstack([old.fill_x[kept], x]), np.vstack([old.fill_y[kept], y])
    return problem_on(data, settings | {"fill": pairs}, pilot)


def problem_on(data: Aligned, settings: Settings, pilot: SdpSolution | None = None) -> Problem:
    problem = assemble(*data.sides, **settings, seed=data.seed)
    return _unbalanced(problem, data, pilot) if data.alignment.unbalanced else problem


def _unbalanced(problem: Problem, data: Aligned, pilot: SdpSolution | None) -> Problem:
    """With F's quadratic model at the pilot's potentials as its objective: a Newton step.

    The curvature joins λ₂‖θ‖², in a basis in which the two together are λ₂‖θ‖² again.
    """
    rho, bases, omegas, offset = data.alignment.rho, [], [], 0.0
    for k, (side, basis) in enumerate(
        zip(data.sides, (problem.u_basis, problem.v_basis), strict=True)
    ):
        values = own_potential(pilot, k)(side.points) if pilot else np.zeros(len(side))
        minimum, weights = tilt(side.weights, values, rho)
        slopes, table = weights * (1 + (values - weights @ values) / rho), basis(side.points)
        curvature = np.eye(basis.size) + covariance(table.T, weights) / (2 * rho * problem.lambda2)
        mixing = np.asarray(np.linalg.inv(np.linalg.cholesky(curvature)), np.float64)
        bases.append(replace(basis, mixing=mixing))
        omegas.append(mixing @ (table @ slopes))
        offset += minimum - float(slopes @ values)
    return replace(
        problem,
        psi=np.asfortranarray(np.vstack([bases[0](problem.fill_x), bases[1](problem.fill_y)])),
        omega=np.concatenate(omegas),
        u_basis=bases[0],
        v_basis=bases[1],
        offset=offset,
    )


def solve_pilot(problem: Problem) -> SdpSolution:
    request = replace(make_request(tol=constants.PILOT_TOL, max_iter=25), is_rough=True)
    return solve_quietly(problem, BUILT_IN["ipm"], request)


def run_pilots(
    data: Aligned, settings: Settings, rounds: int, pilot: SdpSolution | None = None
) -> SdpSolution | None:
    """The last of `rounds` pilot solves, each on pairs from the one before."""
    for round_ in range(rounds if pair_count(settings) or data.alignment.unbalanced else 0):
        pilot = solve_pilot(next_problem(data, settings, pilot, round_))
    return pilot

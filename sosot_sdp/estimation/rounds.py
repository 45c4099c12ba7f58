"""The one loop of rounds, on the one block SDP.

The SDP models J only near the potential θ₀ at which its pairs were placed. So each round solves the
model, moves the pairs to the new minimisers, and bounds the Jacobian where that is needed. A round
keeps every row in the quadratic term, which is quick. The last problem has the pairs' blocks.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from sosot_sdp._support.errors import AccuracyWarning, BackendError, Warnings
from sosot_sdp._support.validation import Array
from sosot_sdp.backends import BUILT_IN
from sosot_sdp.backends.driver import make_request, solve_quietly
from sosot_sdp.estimation.bumps import Bumps
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.estimation.monotonicity import JacobianBounds, are_positive, count_folded
from sosot_sdp.estimation.objective import FoldTrial, Objective, Taylor, Term, Trial
from sosot_sdp.estimation.options import Constrain, Options
from sosot_sdp.estimation.settings import pair_count
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.space import Space
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution

_ROUNDS = 12  # at most, or twice as many under constraints: smooth data settle in two or three
_CUTS = 4  # at most for one step; the next round makes any more
_DAMPINGS = (0.0, 0.3, 1.5, 6.0, 30.0)  # shorter steps would not meet the constraints
_ROUND_TOL = 1e-5  # of a round's solve, which the last one corrects
_PAIRS, _PAIR_ENTRIES = 100, 1500  # at effort 1: at most so many, with so many entries in all
_PROXIMAL_FLOOR = 0.02  # share of the curvature that P always has, so that the dual is well posed
_LEAST_PAIR_SLOPE = 1e-3  # a pair with a flatter H would pin the map where it is
_MOST_DIRECTIONS = 8  # of a pair's block, where no Jacobian is bounded

_UNSETTLED = (
    "The rounds that place the SDP's pairs did not settle, so its solution may be short of the "
    "best fit, or not monotone everywhere. "
)
_JUMPS = "That happens where the true map jumps, or the data have heavy tails."
_FOLDS = (
    "Your constraints move some points so far that the map is not monotone everywhere around them. "
    "More rows would bring the free fit nearer to them."
)
_CONTRADICTION = (
    "Check that a monotone map can meet your constraints: two known pairs, for one, need "
    "(x − x′)·(y − y′) > 0, and so does each with the data's own pairs."
)


class Blocks(NamedTuple):
    """Some blocks at θ = 0, and the (n, r, r, m) Hessians by which θ lowers them."""

    at_zero: Array
    hessians: Array


class Rounds:
    """Fits potentials to one set of data, and keeps the bounds that it has found necessary."""

    def __init__(self, data: Aligned) -> None:
        self._bounds, self._unsettled = JacobianBounds(data), list[list[Term]]()

    def maximise(self, start: Trial, constrain: Constrain | None = None) -> Trial:
        """The best weights for its terms, under any constraints of the user's."""
        objective, current, first = start.objective, start, 0
        self._unsettled = [terms for terms in self._unsettled if terms != objective.chosen]
        for _ in range(2 * _ROUNDS if constrain else _ROUNDS):
            taylor = current.taylor()
            slope = taylor.slope - 2 * objective.penalties * (
                current.weights - objective.space.origin
            )
            for place in range(first, len(_DAMPINGS)):
                model = taylor.damped(_DAMPINGS[place])
                step = self._monotone_step(current, model, constrain)
                size = step @ model.curvature @ step / 2 + objective.penalties @ step**2
                if size <= objective.tolerance:
                    return current
                trial = objective.at(current.weights + step, current)
                # With no constraints this asks for a tenth of the gain that the slope promises.
                wanted = slope @ step - 1.8 * size - objective.tolerance / 10
                if trial.penalised - current.penalised >= wanted:
                    break
            else:
                if wanted > 0:  # no step gains, and no constraint asks for one
                    return current
            # J changes little between rounds, so the next starts one damping lower.
            current, first = trial, max(0, place - 1)
        self._unsettled.append(objective.chosen)
        return current

    def pinned(self, fit: Trial, constrain: Constrain) -> Array:
        """(q, d) the aligned points whose potential or image the constraints name."""
        named = constrain(block_problem(fit, fit.taylor(), self._bounds, 0)).named_points(1)
        return np.unique(fit.objective.data.alignment.align(0, named), axis=0)

    def with_bumps(self, fit: Trial, points: Array, constrain: Constrain) -> tuple[Trial, Warnings]:
        """At (q, d) points: the narrowest under which the constraints fold the map least."""
        bumps, found = Bumps(fit, points), []
        for width, trial in bumps.trials():
            weights = trial.weights + self._step(trial, trial.taylor().damped(), constrain)
            space = trial.objective.space
            faults = bumps.faults(space.potential(space.theta(weights)), width)
            found.append((faults, trial, weights))
            if not any(faults):
                break
        faults, trial, weights = min(found, key=lambda each: each[0])
        return trial.objective.at(weights, trial), [(_FOLDS, AccuracyWarning)] * any(faults)

    def answer(
        self, fit: Trial, options: Options, solve: Callable[[Program], SdpSolution]
    ) -> tuple[SdpSolution, Warnings]:
        """The last SDP's solution, and any warnings.

        The SDP is damped and solved again until J agrees with its solution.
        """
        objective, constrain = fit.objective, options.constrain
        centre = self.maximise(fit, constrain) if constrain else fit
        taylor, has_settled = centre.taylor(), objective.chosen not in self._unsettled
        for damping in _DAMPINGS:
            problem = block_problem(
                centre, taylor.damped(damping), self._bounds, _pair_budget(objective.space, options)
            )
            changed = constrain(problem) if constrain else None
            solution = solve(changed.problem if changed else problem)
            if not solution.verified or _keeps_its_score(solution, centre, taylor):
                break
        else:
            has_settled = False
        doubts = [] if has_settled else [_UNSETTLED + (_CONTRADICTION if changed else _JUMPS)]
        if changed:
            changed.finish(solution.point, is_verified=solution.verified)
            if folded := count_folded(
                problem.dual_potentials(solution.theta), changed.named_points()
            ):
                doubts.append(
                    f"The map folds over at {folded} of the points that your constraints name, so "
                    f"it is no optimal transport map there. {_CONTRADICTION}"
                )
        return solution, [(text, AccuracyWarning) for text in doubts]

    def _monotone_step(self, current: Trial, model: Taylor, constrain: Constrain | None) -> Array:
        """Cutting planes: bound the Jacobian where the step would fold the map, and step again."""
        space = current.objective.space
        for _ in range(_CUTS):
            step = self._step(current, model, constrain)
            ahead = space.potential(space.theta(current.weights + step))
            if space.is_convex or not self._bounds.tighten(ahead):
                break
        return step

    def _step(self, current: Trial, model: Taylor, constrain: Constrain | None) -> Array:
        """To the solution of the block SDP with no pairs: least squares, under floors alone."""
        space = current.objective.space
        if not constrain and (space.is_convex or not len(self._bounds.checked)):
            return current.objective.step(current.weights, model)
        problem = block_problem(current, model, self._bounds, 0)
        solution = solve_quietly(
            constrain(problem).problem if constrain else problem,
            BUILT_IN["clarabel" if constrain else "ipm"],
            make_request(tol=min(_ROUND_TOL, max(current.objective.tolerance / 100, 1e-9))),
        )
        if not np.isfinite(solution.theta).all():
            raise BackendError(
                f"A round broke down: {solution.message} Check the scale of your constraints."
            )
        return space.weights(solution.theta) - current.weights


def gaussian_problem(data: Aligned, polynomials: Sequence[Term], options: Options) -> BlockProblem:
    """The SDP on polynomials alone. Aligned sides share their moments, so J's slope at 0 is 0."""
    objective = Objective(data, [data.thinned(1000)], polynomials)
    zero = objective.at(np.zeros(objective.space.size))
    taylor = zero.taylor()._replace(slope=zero.weights)
    return block_problem(zero, taylor, JacobianBounds(data), _pair_budget(objective.space, options))


def block_problem(
    centre: Trial, taylor: Taylor, bounds: JacobianBounds, pairs: int
) -> BlockProblem:
    """The SDP whose value and slope at θ₀ are those of J on all the rows."""
    objective, theta = centre.objective, centre.theta
    space, data = objective.space, objective.data
    slope, curvature = (
        taylor.slope / space.units,
        taylor.curvature / np.outer(space.units, space.units),
    )
    metric = curvature + (2 * objective.lambda2 + 1e-13 * curvature.max()) * np.eye(space.size)
    side = _directions(space)
    rng, covariance = np.random.default_rng(data.seed), np.linalg.inv(metric)
    counts = np.diff(np.linspace(0, pairs, len(centre.folds) + 1).round().astype(int))
    found = [
        _pairs(fold, objective.fold_space(k), theta, counts[k], side, covariance, rng)
        for k, fold in enumerate(centre.folds)
    ]
    weights, values, gradients, *blocks = map(np.concatenate, zip(*found, strict=True))
    weights /= weights.sum()
    stacks = [Blocks(*blocks), _floors(space, side)]
    if not space.is_convex:
        stacks.append(_jacobian_bounds(space, bounds))
    at_zero, hessians = map(np.concatenate, zip(*stacks, strict=True))

    # P is what the pairs lack of all the rows' curvature, so that no step goes too far.
    proximal = curvature
    if len(weights):
        rows = (gradients * np.sqrt(weights)[:, None, None]).reshape(-1, space.size)
        shares, axes = eigh(curvature - rows.T @ rows, metric)
        root = metric @ axes * np.sqrt(np.maximum(shares, _PROXIMAL_FLOOR))
        proximal = root @ root.T
    # A constant changes no J, and has no curvature; this term holds it still.
    level = space.table(data.anchors(0)[::10], 0).mean(axis=0) * np.isinf(space.floors)
    omega = slope + weights @ values
    return BlockProblem(
        space=space,
        side=data.first,
        at_zero=at_zero,
        values=values,
        gradients=gradients,
        hessians=hessians[:, *np.triu_indices(side)],
        weights=weights,
        omega=omega,
        lambda2=objective.lambda2,
        centre=theta,
        proximal=proximal + _PROXIMAL_FLOOR * np.outer(level, level),
        offset=float(centre.value - omega @ theta),
        anchors=data.stored_anchors() if pairs and not space.is_convex else data.anchors(0)[:0],
        alignment=data.alignment,
    )


def _pairs(
    fold: FoldTrial,
    space: Space,
    theta: Array,
    count: int,
    side: int,
    covariance: Array,
    rng: np.random.Generator,
) -> tuple[Array, ...]:
    """The weights, ψ, ∇ψ and `Blocks` of a fold's pairs, along directions in which H is I.

    At θ₀ each block is then diag(0, I): the slack and its gradient vanish, and vⱼ is 0.
    """
    if not count:
        shapes = (
            (0,),
            (0, space.size),
            (0, side, space.size),
            (0, side + 1, side + 1),
            (0, side, side, space.size),
        )
        return tuple(map(np.empty, shapes))
    rows, weights = priority_sample(fold.marginals[1], count, rng)
    x = fold.minimisers[rows]
    frames = fold.frames(rows)
    if side < x.shape[1]:  # the directions in which the weights' uncertainty moves x most
        moves = space.table(x, 1, frames)
        frames = np.linalg.eigh(moves @ covariance @ moves.mT)[1][:, :, -side:].mT @ frames
    values, gradients, hessians = (space.table(x, order, frames) for order in range(3))
    blocks = np.zeros((len(x), side + 1, side + 1))
    blocks[:, 0, 0] = 2 * values @ theta
    blocks[:, 0, 1:] = blocks[:, 1:, 0] = gradients @ theta
    blocks[:, 1:, 1:] = frames @ fold.bends(rows) @ frames.mT - space.at_zero(hessians)
    kept = are_positive(blocks[:, 1:, 1:] - hessians @ theta - np.eye(side) / 2)
    kept &= are_positive(blocks[:, 1:, 1:])  # which a quadratic cost's always are
    kept &= space.is_convex or np.sum(frames**2, axis=(1, 2)) < 1 / _LEAST_PAIR_SLOPE
    return tuple(part[kept] for part in (weights, values, gradients, blocks, hessians))


def _floors(space: Space, side: int) -> Blocks:
    """Diagonal blocks that keep each weight above its floor."""
    bounded = np.flatnonzero(np.isfinite(space.floors))
    blocks, places = np.divmod(np.arange(len(bounded)), side)
    at_zero = np.tile(np.diag(np.r_[0.0, np.ones(side)]), (-(-len(bounded) // side), 1, 1))
    at_zero[blocks, 1 + places, 1 + places] = -space.theta(space.floors)[bounded]
    hessians = np.zeros((len(at_zero), side, side, space.size))
    hessians[blocks, places, places, bounded] = -1
    return Blocks(at_zero, hessians)


def _jacobian_bounds(space: Space, bounds: JacobianBounds) -> Blocks:
    """H − αI at the checked points."""
    count, side = bounds.checked.shape
    hessians = space.table(bounds.checked, 2) if count else np.empty((0, side, side, space.size))
    jacobians = (1 - bounds.least_slope) * np.eye(side) - space.at_zero(hessians)
    return Blocks(np.pad(jacobians, ((0, 0), (1, 0), (1, 0))), hessians)


def _keeps_its_score(solution: SdpSolution, centre: Trial, taylor: Taylor) -> bool:
    """Whether J is as high as at θ₀, but for what constraints take. The model is only local."""
    objective = centre.objective
    moved = objective.at(objective.space.weights(solution.theta), centre)
    promised = float(taylor.slope @ (moved.weights - centre.weights))
    promised -= objective.penalty(moved.weights) - objective.penalty(centre.weights)
    slack = objective.tolerance + 2 * solution.certificate.error
    return moved.penalised >= centre.penalised + 2 * min(0, promised) - slack


def _directions(space: Space) -> int:
    """Those of a block. A bound on the Jacobian needs them all."""
    return min(space.dimension, _MOST_DIRECTIONS) if space.is_convex else space.dimension


def _pair_budget(space: Space, options: Options) -> int:
    pairs = min(_PAIRS, _PAIR_ENTRIES / math.comb(_directions(space) + 2, 2))
    return pair_count(options.fixed) or max(3, round(pairs * options.effort**0.5))

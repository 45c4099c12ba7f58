"""The block SDP whose solution gives the convex features their weights."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.convex.learning import HeldOut
from sosot_sdp.estimation.convex.weighing import Weighed, Weighing
from sosot_sdp.estimation.data.folds import Aligned
from sosot_sdp.estimation.final.block import Settled
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.conjugate import positive_factors
from sosot_sdp.potentials.mixture import mixed, weight_tables
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution
from sosot_sdp.sdp.weights import WeighingProblem


def block_side(dimension: int) -> int:
    """The number of directions along which a pair's block is written."""
    return dimension if dimension <= constants.FULL_BLOCK_DIMENSION else constants.SLICE


def solve_weights(
    weighing: Weighing,
    at: Weighed,
    gain: float,
    data: Aligned,
    pairs: int,
    solve: Callable[[Program], SdpSolution],
) -> Settled:
    """`gain` is the aligned J at `at`."""
    space, (slope, curvature) = weighing.space, weighing.derivatives(at)
    centre, rng = (at.weights - space.origin) * space.units, np.random.default_rng(data.seed)
    folds = weighing.learned.folds
    metric = curvature + 2 * weighing.penalty * np.eye(space.size)
    covariance = np.linalg.inv(metric) / np.outer(space.units, space.units)
    count = max(1, pairs // len(folds))
    parts = [
        _pairs(fold, maximisers, masses[1], at.weights, covariance, count, rng)
        for fold, maximisers, masses in zip(folds, at.maximisers, at.masses, strict=True)
    ]
    points, partners, masses, *raw = map(np.concatenate, zip(*parts, strict=True))
    masses /= masses.sum()
    values, gradients, hessians = (table / -space.units for table in raw)
    side = gradients.shape[1]

    # At the centre each block is diag(0, I): the slack and its gradient vanish, and vⱼ = 0.
    constants_ = np.zeros((len(masses), side + 1, side + 1))
    constants_[:, 0, 0] = 2 * values @ centre
    constants_[:, 0, 1:] = constants_[:, 1:, 0] = gradients @ centre
    constants_[:, 1:, 1:] = np.einsum("nabm,m->nab", raw[2], space.origin)
    floor_constants, floor_hessians = _floors((space.origin - space.floors) * space.units, side)
    i, j = np.triu_indices(side)
    tables = values, gradients, np.concatenate([hessians, floor_hessians])[:, i, j]

    rows = (gradients * np.sqrt(masses)[:, None, None]).reshape(-1, space.size)
    shares, axes = eigh(curvature - rows.T @ rows, metric)
    root = metric @ axes * np.sqrt(np.maximum(shares, constants.PROXIMAL_FLOOR))
    omega = masses @ values - slope
    for damping in constants.ROUND_DAMPINGS:
        problem = WeighingProblem(
            space=space,
            side=0,
            points=points @ space.basis,
            partners=partners @ space.basis,
            weights=masses,
            checked=np.empty((0, space.dimension)),
            least_slope=constants.LEAST_WEIGHTED_SLOPE,
            omega=omega,
            lambda2=weighing.penalty,
            centre=centre,
            proximal=root @ root.T + damping * curvature,
            offset=float(gain - omega @ centre),
            anchors=np.empty((0, space.dimension)),
            alignment=data.alignment,
            constants=np.concatenate([constants_, floor_constants]),
            tables=tables,
        )
        solution = solve(problem)
        if not solution.verified:
            return Settled(solution)
        weights = np.maximum(space.origin + solution.theta / space.units, space.floors)
        # The model is only local, so its solution has to keep the centre's score.
        if weighing.at(weights, at.maximisers).loss <= at.loss + weighing.negligible:
            return Settled(solution)
    return Settled(solution, has_settled=False)


def _pairs(
    fold: HeldOut,
    maximisers: Array,
    marginal: Array,
    weights: Array,
    covariance: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, ...]:
    """The xⱼ, yⱼ and masses of `count` pairs, and the weights' tables where φ's Hessian is I."""
    rows, masses = priority_sample(marginal, count, rng)
    z = maximisers[:, rows].T.astype(float)
    _, partners, hessians = mixed(fold.functions, weights).derivatives(z)
    frames: np.ndarray = np.linalg.inv(positive_factors(hessians, 1e-6)).mT
    if (side := block_side(z.shape[1])) < z.shape[1]:
        # The directions in which the weights' uncertainty moves that maximiser most.
        own = [f.evaluate(z.T)[1].T[:, :, None] for f in fold.functions]
        across = frames.mT
        moves = np.concatenate([*(across @ g for g in own), across * z[:, None, :], across], axis=2)
        frames = frames @ np.linalg.eigh(moves @ covariance @ moves.mT)[1][:, :, -side:]
    return z, partners, masses, *weight_tables(fold.functions, z, frames)


def _floors(margins: Array, side: int) -> tuple[Array, Array]:
    """Diagonal blocks that say margin + θ ≥ 0 wherever it is finite: at θ = 0, and their tables."""
    bounded = np.flatnonzero(np.isfinite(margins))
    blocks, places = np.divmod(np.arange(len(bounded)), side)
    at_zero = np.tile(np.diag(np.r_[0.0, np.ones(side)]), (blocks[-1] + 1, 1, 1))
    at_zero[blocks, 1 + places, 1 + places] = margins[bounded]
    hessians = np.zeros((len(at_zero), side, side, len(margins)))
    hessians[blocks, places, places, bounded] = -1
    return at_zero, hessians

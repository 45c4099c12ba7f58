"""From two distributions to the SDP's data."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sosot_sdp._support import memory
from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.validation import Array, as_points, positive, whole_number
from sosot_sdp.geometry.cells import stand_ins
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.fill import Fill, GraphFill, as_design
from sosot_sdp.geometry.kernels import Kernel, as_kernel
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.potentials.features.quadratic import monomial_count
from sosot_sdp.sdp import bases
from sosot_sdp.sdp.problem import Problem

Kernels: TypeAlias = Kernel | tuple[Kernel, Kernel]

RANK_TOL = 1e-12


def assemble(
    mu: Measure,
    nu: Measure,
    fill: Fill,
    kernel: Kernels,
    joint_kernel: Kernel | None = None,
    *,
    lambda1: float,
    lambda2: float,
    ridge: float = 0.0,
    max_rank: int | None = None,
    rank_tol: float = RANK_TOL,
    nystrom: int | None = None,
    polynomial_degree: int | None = None,
    difference_features: bool = False,
    seed: int = 0,
    cost: Cost = SQUARED_EUCLIDEAN,
) -> Problem:
    """The paper's SDP. The arguments are those of the public `build_problem`, and checked here."""
    dimension = mu.dimension
    x_kernel, y_kernel, joint_kernel = _resolve_kernels(kernel, joint_kernel, dimension)
    positive(lambda1, "lambda1")
    positive(lambda2, "lambda2")
    positive(ridge, "ridge", or_zero=True)
    if positive(rank_tol, "rank_tol") >= 1:
        raise InputError(f"rank_tol must be below 1, the kernel's diagonal, not {rank_tol!r}.")
    if max_rank is not None:
        whole_number(max_rank, "max_rank", least=dimension + 1 if difference_features else 1)
    if nystrom is not None:
        nystrom = whole_number(nystrom, "nystrom")
        if isinstance(mu, Samples) and isinstance(nu, Samples):
            nystrom = min(nystrom, max(len(mu), len(nu)))
    if polynomial_degree not in (None, 0, 1, 2) or isinstance(polynomial_degree, float):
        raise InputError(f"polynomial_degree must be None, 0, 1 or 2, not {polynomial_degree!r}.")
    if not isinstance(cost, Cost):
        raise InputError(
            f"cost must be Mahalanobis(M), ConvexCost(h, gradient) or a Cost: {cost!r}."
        )
    if cost != SQUARED_EUCLIDEAN:
        with np.errstate(all="ignore"):
            cost.check(_typical_differences(mu, nu))
    design = as_design(fill, dimension)
    if isinstance(design, GraphFill):
        design = replace(design, cost=cost)
    # Two streams, so that the landmarks stay put when the fill changes.
    fill_rng, rng = np.random.default_rng(whole_number(seed, "seed", least=0)).spawn(2)
    _require_memory(design.size, nystrom, monomial_count(dimension, polynomial_degree))
    sizes = [side.effective_size for side in (mu, nu) if isinstance(side, Samples)]
    mu, nu = _for_kernel(x_kernel, mu, "mu"), _for_kernel(y_kernel, nu, "nu")

    fill_x, fill_y = (as_points(side, "fill") for side in design.pairs(mu, nu, fill_rng))
    joint_features, phi = bases.joint_features(
        joint_kernel, fill_x, fill_y, rank_tol, max_rank, difference_features
    )
    u_side, v_side = (
        bases.exact_side(k, measure, points, polynomial_degree)
        if nystrom is None
        else bases.nystrom_side(
            k, measure, points, polynomial_degree, _landmarks(measure, nystrom, rng)
        )
        for k, measure, points in ((x_kernel, mu, fill_x), (y_kernel, nu, fill_y))
    )
    return Problem(
        fill_x=fill_x,
        fill_y=fill_y,
        costs=_costs(cost, fill_x, fill_y),
        phi=phi,
        psi=_stack(u_side.psi, v_side.psi),
        omega=np.concatenate([u_side.omega, v_side.omega]),
        lambda1=lambda1,
        lambda2=lambda2,
        ridge=ridge,
        u_basis=u_side.basis,
        v_basis=v_side.basis,
        joint_features=joint_features,
        rank_tol=rank_tol,
        max_rank=max_rank,
        nystrom=nystrom,
        independent_cost=_independent_cost(cost, mu, nu),
        ground_cost=cost,
        effective_size=min(sizes, default=np.inf),
    )


def reassemble(problem: Problem, fill_x: Array, fill_y: Array) -> Problem:
    """A Nyström problem on other (ℓ, d) pairs, with its potentials' factors and embeddings."""
    _require_memory(len(fill_x), problem.nystrom, 0)
    old = problem.joint_features
    joint_features, phi = bases.joint_features(
        old.kernel, fill_x, fill_y, problem.rank_tol, problem.max_rank, old.difference
    )
    return replace(
        problem,
        fill_x=fill_x,
        fill_y=fill_y,
        costs=_costs(problem.ground_cost, fill_x, fill_y),
        phi=phi,
        psi=_stack(problem.u_basis(fill_x), problem.v_basis(fill_y)),
        joint_features=joint_features,
    )


def _landmarks(measure: Measure, count: int, rng: np.random.Generator) -> Array:
    if isinstance(measure, Samples):
        return stand_ins(measure, count, rng)
    return measure.subsample(count, rng).points


def _for_kernel(kernel: Kernel, measure: Measure, name: str) -> Measure:
    measure = measure.for_kernel(kernel)
    for message in measure.accuracy_warnings(kernel):
        warn(f"{name}: {message}", AccuracyWarning)
    return measure


def _typical_differences(mu: Measure, nu: Measure) -> Array:
    """Some x − y from the two boxes. Their number is not d, so a transposed result shows."""
    rng = np.random.default_rng(0)
    x, y = (rng.uniform(*side.bounds(), (mu.dimension + 15, mu.dimension)) for side in (mu, nu))
    return x - y


def _costs(cost: Cost, fill_x: Array, fill_y: Array) -> Array:
    costs = cost(fill_x, fill_y)
    if not np.isfinite(costs).all():
        raise InputError("The cost is NaN or inf at some pair; it must be finite on all of X×Y.")
    return costs


def _independent_cost(cost: Cost, mu: Measure, nu: Measure) -> float | None:
    """Moments give it only for a quadratic cost."""
    if (inverse := cost.inverse_hessian(mu.dimension)) is None:
        return None
    try:
        (x_mean, x_covariance), (y_mean, y_covariance) = mu.moments(), nu.moments()
    except (InputError, NotImplementedError):  # a user's measure need not have moments
        return None
    second_moment = np.outer(x_mean - y_mean, x_mean - y_mean) + x_covariance + y_covariance
    return float(np.trace(np.linalg.solve(inverse, second_moment))) / 2


def _stack(top: Array, bottom: Array) -> Array:
    """Fortran-ordered, as BLAS takes it, without a second copy."""
    stacked = np.empty((len(top) + len(bottom), top.shape[1]), order="F")
    return np.concatenate([top, bottom], out=stacked)


def _resolve_kernels(
    kernel: Kernels, joint_kernel: Kernel | None, dimension: int
) -> tuple[Kernel, Kernel, Kernel]:
    is_pair = isinstance(kernel, tuple | list) and len(kernel) == 2
    sides = kernel if isinstance(kernel, tuple | list) and is_pair else (kernel, kernel)
    x_kernel, y_kernel = (as_kernel(side, dimension, "kernel") for side in sides)
    if joint_kernel is not None:
        return x_kernel, y_kernel, as_kernel(joint_kernel, 2 * dimension, "joint_kernel")
    if is_pair:
        raise InputError("kernel is a pair, so X×Y has no default; give joint_kernel as well.")
    name = "joint_kernel (on X×Y; the same as kernel unless you give it)"
    return x_kernel, y_kernel, as_kernel(kernel, 2 * dimension, name)


def _require_memory(pairs: int, nystrom: int | None, monomials: int) -> None:
    def needed(count: int) -> float:
        side = count if nystrom is None else nystrom
        return 8 * (3 * count**2 + side**2 + 4 * (side + monomials) * count)

    if needed(pairs) > memory.free_bytes():
        memory.require(
            needed(pairs),
            f"Building a problem with {pairs:,} fill pairs",
            f"Use fewer pairs in fill: at most {memory.largest_that_fits(needed):,} would fit.",
        )

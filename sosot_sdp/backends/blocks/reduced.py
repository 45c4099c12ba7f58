"""The block SDP with each pair's block eliminated.

While Hⱼ ≻ 0, the best vⱼ is cⱼ − u(xⱼ) − ½gⱼᵀHⱼ⁻¹gⱼ, by a Schur complement. That leaves a smooth
concave f(θ), under the constraints L ⪰ 0 on the blocks' lower right parts. With multipliers Σ for
those and the shift pⱼ = −Hⱼ⁻¹gⱼ, the dual point is γⱼ = wⱼ(1, pⱼ)(1, pⱼ)ᵀ + diag(0, Σⱼ).

f's curvature takes d rows a pair, where a general solver has (d + 1)(d + 2)/2.
"""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from sosot_sdp._support.dense import inverse_triangles
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.backends.inhouse import Figures, Tracker
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point

# The blocks that matter least stay out of the Newton matrix, while they add less than this to it.
_NEGLECTED = 0.3
_SKETCH_COLUMNS = 8
_ROUNDING = 1e-20  # of the gap, which is quadratic in the gradient


class Reduced:
    """f at a θ with L ≻ 0; any other θ raises LinAlgError.

    Attributes:
        L, root, inverse: (ℓ + K, d, d) L, an R with RᵀR = L⁻¹, and L⁻¹.
    """

    def __init__(self, problem: BlockProblem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        self.L = problem.jacobians(theta)
        self.root = inverse_factors(self.L)
        self.inverse = self.root.mT @ self.root
        slopes = problem.slopes(theta)
        self.shifts = -np.einsum("jab,jb->ja", self.inverse[: problem.n_fill], slopes)
        self.v = problem.costs - problem.values @ theta
        self.v += np.einsum("ja,ja->j", slopes, self.shifts) / 2
        self.value = problem.primal_value(theta, self.v)

    @cached_property
    def shares(self) -> Array:
        """(ℓ + K, 1, 1) each block's weight in the barrier. On the path, LΣ = μ·share·I."""
        problem = self.problem
        # With a lighter barrier than its weight in f, or than 1, a pair lets the iterate jam.
        pairs = np.maximum(1.0, problem.n_fill * problem.weights)
        shares = np.r_[pairs, np.ones(problem.n_blocks - problem.n_fill)]
        return shares[:, None, None]

    def merit(self, mu: float) -> float:
        """f + (μ/2) Σ share · log det L."""
        logs = np.log(np.einsum("kii->ki", self.root))
        return self.value - mu * float(np.sum(self.shares[:, 0] * logs))

    def first_weight(self) -> float:
        """A μ whose gap is about what a Newton step on f would gain."""
        gain = self.gradient @ np.linalg.solve(self.curvature, self.gradient)
        return max(float(gain), 1e-6) / max((self.problem.rank - 1) * self.shares.sum(), 1.0)

    def searched(self, step: Array, length: float, mu: float, halvings: int) -> "Reduced | None":
        """The first point along `step` that is feasible, and whose merit is no lower."""
        floor = self.merit(mu) - 1e-13 * (1 + abs(self.value))
        for shortened in length * 0.5 ** np.arange(halvings):
            with suppress(np.linalg.LinAlgError):
                moved = Reduced(self.problem, self.theta + shortened * step)
                if moved.merit(mu) >= floor:
                    return moved
        return None

    def moments(self, spreads: Array | float) -> Array:
        """γ, for multipliers Σ."""
        problem = self.problem
        gamma = np.zeros(problem.shapes.gamma)
        ends = np.column_stack([np.ones(problem.n_fill), self.shifts])
        gamma[: problem.n_fill] = (problem.weights[:, None] * ends)[:, :, None] * ends[:, None, :]
        gamma[:, 1:, 1:] += spreads
        return gamma

    @cached_property
    def gradient(self) -> Array:
        return self.problem.objective_slope(self.theta) - self.problem.adjoint(self.moments(0.0))

    @cached_property
    def curvature(self) -> Array:
        """−∇²f = Q + Σ wⱼ GⱼᵀHⱼ⁻¹Gⱼ, with Gⱼ = ∇ψ + ∇²ψ pⱼ."""
        problem = self.problem
        count, dimension = self.shifts.shape
        mixers = self.root[:count] * np.sqrt(problem.weights)[:, None, None]
        along = np.zeros((count, dimension, problem.hessians.shape[1]))
        along[:, np.arange(dimension)[:, None], problem.places] = self.shifts[:, None, :]
        along, matrix = mixers @ along, problem.quadratic.copy()
        for part in row_blocks(count, dimension * len(self.theta) // 2):
            rows = mixers[part] @ problem.gradients[part]
            rows += along[part] @ problem.hessians[:count][part]
            rows = rows.reshape(-1, len(self.theta))
            matrix += rows.T @ rows
        return matrix

    def leverages(self) -> Array:
        """(ℓ + K,) a random estimate of how far a step of unit curvature can move each L."""
        size = len(self.theta)
        sketch = np.random.default_rng(0).standard_normal((size, _SKETCH_COLUMNS))
        steps = solve_triangular(np.linalg.cholesky(self.curvature), sketch, lower=True, trans="T")
        moves = (self.problem.hessians.reshape(-1, size) @ steps) ** 2
        return moves.mean(axis=1).reshape(self.problem.hessians.shape[:2]).sum(axis=1)

    def ascent(self, spreads: Array) -> Array:
        """(m,) the Lagrangian's gradient, for multipliers Σ."""
        return self.gradient - (self.problem.bend_adjoint(spreads) if spreads.any() else 0)

    def figures(self, spreads: Array, imbalance: Array) -> Figures:
        """`imbalance` is `ascent(spreads)`."""
        problem = self.problem
        product = float(np.vdot(self.L, spreads)) / 2
        gap = product + float(imbalance @ problem.solve_quadratic(imbalance)) / 2
        scale, cost = problem.unit + abs(self.value + gap), problem.cost_of(self.value, self.theta)
        return Figures(0.0, gap / scale, product / scale, self.value, self.value + gap, cost)

    def point(self, spreads: Array) -> Point:
        B = self.problem.blocks(self.theta, self.v)
        return Point.of(self.problem, self.moments(spreads), B, self.theta)


def start(problem: BlockProblem, tracker: Tracker) -> Reduced:
    """θ = 0, the Gaussian map. Where that is the answer, Σ = 0 proves it to rounding error."""
    at = Reduced(problem, np.zeros(len(problem.omega)))
    zero = np.zeros_like(at.L)
    figures = at.figures(zero, at.gradient)
    if figures.error <= _ROUNDING:
        tracker.record(figures)
        tracker.offer(figures, partial(at.point, zero))
    return at


class NewtonSystem:
    """The HKM equations for ΔΣ = aim − Σ − sym(L⁻¹ ΔL Σ), with ΔΣ eliminated."""

    def __init__(self, at: Reduced, spreads: Array, leverages: Array) -> None:
        self.at, self.spreads = at, spreads
        problem, size = at.problem, len(at.theta)
        bounds = leverages * _norms(at.inverse) * _norms(spreads)
        order = np.argsort(bounds)
        kept = order[np.cumsum(bounds[order]) > _NEGLECTED]
        matrix = at.curvature.copy()
        for part in row_blocks(len(kept), problem.hessians.shape[1] * size // 4):
            blocks = kept[part]
            roots = _packed_roots(at.root[blocks], at.L[blocks], spreads[blocks])
            rows = (roots @ problem.hessians[blocks]).reshape(-1, size)
            matrix += rows.T @ rows
        self._factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)

    def decrement(self, ascent: Array) -> float:
        """Twice what a Newton step along that gradient would gain."""
        return float(ascent @ cho_solve(self._factor, ascent, check_finite=False))

    def solve(self, aim: Array) -> tuple[Array, Array, Array, float]:
        """Δθ, ΔL, ΔΣ, and the slope along Δθ of the function whose multipliers are `aim`."""
        at, ascent = self.at, self.at.ascent(aim)
        theta = cho_solve(self._factor, ascent, check_finite=False)
        L = -at.problem.bends(theta)
        change = aim - self.spreads - symmetric(at.inverse @ L @ self.spreads)
        return theta, L, change, ascent @ theta


def _packed_roots(root: Array, L: Array, spreads: Array) -> Array:
    """(n, p, p) T with ‖Ta‖² = ½ tr(L⁻¹AΣA), where a holds the p entries of A's upper triangle.

    With VᵀV = L⁻¹ and VᵀΛV = Σ that is ½ Σ λᵢ (VAVᵀ)ᵢⱼ², which takes p rows in place of d².
    """
    half = np.linalg.cholesky(L).mT @ np.linalg.cholesky(spreads)  # LΣ itself would cancel
    values, vectors = np.linalg.eigh(half @ half.mT)
    V, values = vectors.mT @ root, np.maximum(values, 0)
    i, j = np.triu_indices(L.shape[1])
    halves = np.where(i == j, 0.5, 1.0)
    first = V[:, i] * np.sqrt((values[:, i] + values[:, j]) * halves / 2)[:, :, None]
    second = V[:, j]
    return (first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]) * halves


def inverse_factors(matrices: Array) -> Array:
    """The inverses of the lower Cholesky factors of (n, d, d) matrices."""
    return inverse_triangles(np.asarray(np.linalg.cholesky(matrices), np.float64))


def longest_step(root: Array, change: Array) -> float:
    """The step at which some matrix reaches the cone's boundary, or 2 if that is further.

    `root` holds the matrices' inverse factors.
    """
    relative = root @ change @ root.mT
    # Gershgorin's discs clear most blocks, which saves their eigenvalues.
    diagonal = np.einsum("kii->ki", relative)
    floors = (diagonal + np.abs(diagonal) - np.abs(relative).sum(axis=2)).min(axis=1)
    unclear = floors < min(-0.5, diagonal.min(initial=0))
    least = min(np.linalg.eigvalsh(relative[unclear]).min(initial=-0.5), diagonal.min(initial=0))
    return float(-1 / least)


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def _norms(matrices: Array) -> Array:
    return np.sqrt(np.einsum("kab,kab->k", matrices, matrices))

"""The SDP whose fill is every pair of samples. Its dual variable is then a transport plan.

    min over Γ   ⟨Γ, C⟩ + (rᵀK_X r + sᵀK_Y s)/(4λ₂)     s.t. Σ Γᵢⱼ ΦᵢⱼΦᵢⱼᵀ + λ₁I ⪰ 0,

where r and s are what Γ's row and column sums lack of the two samples' weights.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import AccuracyWarning, ProblemTooLargeError, warn
from sosot_sdp._support.frames import by_label
from sosot_sdp._support.validation import Array, Points, as_weights
from sosot_sdp.api.problems import build_problem
from sosot_sdp.api.solution import Solution
from sosot_sdp.api.solve import solve
from sosot_sdp.backends import Backend
from sosot_sdp.geometry.fill import FillDesign, Pairs
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Measure, Samples, as_samples, match_columns
from sosot_sdp.sdp.assembly import Kernels
from sosot_sdp.sdp.problem import Problem

# With more of its mass negative or misplaced than this, Γ should not be read as a plan.
_DOUBTFUL_MASS = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of `transport_plan`: how much mass goes from each of n points to each of m.

    Attributes:
        matrix: (n, m) Γ. Entries can be negative, by less as λ₁ falls.
        row_errors, column_errors: (n,) and (m,) its sums minus the weights; they fall with λ₂.
        solution: the SDP's solution, with the potentials, the maps and the certificate.
    """

    matrix: Array
    row_errors: Array
    column_errors: Array
    solution: Solution

    def __repr__(self) -> str:
        return (
            f"Plan(shape={self.matrix.shape}, cost={self.cost:.8g}, "
            f"marginal_error={self.marginal_error:.1e}, "
            f"negative_mass={self.negative_mass:.1e}, verified={self.verified})"
        )

    @property
    def cost(self) -> float:
        """The estimate of W₂²/2, which is `solution.cost`."""
        return self.solution.cost

    @property
    def matrix_cost(self) -> float:
        """⟨Γ, C⟩. It carries the marginals' errors, which `cost` does not to first order."""
        return float(cast(Problem, self.solution.problem).costs @ self.solution.gamma)

    @property
    def marginal_error(self) -> float:
        """The largest error of a row or column sum."""
        return float(np.abs(np.r_[self.row_errors, self.column_errors]).max())

    @property
    def negative_mass(self) -> float:
        """The total size of Γ's negative entries."""
        return float(np.maximum(-self.matrix, 0).sum())

    @property
    def verified(self) -> bool:
        """Whether the SDP was solved. How near Γ is to a plan, the two errors above say."""
        return self.solution.verified


class _AllPairs(FillDesign):
    """As a design, so that a product too large for memory is refused before it is formed."""

    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        x, y = as_samples(mu, "x").points, as_samples(nu, "y").points
        return np.repeat(x, len(y), axis=0), np.tile(y, (len(x), 1))


def transport_plan(
    x: Points | Samples,
    y: Points | Samples,
    kernel: Kernels,
    joint_kernel: Kernel | None = None,
    *,
    lambda1: float,
    lambda2: float,
    x_weights: ArrayLike | str | None = None,
    y_weights: ArrayLike | str | None = None,
    ridge: float = 0.0,
    backend: str | Backend = "ipm",
    formulation: str = "dual",
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Plan:
    """The plan between two small samples, from the SDP on all their pairs, in time O(n³m³).

    As λ₁ and λ₂ fall it tends to the linear program's, if the joint Gram matrix has full rank.

    Args:
        x, y: (n, d) and (m, d) points, or `Samples`.
        kernel, joint_kernel, lambda1, lambda2, ridge: as in `build_problem`.
        x_weights, y_weights: (n,) and (m,) weights, or the name of a table's column. A point of
            weight 0 gets no mass.
        backend, formulation, tol, max_iter, time_limit, options: as in `solve`.

    Returns:
        The (n, m) `Plan`. It comes with an `AccuracyWarning` if that matrix lacks full rank, or if
        over 1% of the mass is negative or misses the marginals.

    Raises:
        InputError: the points or a setting cannot be used.
        ProblemTooLargeError: the n·m pairs would not fit in the free memory.
        BackendUnavailableError, BackendError: the backend is missing, or broke down.

    Example:
        >>> import sosot_sdp as sosot
        >>> kernels = sosot.Sobolev(1), sosot.Sobolev(1.5)
        >>> plan = sosot.transport_plan([0, 1], [3, 2], *kernels, lambda1=1e-6, lambda2=1e-6)
        >>> abs(plan.matrix).round(2)
        array([[0. , 0.5],
               [0.5, 0. ]])
    """
    x, x_weights = by_label(x, x_weights, "x_weights")
    y, y_weights = by_label(y, y_weights, "y_weights")
    mu = as_samples(x, "x", x_weights)
    nu = match_columns(mu, as_samples(y, "y", y_weights), ("x", "y"))
    fill = _AllPairs(len(mu) * len(nu))
    try:
        problem = build_problem(
            mu, nu, fill, kernel, joint_kernel, lambda1=lambda1, lambda2=lambda2, ridge=ridge
        )
    except ProblemTooLargeError as error:
        raise ProblemTooLargeError(
            f"A plan between {len(mu):,} and {len(nu):,} points has {fill.size:,} pairs, too many "
            "for the free memory. Use fewer points, or estimate for a map."
        ) from error
    solution = solve(problem, backend, formulation, tol, max_iter, time_limit, options=options)
    rows, columns = _all_weights(mu, x_weights), _all_weights(nu, y_weights)
    matrix = np.zeros((len(rows), len(columns)))
    matrix[np.ix_(rows > 0, columns > 0)] = solution.gamma.reshape(len(mu), len(nu))
    plan = Plan(matrix, matrix.sum(axis=1) - rows, matrix.sum(axis=0) - columns, solution)
    for message in _accuracy_warnings(plan):
        warn(message, AccuracyWarning)
    return plan


def _accuracy_warnings(plan: Plan) -> Iterator[str]:
    problem = plan.solution.problem
    if problem.rank < problem.n_fill:
        yield (
            f"The joint Gram matrix has rank {problem.rank} on {problem.n_fill} pairs, so the plan "
            "can stay far from non-negative however small lambda1 is. Merge repeated points, or "
            "use a narrower or rougher joint_kernel."
        )
    elif plan.negative_mass > _DOUBTFUL_MASS:
        yield (
            f"The plan's negative entries add up to {plan.negative_mass:.2g}, of a mass of 1. "
            "Lower lambda1, or bring the kernels' scale nearer to the gaps between the points."
        )
    misplaced = max(np.abs(plan.row_errors).sum(), np.abs(plan.column_errors).sum())
    if misplaced > _DOUBTFUL_MASS:
        yield (
            f"The plan's marginals miss the weights by {misplaced:.2g} in all, of a mass of 1. "
            "Lower lambda2, or rescale the data: the error grows with the costs."
        )


def _all_weights(measure: Samples, given: ArrayLike | None) -> Array:
    """The weights with the zeros that `Samples` drops, so that Γ's rows are the caller's."""
    return measure.weights if given is None else as_weights(given, np.size(given), "weights")

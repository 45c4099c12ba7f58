"""The paper's SDP between the user's tables or distributions."""

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import column_names, column_order
from sosot_sdp._support.validation import Array, Points, as_points
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.fill import Fill, checked_pairs
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Measure, as_measure, match_columns
from sosot_sdp.sdp.assembly import RANK_TOL, Kernels, assemble, reassemble
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.tables.problems import schema_of, with_schema
from sosot_sdp.tables.schema import Schema


def build_problem(
    mu: Points | Measure,
    nu: Points | Measure,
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
    """The SDP of Vacher et al. (2021) between μ and ν, with no alignment and no rescaling.

    The keywords from `ridge` on depart from the paper, and all but `rank_tol` are off by default.

    Args:
        mu, nu: (n, d) and (m, d) points, or any `Measure`: `Samples`, a distribution with exact
            integrals, or a `Density`. DataFrames are matched by column name.
        fill: the pairs, as two (ℓ, d) arrays, a fill design, or a number of Sobol pairs.
        kernel: the potentials' kernel, or a pair for X and Y.
        joint_kernel: the kernel on X×Y; `kernel` by default.
        lambda1, lambda2: the weights of tr B and of ‖u‖² + ‖v‖².
        ridge: ρ, which adds ρ‖γ‖²/2 to the dual and so softens the primal's equalities.
        max_rank: a cap on r, the side of B, with the x − y features counted.
        rank_tol: the pivot at which the joint kernel's Cholesky factor is cut.
        nystrom: span each potential by the kernel at this many points where its side lies.
        polynomial_degree: add the monomials up to this degree (0, 1 or 2) to the potentials.
        difference_features: add x − y to Φ, which makes u = v = 0 feasible at any rank.
        seed: seeds the fill design and the Nyström landmarks.
        cost: the ground cost: ½‖x − y‖², a `Mahalanobis`, a `ConvexCost` or your own `Cost`.

    Returns:
        The problem, for `solve`, the models, `compare` and `write_sdpa`. Its solutions know the
        names of the columns.

    Raises:
        InputError: the points or a setting cannot be used.
        ProblemTooLargeError: its arrays would not fit in the free memory.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(
        ...     x, x**2, fill=15, kernel=sosot.Gaussian(0.3), lambda1=0.01, lambda2=0.05
        ... )
        >>> problem.kind, problem.n_fill
        ('dense', 15)
    """
    mu = as_measure(mu, "mu")
    nu = match_columns(mu, as_measure(nu, "nu"), ("mu", "nu"))
    schema = Schema(mu.dimension, mu.columns or nu.columns)
    if isinstance(fill, tuple | list) and len(fill) == 2:
        fill = _pairs(schema, *fill)
    problem = assemble(
        mu,
        nu,
        fill,
        kernel,
        joint_kernel,
        lambda1=lambda1,
        lambda2=lambda2,
        ridge=ridge,
        max_rank=max_rank,
        rank_tol=rank_tol,
        nystrom=nystrom,
        polynomial_degree=polynomial_degree,
        difference_features=difference_features,
        seed=seed,
        cost=cost,
    )
    return with_schema(problem, schema)


def refill(problem: Problem, fill_x: Points, fill_y: Points) -> Problem:
    """Move a Nyström problem to other pairs.

    It reuses the potentials' factors and the embeddings, so its time does not depend on the number
    of samples.

    Args:
        problem: from `build_problem` with `nystrom`.
        fill_x, fill_y: (ℓ, d) the new pairs.

    Returns:
        A new problem with the same settings.

    Raises:
        InputError: the problem was built without `nystrom`, or the pairs do not have its columns.
    """
    if not isinstance(problem, Problem) or problem.nystrom is None:
        raise InputError(
            "refill needs a problem built with nystrom: exact potentials depend on the pairs. "
            "Call build_problem again."
        )
    return reassemble(problem, *_pairs(schema_of(problem), fill_x, fill_y))


def _pairs(schema: Schema, x: Points, y: Points) -> tuple[Array, Array]:
    """Two (ℓ, d) arrays in the schema's order of columns."""
    x, y = (
        as_points(side, name)[:, column_order(column_names(side), schema.columns, name, "the data")]
        for side, name in ((x, "fill_x"), (y, "fill_y"))
    )
    return checked_pairs((x, y), schema.dimension)

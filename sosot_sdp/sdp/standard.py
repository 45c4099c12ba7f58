"""An SDP in SDPA's standard form: min cᵀx subject to Σᵢ xᵢFᵢ − F₀ ⪰ 0, with a multiplier Y.

The dense SDP becomes its dual, in x = (γ, t), and the other problems their negated primal, in
x = (θ, v, t) or (θ, t): each is the side with few variables. The form has no quadratic term, so t
bounds that, through a block of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from sosot_sdp._support import dense
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.linear import LinearProblem
from sosot_sdp.sdp.program import Program, require_program

# An inverse is written in place of a factor up to this condition number of the factor.
_LARGEST_CONDITION = 1e5


class Entries(NamedTuple):
    """Entries of the Fᵢ, in their upper triangles, as arrays that broadcast together.

    `matrix` is the i of Fᵢ, and the other indices count from 0.
    """

    matrix: Any
    block: Any
    row: Any
    column: Any
    value: Any


class StandardForm(ABC):
    """`costs` is c, and `sides` has the side of each block, negated for a diagonal one."""

    description: str
    costs: Array
    sides: list[int]

    @abstractmethod
    def entries(self) -> Iterator[Entries]: ...

    @abstractmethod
    def point(self, x: Array, Y: list[Array]) -> Point:
        """The problem's own point, from x and the blocks of Y. A diagonal one is a vector."""


def standard_form(problem: Program) -> StandardForm:
    if isinstance(require_program(problem), BlockProblem):
        assert isinstance(problem, BlockProblem)
        return _BlockForm(problem)
    if isinstance(problem, DenseProblem):
        return _DenseForm(problem)
    if isinstance(problem, LinearProblem):
        return _LinearForm(problem)
    raise InputError("SDPA's format cannot hold every added constraint. Give problem.base.")


def is_compact(problem: DenseProblem) -> bool:
    """Whether its form has O(ℓ²) entries, in place of O(ℓr²)."""
    return _inverse(problem.phi) is not None


class _Epigraph:
    """‖Ax − b‖² + constant ≤ t, as one block whose x are the first variables and t the last.

    With A of full rank the block is [[(AᵀA)⁻¹, x − x₀], [·, t − least]], in which each variable has
    one entry. Otherwise it is [[I, Ax − b], [·, t − constant]].
    """

    def __init__(self, A: Array, b: Array, constant: float = 0.0) -> None:
        count = A.shape[1]
        triangle = np.asarray(np.linalg.qr(np.column_stack([A, b]), mode="r"))
        factor, image = triangle[:count, :count], triangle[:count, count]
        self.constant = constant + float(np.sum(triangle[count:, count] ** 2))
        self.side = len(factor) + 1
        inverse = _inverse(factor)
        if inverse is None:
            self.corner, self.A, self.b = np.eye(len(factor)), factor, image
        else:  # scaled to a unit diagonal, as solvers start from a multiple of I
            scales = 1 / np.linalg.norm(inverse, axis=1)
            inverse *= scales[:, None]
            self.corner, self.A, self.b = inverse @ inverse.T, np.diag(scales), inverse @ image

    def entries(self, block: int, variables: int) -> Iterator[Entries]:
        last = self.side - 1
        yield _triangle(0, block, -self.corner)
        yield Entries(0, block, np.arange(self.side), last, np.r_[self.b, self.constant])
        yield Entries(
            1 + np.arange(self.A.shape[1])[:, None], block, np.arange(last), last, self.A.T
        )
        yield Entries(variables, block, last, last, 1.0)


class _DenseForm(StandardForm):
    """If Φ is square and well conditioned, S ⪰ 0 is written as diag(γ) + λ₁K⁻¹ ⪰ 0."""

    description = "the dual SDP, in x = (gamma, t)"

    def __init__(self, problem: DenseProblem) -> None:
        self.problem, inverse = problem, _inverse(problem.phi)
        self.is_compact = inverse is not None
        basis = np.eye(problem.rank) if inverse is None else inverse
        features = np.eye(problem.rank) if self.is_compact else problem.phi
        # S has a unit diagonal at uniform γ, as solvers start from a multiple of I.
        diagonal = problem.lambda1 * np.sum(basis**2, axis=1) + np.mean(features**2, axis=1)
        self.basis, self.features = (m / np.sqrt(diagonal[:, None]) for m in (basis, features))
        root = 2 * np.sqrt(problem.lambda2)
        ridge = np.sqrt(problem.ridge / 2) * np.eye(
            problem.n_fill if problem.ridge else 0, problem.n_fill
        )
        A, b = np.vstack([problem.psi / root, ridge]), np.pad(problem.omega / root, (0, len(ridge)))
        self.epigraph = _Epigraph(A, b)
        self.costs, self.sides = np.r_[problem.costs, 1.0], [problem.rank, self.epigraph.side]

    def entries(self) -> Iterator[Entries]:
        problem, pairs = self.problem, np.arange(self.problem.n_fill)
        yield _triangle(0, 0, -problem.lambda1 * dense.gram(self.basis.T))
        if self.is_compact:
            yield Entries(pairs + 1, 0, pairs, pairs, self.features.diagonal() ** 2)
        else:
            for j, features in enumerate(self.features.T):
                yield _triangle(j + 1, 0, np.outer(features, features))
        yield from self.epigraph.entries(1, len(self.costs))

    def point(self, x: Array, Y: list[Array]) -> Point:
        return Point.of(self.problem, x[:-1], self.basis.T @ Y[0] @ self.basis)


class _BlockForm(StandardForm):
    description = "the block SDP's negated primal, in x = (theta, v, t)"

    def __init__(self, problem: BlockProblem) -> None:
        self.problem, zero = problem, np.zeros(len(problem.omega))
        at_zero = problem.primal_value(zero, np.zeros(problem.n_fill))
        self.epigraph = _Epigraph(problem.quadratic_factor.T / np.sqrt(2), zero, -at_zero)
        self.costs = np.r_[-problem.objective_slope(zero), -problem.weights, 1.0]
        checked = problem.n_blocks - problem.n_fill
        self.sides = [problem.rank] * problem.n_fill + [problem.rank - 1] * checked
        self.sides.append(self.epigraph.side)

    def entries(self) -> Iterator[Entries]:
        problem, size = self.problem, len(self.problem.omega)
        pairs, blocks = np.arange(problem.n_fill), np.arange(problem.n_blocks)[:, None]
        # A checked point's block has no first row.
        shift, (i, j) = blocks < problem.n_fill, np.triu_indices(problem.rank - 1)
        yield Entries(0, pairs[:, None], 0, np.arange(problem.rank), -problem.at_zero[pairs, 0])
        yield Entries(0, blocks, i + shift, j + shift, -problem.at_zero[:, i + 1, j + 1])
        for k in range(size):
            row = np.column_stack([2 * problem.values[:, k], problem.gradients[..., k]])
            yield Entries(k + 1, pairs[:, None], 0, np.arange(problem.rank), -row)
            yield Entries(k + 1, blocks, i + shift, j + shift, -problem.hessians[..., k])
        yield Entries(size + 1 + pairs, pairs, 0, 0, -2.0)
        yield from self.epigraph.entries(problem.n_blocks, len(self.costs))

    def point(self, x: Array, Y: list[Array]) -> Point:
        problem = self.problem
        theta, v = np.split(x[:-1], [len(problem.omega)])
        gamma = np.zeros(problem.shapes.gamma)
        for moments, block in zip(gamma, Y[:-1], strict=True):
            moments[-len(block) :, -len(block) :] = 2 * block  # the Lagrangian has ½⟨γ, B⟩
        return Point.of(problem, gamma, problem.blocks(theta, v), theta)


class _LinearForm(StandardForm):
    description = "the linear program's negated primal, in x = (theta, t)"

    def __init__(self, problem: LinearProblem) -> None:
        self.problem, size = problem, len(problem.omega)
        self.epigraph = _Epigraph(np.sqrt(problem.lambda2) * np.eye(size), np.zeros(size))
        # DSDP's solution file is whole only if the diagonal block comes last.
        self.costs, self.sides = np.r_[-problem.omega, 1.0], [self.epigraph.side, -problem.n_fill]

    def entries(self) -> Iterator[Entries]:
        points, psi = np.arange(self.problem.n_fill), sparse.coo_array(self.problem.psi)
        yield from self.epigraph.entries(0, len(self.costs))
        yield Entries(0, 1, points, points, -self.problem.costs)
        yield Entries(psi.row + 1, 1, psi.col, psi.col, -psi.data)

    def point(self, x: Array, Y: list[Array]) -> Point:
        return Point.of(self.problem, Y[1], self.problem.constraint_values(x[:-1]), x[:-1])


def _inverse(matrix: Array) -> Array | None:
    """None unless the matrix is square and well conditioned."""
    if matrix.shape[0] != matrix.shape[1]:
        return None
    rotation, triangle = np.linalg.qr(matrix)
    if not lapack.dtrcon(triangle)[0] * _LARGEST_CONDITION >= 1:
        return None
    return solve_triangular(triangle, rotation.T)


def _triangle(matrix: int, block: int, values: Array) -> Entries:
    rows, columns = np.triu_indices(len(values))
    return Entries(matrix, block, rows, columns, values[rows, columns])

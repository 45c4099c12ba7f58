"""Dense linear algebra for the solvers, all of it through SciPy's BLAS.

NumPy's and SciPy's wheels each carry a BLAS with its own threads. Alternating between the two
leaves one pool spinning on the cores that the other needs, so the solvers use only these.
The square-matrix routines also work in single precision.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, blas, eigh, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array

_TILE = 48  # rows: a multiple of what any BLAS takes at a time
_ABOVE = np.asfortranarray(~np.tri(128, dtype=bool))
_LANCZOS_SIDE = 400  # from here on a factor and a few solves cost less than a reduction


def _blas(name: str, like: Array) -> Any:
    return getattr(blas, ("s" if like.dtype == np.float32 else "d") + name)


def _lapack(name: str, like: Array) -> Any:
    return getattr(lapack, ("s" if like.dtype == np.float32 else "d") + name)


def matvec(matrix: Array, vector: Array) -> Array:
    if matrix.flags.f_contiguous:
        return _blas("gemv", matrix)(1.0, matrix, vector)
    return _blas("gemv", matrix)(1.0, matrix.T, vector, trans=1)


def symmetric_matvec(matrix: Array, vector: Array) -> Array:
    """`matvec`, reading only one triangle."""
    ordered = matrix if matrix.flags.f_contiguous else matrix.T
    return _blas("symv", matrix)(1.0, ordered, vector, lower=1)


def symmetric_product(alpha: float, a: Array, b: Array, beta: float, c: Array) -> Array:
    """α(abᵀ + baᵀ)/2 + βc."""
    return mirror_lower(_blas("syr2k", a)(alpha / 2, a, b, beta=beta, c=c, lower=1))


def matmul(a: Array, b: Array) -> Array:
    """a @ b, Fortran-ordered, without copying either operand."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    return blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )


def inner(a: Array, b: Array) -> float:
    """Σ aᵢbᵢ for two vectors, or for two matrices of which one is symmetric."""
    return float(_blas("dot", a)(a.ravel("K"), b.ravel("K")))


def column_dots(a: Array, b: Array) -> Array:
    """diag(aᵀb)."""
    return np.einsum("ij,ij->j", a, b)


def quadratic_forms(matrix: Array, columns: Array) -> Array:
    """diag(columnsᵀ matrix columns), from one triangle of a symmetric matrix."""
    lower = column_dots(
        columns, times_lower(matrix if matrix.flags.f_contiguous else matrix.T, columns)
    )
    return 2 * lower - np.einsum("ij,ij,i->j", columns, columns, matrix.diagonal())


def lower_gram(a: Array) -> Array:
    """The lower triangle of aᵀa; the rest is 0."""
    if a.flags.f_contiguous:
        return blas.dsyrk(1.0, a, trans=1, lower=1)
    return blas.dsyrk(1.0, a.T, lower=1)


def gram(a: Array) -> Array:
    """aᵀa."""
    return mirror_lower(lower_gram(a))


def weighted_outer(a: Array, weights: Array) -> Array:
    """a diag(weights) aᵀ: a symmetric update for each sign, at half the cost of a product."""
    result = np.zeros((len(a), len(a)), order="F")
    for sign, chosen in ((1.0, weights >= 0), (-1.0, ~(weights >= 0))):
        if chosen.any():
            scaled = a.T[chosen].T
            scaled *= np.sqrt(np.abs(weights[chosen]))
            result = blas.dsyrk(sign, scaled, beta=1.0, c=result, lower=1, overwrite_c=True)
    return mirror_lower(result)


def mirror_lower(matrix: Array) -> Array:
    """Copy the lower triangle onto the upper one, in place and a cache-sized tile at a time."""
    for start in range(0, len(matrix), side := len(_ABOVE)):
        tile, after = slice(start, start + side), slice(start + side, None)
        matrix[tile, after] = matrix[after, tile].T
        corner = matrix[tile, tile]
        np.copyto(corner, corner.T, where=_ABOVE[: len(corner), : len(corner)])
    return matrix


def add_diagonal(matrix: Array, values: Array | float) -> Array:
    """Add to the diagonal, in place."""
    np.einsum("ii->i", matrix)[...] += values
    return matrix


def cholesky(matrix: Array, *, overwrite: bool = False) -> Array:
    """The lower factor, read from the lower triangle. Raises LinAlgError if there is none."""
    factor, info = _lapack("potrf", matrix)(matrix, lower=1, overwrite_a=overwrite)
    if info or not np.isfinite(factor[-1, -1]):
        raise LinAlgError("the matrix is not positive definite")
    return factor


def cholesky_solve(factor: Array, vector: Array) -> Array:
    return solve_vector(factor, solve_vector(factor, vector), transposed=True)


def solve_vector(factor: Array, vector: Array, *, transposed: bool = False) -> Array:
    """L⁻¹ vector, or L⁻ᵀ vector."""
    return _blas("trsv", factor)(factor, vector, lower=1, trans=transposed)


def cholesky_inverse(factor: Array) -> Array:
    """(LLᵀ)⁻¹."""
    return mirror_lower(_lapack("potri", factor)(factor, lower=1)[0])


def solve_lower(factor: Array, matrix: Array) -> Array:
    """L⁻¹ matrix."""
    return blas.dtrsm(1.0, factor, matrix, lower=1)


def least_eigenvalue(matrix: Array) -> float:
    """If a large matrix is positive definite, from the largest of its inverse: a third the work."""
    if len(matrix) >= _LANCZOS_SIDE:
        with suppress(LinAlgError, ArpackError):
            solve = partial(cholesky_solve, cholesky(matrix))
            inverse = LinearOperator(matrix.shape, solve, dtype=np.float64)
            start = np.random.default_rng(0).standard_normal(len(matrix))
            return float(1 / eigsh(inverse, 1, v0=start, ncv=12, maxiter=10, tol=1e-4)[0][0])
    return float(eigh(matrix, eigvals_only=True, subset_by_index=(0, 0), check_finite=False)[0])


def times_lower(factor: Array, matrix: Array) -> Array:
    """L matrix."""
    return blas.dtrmm(1.0, factor, matrix, lower=1)


def congruence(factor: Array, matrix: Array) -> Array:
    """The lower triangle of Lᵀ matrix L, for a symmetric matrix."""
    return lapack.dsygst(matrix, factor, itype=2, lower=1)[0]


def pivoted_cholesky(
    gram: Array, cut: float, max_rank: int | None = None
) -> tuple[Array, np.ndarray]:
    """An (r, n) factor R with RᵀR ≈ gram, and its (r,) pivots. Overwrites `gram`.

    It stops once no diagonal entry of the remainder is above `cut`. R[:, pivots] is upper
    triangular.
    """
    packed, order, rank, _ = lapack.dpstrf(gram.T, tol=cut, overwrite_a=True)
    rank = rank if max_rank is None else min(rank, max_rank)
    factor = np.empty((rank, len(gram)), order="F")
    for block in row_blocks(len(gram), rank):
        factor[:, order[block] - 1] = np.triu(packed[:rank, block], -block.start)
    return factor, order[:rank] - 1


def apply_rows(matrix: Array, points: Array) -> Array:
    """`points @ matrix.T`, rounded so that a row's result does not depend on the other rows."""
    if min(matrix.shape) <= _TILE // 2:
        return np.einsum("ij,kj->ik", np.ascontiguousarray(points), matrix)
    # BLAS is far quicker on a large matrix, and in whole tiles it rounds every row alike.
    tiles = np.pad(points, ((0, -len(points) % _TILE), (0, 0))).reshape(-1, _TILE, matrix.shape[1])
    return (tiles @ matrix.T).reshape(-1, len(matrix))[: len(points)]


def inverse_triangles(factors: Array) -> Array:
    """The inverses of (n, d, d) lower triangles, at once: faster than a LAPACK call for each."""
    inverses = np.zeros(factors.shape)
    for k in range(factors.shape[1]):
        inverses[:, k, :k] = -np.einsum("nj,njc->nc", factors[:, k, :k], inverses[:, :k, :k])
        inverses[:, k, k] = 1
        inverses[:, k] /= factors[:, k, k, None]
    return inverses

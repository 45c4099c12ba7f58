"""The dual SDP in SDPA sparse format: min cᵀx subject to Σᵢ xᵢFᵢ − F₀ ⪰ 0.

The format has no quadratic term. With F(γ) = cᵀγ + ‖Aγ − b‖², the variables are x = (γ, t), the
objective is cᵀγ + t, and the blocks are

    Φ diag(γ) Φᵀ + λ₁I ⪰ 0   and   [[I, Aγ − b], [(Aγ − b)ᵀ, t]] ⪰ 0.
"""

from collections.abc import Iterator

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike
from sosot_sdp.files.writing import replacing
from sosot_sdp.sdp.problem import Problem

_SIGNATURE = "* sosot_sdp"


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write a `.dat-s` file whose optimum is `dual_value`, and whose first ℓ variables are γ."""
    if not isinstance(problem, Problem):
        raise InputError(f"Give a problem from build_problem, not a {type(problem).__name__}.")
    factor = _quadratic_factor(problem)
    side = len(factor) + 1
    with replacing(path, _SIGNATURE) as stream:
        stream.write(f"{_SIGNATURE}: the dual SDP, in x = (gamma, t)\n")
        stream.write(f"{problem.n_fill + 1}\n2\n{problem.rank} {side}\n")
        stream.write(" ".join(map(repr, [*problem.costs.tolist(), 1.0])) + "\n")
        stream.writelines(_entries(0, 1, -problem.lambda1 * np.eye(problem.rank)))
        stream.writelines(_entries(0, 2, -np.eye(side - 1)))
        stream.writelines(_entries(0, 2, factor[:, -1:], first_column=side))
        for j, features in enumerate(problem.phi.T):
            stream.writelines(_entries(j + 1, 1, np.triu(np.outer(features, features))))
            stream.writelines(_entries(j + 1, 2, factor[:, [j]], first_column=side))
        stream.write(f"{problem.n_fill + 1} 2 {side} {side} 1.0\n")


def _quadratic_factor(problem: Problem) -> Array:
    """[A b], cut to at most ℓ + 1 rows by a QR factorisation, which keeps ‖Aγ − b‖."""
    fit = np.column_stack([problem.psi, problem.omega]) / (2 * np.sqrt(problem.lambda2))
    if problem.ridge:
        ridge = np.sqrt(problem.ridge / 2) * np.eye(problem.n_fill, problem.n_fill + 1)
        fit = np.vstack([fit, ridge])
    return np.asarray(np.linalg.qr(fit, mode="r"))


def _entries(matrix: int, block: int, values: Array, first_column: int = 1) -> Iterator[str]:
    rows, columns = np.nonzero(values)
    for i, j, value in zip(
        rows.tolist(), columns.tolist(), values[rows, columns].tolist(), strict=True
    ):
        yield f"{matrix} {block} {i + 1} {j + first_column} {value!r}\n"

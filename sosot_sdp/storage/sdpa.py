"""An SDP in SDPA sparse format: min cᵀx subject to Σᵢ xᵢFᵢ − F₀ ⪰ 0.

The format has no quadratic term, so a last variable t bounds ‖Ax − b‖² through the block
[[I, Ax − b], [(Ax − b)ᵀ, t]] ⪰ 0. The dense SDP is written as its dual, in x = (γ, t), and the
block SDP as its negated primal, in x = (θ, v, t): each is the form with few variables.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike
from sosot_sdp.files.atomic import replacing
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program, require_program

_SIGNATURE = "* sosot_sdp"


def write_sdpa(problem: Program, path: PathLike) -> None:
    """Write a `.dat-s` file. Its optimum is `dual_value` for the dense SDP, with γ as its first
    variables, and minus that for the block SDP, with θ first.
    """
    if isinstance(require_program(problem), Problem):
        _write_dense(cast(Problem, problem), path)
    elif isinstance(problem, BlockProblem):
        _write_blocks(problem, path)
    else:
        raise InputError("SDPA's format cannot hold every added constraint. Give problem.base.")


def _write_blocks(problem: BlockProblem, path: PathLike) -> None:
    size, count, zero = len(problem.omega), problem.n_fill, np.zeros(len(problem.omega))
    last, side, constants = problem.n_blocks + 1, size + 1, problem.at_zero
    costs = np.r_[-problem.objective_slope(zero), -problem.weights, 1.0]

    def entries(matrix: int, blocks: Array) -> Iterator[str]:
        for j, block in enumerate(np.triu(blocks)):
            yield from _entries(matrix, j + 1, block if j < count else block[1:, 1:])

    with replacing(path, _SIGNATURE) as stream:
        stream.write(f"{_SIGNATURE}: the block SDP's negated primal, in x = (theta, v, t)\n")
        sides = [problem.rank] * count + [problem.rank - 1] * (problem.n_blocks - count) + [side]
        stream.write(f"{len(costs)}\n{last}\n{' '.join(map(str, sides))}\n")
        stream.write(" ".join(map(repr, costs.tolist())) + "\n")
        stream.writelines(entries(0, -constants))
        # The objective's constant goes into t.
        corner = -problem.primal_value(zero, np.zeros(count))
        stream.writelines(_entries(0, last, np.diag(np.r_[-np.ones(size), corner])))
        for k, direction in enumerate(np.eye(size)):
            stream.writelines(
                entries(k + 1, problem.blocks(direction, np.zeros(count)) - constants)
            )
            column = problem.quadratic_factor[k][:, None] / np.sqrt(2)
            stream.writelines(_entries(k + 1, last, column, first_column=side))
        stream.writelines(f"{size + j + 1} {j + 1} 1 1 -2.0\n" for j in range(count))
        stream.write(f"{len(costs)} {last} {side} {side} 1.0\n")


def _write_dense(problem: Problem, path: PathLike) -> None:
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

"""The potentials, the maps and their Jacobians as affine functions of θ."""

from dataclasses import replace

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.program import Program


def affine_form(
    problem: Program, side: int, points: Array, order: int, *, symmetric: bool = False
) -> tuple[Array, Array]:
    """(a, A) with a + Aθ that side's potential (n,), map (n, d) or Jacobian (n, d, d).

    The points and the result are not aligned. A `symmetric` Jacobian is that in coordinates where
    the cost is ½‖x − y‖².
    """
    zero = problem.dual_potentials(np.zeros(problem.shapes.theta))
    zero = replace(zero, aligned=(Potential.zero(problem.dimension),) * 2)
    alignment = zero.alignment
    constant, table = problem.expansion(side, alignment.align(side, points), order)
    if order == 0:
        gaussian = alignment.gaussian_potential(side, points)
        return gaussian + alignment.scale**2 * constant, alignment.scale**2 * table
    inverse = zero.ground_cost.inverse_hessian(problem.dimension)
    if inverse is None:
        raise InputError(
            "The map is an affine expression only for a quadratic cost. Constrain u or v instead."
        )
    span, root = alignment.spans[side], alignment.roots[side]
    outward = -root @ inverse @ span @ span.T
    if order == 1:
        outward *= alignment.scale
        return zero.move(side, points) + constant @ outward.T, outward @ table
    inward = forward = root
    if symmetric:
        values, vectors = np.linalg.eigh(inverse)
        back = (vectors * np.sqrt(values)) @ vectors.T
        inward, (forward, outward) = inward @ back, np.linalg.solve(back, [forward, outward])
    return (
        forward @ inward + outward @ constant @ inward,
        np.einsum("ab,nbcm,cd->nadm", outward, table, inward, optimize=True),
    )

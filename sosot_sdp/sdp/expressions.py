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

    The points and the result are not aligned, and the result has no covariates. A `symmetric`
    Jacobian is that in coordinates where the cost is ½‖x − y‖².
    """
    zero = problem.dual_potentials(np.zeros(problem.shapes.theta))
    zero = replace(zero, aligned=(Potential.zero(problem.dimension),) * 2)
    alignment = zero.alignment
    inverse = zero.ground_cost.inverse_hessian(dimension := len(alignment.roots[side]))
    if order and (inverse is None or not alignment.is_quadratic):
        raise InputError(
            "The map is an affine expression only for a quadratic cost. Constrain u or v instead."
        )
    constant, table = problem.expansion(side, alignment.align(side, points), order)
    units = alignment.scale * alignment.radii(points)
    if order == 0 or inverse is None:
        gaussian = alignment.gaussian_potential(side, points)
        return gaussian + units**2 * constant, units[:, None] ** 2 * table
    constant, table = (part[:, *[slice(dimension)] * order] for part in (constant, table))
    metric = np.eye(dimension) if alignment.metric is None else alignment.metric
    span, inward = alignment.spans[side], alignment.root(side, points)
    forward = np.linalg.inv(metric) @ inward.mT
    outward = -forward @ inverse @ span @ span.T
    if order == 1:
        outward = outward * units[:, None, None]
        start = zero.move(side, points)[:, :dimension]
        return start + np.einsum("nab,nb->na", outward, constant), outward @ table
    if symmetric:
        values, vectors = np.linalg.eigh(np.linalg.solve(metric, inverse))
        back = (vectors * np.sqrt(values)) @ vectors.T
        inward, (forward, outward) = inward @ back, np.linalg.solve(back, [forward, outward])
    changes = outward[..., None, :, :] @ np.moveaxis(table, -1, 1) @ inward[..., None, :, :]
    return forward @ inward + outward @ constant @ inward, np.moveaxis(changes, 1, -1)

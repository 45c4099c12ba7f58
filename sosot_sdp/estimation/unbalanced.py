"""The Gaussian part of an unbalanced problem: the best quadratic potentials, and their tilt.

The balanced Gaussian map is not that. But u + v ≤ c is unchanged by any alignment, and the soft
minimum of g + u′ is g's plus that of u′ under the weights that g tilts. So once the samples are
tilted by the best quadratic potentials g, what is left is an unbalanced problem in aligned units.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.folds import FLAT_VARIANCE, Aligned
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced, tilt

_STAGES, _STEPS = 6, 2000  # of tenfold falls in ρ; of L-BFGS in each, which needs dozens
_TOL = 0.01  # of the mass, by which the Gaussian part may miss its own marginals


def gaussian_part(sides: Sequence[Samples], unbalanced: Unbalanced) -> Alignment:
    """The alignment of the marginals that its own potentials give. Its `gaussian_cost` is F's."""
    balanced = Alignment.between(*sides)
    marginals = [
        side.reweighted(weights)
        for side, weights in zip(sides, _best_weights(sides, balanced, unbalanced.rho), strict=True)
    ]
    alignment = replace(Alignment.between(*marginals), unbalanced=unbalanced)
    objective, again = gaussian_tilt(sides, alignment)
    # Too few rows leave the moments, and so the potentials, undetermined.
    moved = max(
        np.abs(a.weights - b.weights).sum() if len(a) == len(b) else 2.0
        for a, b in zip(marginals, again, strict=True)
    )
    is_spent = any(
        kept.effective_size < min(2 * side.dimension + 2, side.effective_size / 2)
        for kept, side in zip(again, sides, strict=True)
    )
    if is_spent or moved > _TOL:
        whole = balanced.gaussian_cost
        raise InputError(
            f"unbalanced={unbalanced.rho:g} is too small for these data: nearly all of their mass "
            "would be dropped. It is in the cost's units, and mass moves only where that costs "
            f"less than a few times as much. Here moving it all costs at least {whole:.3g}; try "
            f"{max(whole, 10 * unbalanced.rho):.1g}."
        )
    return replace(
        alignment, gaussian_cost=max(0.0, objective), independent_cost=balanced.independent_cost
    )


def gaussian_excess(data: Aligned) -> float:
    """What the Gaussian part gains by fitting the noise of the rows that it tilted.

    Along principal axes of variances s, a mean has the curvature 1 + 2s/ρ, and a second moment
    sᵢ + sⱼ + 2sᵢsⱼ/ρ. Each gains half its sampling variance over that, as for normal data.
    """
    sides, alignment = data.sides, data.alignment
    s = np.maximum(np.linalg.eigvalsh(sides[0].moments()[1]), FLAT_VARIANCE)
    products, rho = np.outer(s, s), alignment.rho
    moments = products / (np.add.outer(s, s) + 2 * products / rho)
    gains = np.sum(s / (1 + 2 * s / rho)) + (moments.sum() + np.trace(moments)) / 2
    return float(alignment.scale**2 * gains * sum(1 / side.effective_size for side in sides) / 2)


def gaussian_tilt(sides: Sequence[Samples], alignment: Alignment) -> tuple[float, list[Samples]]:
    """F of the alignment's own potentials, and the samples as those tilt them."""
    rho = alignment.rho * alignment.scale**2
    (first, a), (second, b) = (
        tilt(side.weights, alignment.gaussian_potential(k, side.points), rho)
        for k, side in enumerate(sides)
    )
    return first + second, [sides[0].reweighted(a), sides[1].reweighted(b)]


def _best_weights(sides: Sequence[Samples], start: Alignment, rho: float) -> list[Array]:
    """By L-BFGS over φ = ½‖Lᵀz‖² + bᵀz, in the coordinates of `start`, as ρ falls to its value."""
    z, w = (start.align(k, side.points) for k, side in enumerate(sides))
    dimension, unit = z.shape[1], start.scale**2
    bases = [
        start.gaussian_potential(k, side.points) / unit + np.sum(points**2, axis=1) / 2
        for k, (side, points) in enumerate(zip(sides, (z, w), strict=True))
    ]
    weights: list[Array] = []

    def loss(parameters: Array, rho: float) -> tuple[float, Array]:
        root, linear = parameters[dimension:].reshape(dimension, -1), parameters[:dimension]
        inverse = np.linalg.inv(root)
        along, across = z @ root, (w - linear) @ inverse.T
        u = bases[0] - np.sum(along**2, axis=1) / 2 - z @ linear
        v = bases[1] - np.sum(across**2, axis=1) / 2
        (first, a), (second, b) = tilt(sides[0].weights, u, rho), tilt(sides[1].weights, v, rho)
        weights[:] = a, b
        in_root = (z.T * a) @ along - inverse.T @ (across.T * b) @ across
        return -first - second, np.r_[a @ z - b @ across @ inverse, in_root.ravel()]

    parameters = np.r_[np.zeros(dimension), np.eye(dimension).ravel()]
    stages = int(np.clip(np.log10(start.independent_cost / rho + 1), 0, _STAGES))
    options = {"maxiter": _STEPS, "ftol": 1e-15, "gtol": 1e-9, "maxcor": 30}
    for each in rho / unit * 10.0 ** np.arange(stages, -1, -1):
        parameters = minimize(loss, parameters, (each,), "L-BFGS-B", True, options=options).x
    loss(parameters, rho / unit)
    return weights

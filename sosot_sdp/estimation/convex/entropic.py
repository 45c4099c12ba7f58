"""Learn entropic potentials by Sinkhorn's algorithm, onto points that stand for the target."""

import numpy as np

from sosot_sdp.estimation import constants
from sosot_sdp.geometry.entropic import quantised, sinkhorn
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.features import EntropicPotential


def learn_entropic(
    mu: Samples, nu: Samples, centres: int, rng: np.random.Generator, rho: float = np.inf
) -> list[Convex]:
    """One φ for each of `EPSILONS`. Each solve starts from the last one's potential."""
    variance = float(np.trace(mu.moments()[1] + nu.moments()[1])) / 2
    mu, nu = quantised(mu, constants.SOURCE_CENTRES * centres, rng), quantised(nu, centres, rng)
    offsets, found = -np.sum(nu.points**2, axis=1) / 2, []
    for share in (constants.FIRST_EPSILON, *constants.EPSILONS):
        offsets = sinkhorn(mu, nu, offsets, share * variance, rho).offsets
        term = EntropicPotential(nu.points, offsets, share * variance, np.ones(1))
        found.append(Convex.of_terms(mu.dimension, term))
    return found[1:]

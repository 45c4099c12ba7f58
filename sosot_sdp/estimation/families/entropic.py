"""Potentials of entropic transport onto the target's centres, for jumps and thin supports."""

import numpy as np

from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.geometry.cells import quantised
from sosot_sdp.geometry.entropic import sinkhorn
from sosot_sdp.potentials.features import EntropicPotential
from sosot_sdp.potentials.space import Span

# ε ÷ the total variance, from blurred to the centres' spacing. The first only starts the others.
# In more dimensions the centres lie so far apart that the smaller ones are alike.
_EPSILONS, _FEWER_EPSILONS, _DIMENSION = (0.08, 0.02, 0.005, 0.00125), (0.08, 0.012, 0.0018), 3
_CENTRES = 1000  # of the target at most, at effort 1: mapping a point costs an exponential for each
_SOURCE_CENTRES = 5  # times as many: they cost nothing after the fit


class Entropic(Family):
    name = "entropic"
    is_learned = True

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        mu, nu, rng = training.mu, training.nu, training.rng
        variance = float(np.trace(mu.moments()[1] + nu.moments()[1])) / 2
        count = max(30, round(min(_CENTRES, 10 * len(nu) ** 0.5) * training.effort**0.5))
        mu, nu = quantised(mu, _SOURCE_CENTRES * count, rng, fewest=1), quantised(nu, count, rng)
        offsets, spans = -np.sum(nu.points**2, axis=1) / 2, []
        for epsilon in variance * np.array(
            _EPSILONS if len(training.axes) <= _DIMENSION else _FEWER_EPSILONS
        ):
            offsets = sinkhorn(mu, nu, offsets, float(epsilon), training.rho).offsets
            potential = EntropicPotential(nu.points, offsets, float(epsilon), np.ones(1))
            spans.append(Span.convex(potential))
        return spans[1:]

"""Potentials of entropic transport onto the target's centres, for jumps and thin supports.

Where a map jumps, the samples place the jump only roughly, and a sharp one in the wrong place costs
most. So each feature is a mean over resampled masses, which blurs a jump as far as it is in doubt.
"""

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.geometry.cells import quantised
from sosot_sdp.geometry.entropic import sinkhorn
from sosot_sdp.potentials.features import EntropicPotential
from sosot_sdp.potentials.space import Span

# ε ÷ the total variance, times √n. The first only starts the others, and a smaller one than the
# last would be lost in the resampling.
_EPSILONS = (3.0, 1.0, 0.3)
_CENTRES = 1000  # of the target at most, at effort 1: mapping a point costs an exponential for each
_SOURCE_CENTRES, _MOST_SOURCE_CENTRES = 5, 3000  # times as many: they cost nothing after the fit
_RESAMPLES = 16
# In ε, of an offset from their mean. The resamples share exponentials, which are clipped.
_MOST_SWING = 15.0


class Entropic(Family):
    name = "entropic"
    is_learned = True

    @classmethod
    def propose(cls, training: Training) -> list[Span]:
        mu, nu, rng = training.mu, training.nu, training.rng
        variance = float(np.trace(mu.moments()[1] + nu.moments()[1])) / 2
        count = max(30, round(min(_CENTRES, 10 * len(nu) ** 0.5) * training.effort**0.5))
        sources = min(_SOURCE_CENTRES * count, round(_MOST_SOURCE_CENTRES * training.effort**0.5))
        sizes = mu.effective_size, nu.effective_size
        mu, nu = quantised(mu, sources, rng, fewest=1), quantised(nu, count, rng)
        masses = _resampled(mu.weights, sizes[0], rng), _resampled(nu.weights, sizes[1], rng)
        offsets, spans = np.tile(-np.sum(nu.points**2, axis=1) / 2, (_RESAMPLES, 1)), []
        for epsilon in variance * np.array(_EPSILONS) / training.size**0.5:
            offsets = sinkhorn(mu, nu, offsets, float(epsilon), training.rho, masses).offsets
            centre, swing = offsets.mean(axis=0), _MOST_SWING * epsilon
            held = offsets.clip(centre - swing, centre + swing)
            potential = EntropicPotential(nu.points, held, float(epsilon), np.ones(1))
            spans.append(Span.convex(potential))
        return spans[1:]


def _resampled(weights: Array, size: float, rng: np.random.Generator) -> Array:
    """(r, k) masses that other samples of that size might give the cells, in opposite pairs."""
    shifts = rng.standard_normal((_RESAMPLES // 2, len(weights)))
    shifts *= np.maximum(size * weights, 1) ** -0.5
    masses = weights * (1 + np.vstack([shifts, -shifts]).clip(-0.95, 0.95))
    return masses / masses.sum(axis=1, keepdims=True)

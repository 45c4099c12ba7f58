"""Entropic transport by Sinkhorn's algorithm."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples

_SINKHORN_STEPS, _SINKHORN_TOL = 150, 3e-4  # the misplaced mass is then far below sampling noise
LEAST_EXPONENT = -45.0  # below it, float32 products turn subnormal and slow


class EntropicPlans(NamedTuple):
    """Some plans between the same points, a row of each array for each.

    `offsets` are the g with which the softmax over j of (xᵀyⱼ + gⱼ)/ε gives each yⱼ its mass.
    """

    offsets: Array
    marginals: tuple[np.ndarray, np.ndarray]


def sinkhorn(
    mu: Samples,
    nu: Samples,
    offsets: Array,
    epsilon: float,
    rho: float,
    masses: tuple[Array, Array] | None = None,
) -> EntropicPlans:
    """From the (r, m) start `offsets`. ρ is infinite for balanced transport.

    The r plans share one kernel, and have the samples' weights or their own (r, n) and (r, m)
    `masses`.
    """
    first, second = masses or (mu.weights[None], nu.weights[None])
    x, a, b = (np.asarray(part, np.float32) for part in (mu.points, first, second))
    centre = offsets.mean(axis=0)
    kernel = x @ np.asarray(nu.points.T / epsilon, np.float32)
    kernel += np.asarray(centre / epsilon, np.float32)
    kernel -= (highest := kernel.max(axis=1))[:, None]
    top = kernel.max(axis=0)
    kernel -= top
    np.exp(kernel.clip(LEAST_EXPONENT, 0, out=kernel), out=kernel)
    logs = last = np.asarray((offsets - centre) / epsilon, np.float32)
    # The two potentials, where the scalings are 1.
    u = np.sum(mu.points**2, axis=1) / 2 - epsilon * highest
    v = np.sum(nu.points**2, axis=1) / 2 + centre - epsilon * (top + np.log(second))

    def tilted(weights: Array, values: Array) -> np.ndarray:
        return np.asarray(softmax(np.log(weights) - values / (rho + epsilon), axis=1), np.float32)

    streak = np.zeros((len(b), 1), np.float32)
    for _ in range(_SINKHORN_STEPS):
        # Nesterov's momentum, restarted when it overshoots: clusters make the plain method crawl.
        ahead = (logs + streak / (streak + 3) * (logs - last)).clip(
            LEAST_EXPONENT / 2, -LEAST_EXPONENT / 2
        )
        sums = np.exp(ahead) @ kernel.T
        if rho < np.inf:
            a = tilted(first, u - epsilon * np.log(sums))
        received = np.maximum((a / sums) @ kernel, 1e-30)
        if rho < np.inf:
            b = tilted(second, v + epsilon * np.log(second / received))
        last, logs = logs, np.log(np.maximum(b, 1e-20) / received)
        misses = b * (logs - ahead)
        streak = (streak + 1) * (np.sum(misses * (logs - last), axis=1, keepdims=True) > 0)
        if np.abs(misses).sum() < _SINKHORN_TOL * len(b) ** 1.5:  # their errors average out
            break
    return EntropicPlans(centre + epsilon * (logs.astype(float) - top), (a, b))

"""Entropic transport by Sinkhorn's algorithm."""

from typing import NamedTuple

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import tilt

_SINKHORN_STEPS, _SINKHORN_TOL = 150, 3e-4  # the misplaced mass is then far below sampling noise
LEAST_EXPONENT = -45.0  # below it, float32 products turn subnormal and slow


class EntropicPlan(NamedTuple):
    """`offsets` is the g with which the softmax over j of (xᵀyⱼ + gⱼ)/ε gives each yⱼ its mass."""

    offsets: Array
    marginals: tuple[np.ndarray, np.ndarray]


def sinkhorn(mu: Samples, nu: Samples, offsets: Array, epsilon: float, rho: float) -> EntropicPlan:
    """From the start `offsets`. ρ is infinite for balanced transport."""
    x, a, b = (np.asarray(part, np.float32) for part in (mu.points, mu.weights, nu.weights))
    kernel = x @ np.asarray(nu.points.T / epsilon, np.float32)
    kernel += np.asarray(offsets / epsilon, np.float32)
    kernel -= (highest := kernel.max(axis=1))[:, None]
    top = kernel.max(axis=0)
    kernel -= top
    np.exp(kernel.clip(LEAST_EXPONENT, 0, out=kernel), out=kernel)
    logs = last = np.zeros(len(b), np.float32)
    # The two potentials, where the scalings are 1.
    u = np.sum(mu.points**2, axis=1) / 2 - epsilon * highest
    v = np.sum(nu.points**2, axis=1) / 2 + offsets - epsilon * (top + np.log(nu.weights))
    streak = 0
    for _ in range(_SINKHORN_STEPS):
        # Nesterov's momentum, restarted when it overshoots: clusters make the plain method crawl.
        ahead = (logs + streak / (streak + 3) * (logs - last)).clip(
            LEAST_EXPONENT / 2, -LEAST_EXPONENT / 2
        )
        sums = kernel @ np.exp(ahead)
        if rho < np.inf:
            a = tilt(mu.weights, u - epsilon * np.log(sums), rho + epsilon)[1].astype(np.float32)
        received = np.maximum((a / sums) @ kernel, 1e-30)
        if rho < np.inf:
            matched = v + epsilon * np.log(nu.weights / received)
            b = tilt(nu.weights, matched, rho + epsilon)[1].astype(np.float32)
        last, logs = logs, np.log(np.maximum(b, 1e-20) / received)
        streak = streak + 1 if b @ ((logs - ahead) * (logs - last)) > 0 else 0
        if b @ np.abs(logs - ahead) < _SINKHORN_TOL:
            break
    return EntropicPlan(offsets + epsilon * (logs.astype(float) - top), (a, b))

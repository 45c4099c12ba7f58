"""Subsampling weighted points."""

import numpy as np

from sosot_sdp._support.validation import Array


def priority_sample(
    weights: Array, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """At most `count` indices, with new weights of the same total.

    Priority sampling (Duffield, Lund and Thorup, 2007) is unbiased and keeps the heavy points.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    priorities = weights / (1 - rng.random(len(weights)))
    threshold = np.partition(priorities, -count - 1)[-count - 1]
    kept = np.flatnonzero(priorities > threshold)
    raised = np.maximum(weights[kept], threshold)
    return kept, raised * (weights.sum() / raised.sum())


def systematic_sample(weights: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` indices in order, each as often as its weight asks, to within one. Σ weights = 1."""
    places = (rng.random() + np.arange(count)) / count
    return np.searchsorted(np.cumsum(weights)[:-1], places, side="right")

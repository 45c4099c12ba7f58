"""The barycentre, by the fixed-point iteration of Álvarez-Esteban et al. (2016).

Its points start as one sample's rows. A step moves each to the weighted mean of its images in all
the samples. One step is exact for two samples, and for any number of product laws.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, as_floats, as_weights
from sosot_sdp.analysis.composition import Pair
from sosot_sdp.analysis.fitting import Fitter
from sosot_sdp.estimation import Fit

_STEPS = 2  # a third would move the points by less than the maps' own error
_CHECKED_ROWS = 300
_UNSETTLED = 0.1  # of the mean cost: a further step that would gain this much is warned of


def checked_shares(weights: Any, names: Sequence[Hashable]) -> Array:
    """(k,) that sum to one, from None, a list, or a dict or Series by name."""
    if hasattr(weights, "keys"):
        if set(weights.keys()) != set(names):
            raise InputError(f"weights must have one number for each of {list(names)}.")
        weights = [weights[name] for name in names]
    if weights is not None and as_floats(weights, "weights").shape != (len(names),):
        raise InputError(f"weights (--shares) must be {len(names)} numbers, one for each sample.")
    return as_weights(weights, len(names), "weights")


def onto_barycentre(
    pairs: Mapping[Hashable, Pair], start: Hashable, shares: Array, fit: Fitter
) -> tuple[Array, dict[Hashable, Fit], list[str]]:
    """Its (n, d) points, each sample's fit onto it, and any warning.

    Each pair is a sample, and the rows of the sample `start` with the weights that match it.
    """
    points, share = pairs[start][1].points, dict(zip(pairs, shares, strict=True))
    used = [name for name in pairs if share[name]]
    steps = _STEPS if len(used) > 2 else 1
    fit.total = steps * len(used) - 1 + len(pairs)
    for step in range(steps):
        back = {n: (pairs[n][1].moved(points), pairs[n][0]) for n in used if step or n != start}
        fits = fit(f"barycentre, step {step + 1} of {steps}", back)
        points = points + sum(
            share[n] * (f.potentials.move(0, points) - points) for n, f in fits.items()
        )
    fits = fit(
        "fitting the maps", {n: (own, other.moved(points)) for n, (own, other) in pairs.items()}
    )

    some = pairs[start][1].moved(points).thinned(_CHECKED_ROWS, np.random.default_rng(0))
    move = sum(share[n] * fits[n].potentials.move(1, some.points) for n in used) - some.points
    squares = np.sum(fits[start].potentials.scaled(move) ** 2, axis=1)
    # No map is fitted to an extreme row, which has a warning of its own.
    gain = float(some.weights @ squares.clip(None, np.quantile(squares, 0.98))) / 2
    cost = sum(share[n] * fits[n].interval[1] for n in used)
    warning = (
        f"The barycentre has not settled: another step could lower its mean cost of {cost:.3g} by "
        f"{gain:.3g}. Try a higher effort, or more rows."
    )
    return points, fits, [warning] if gain > _UNSETTLED * cost + 1e-12 else []

"""Learn a sum of convex functions of one axis each, whose slopes follow the quantiles."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sliced import monotone_coupling
from sosot_sdp.potentials.convex import Convex
from sosot_sdp.potentials.features import SoftMaxima


def learn_additive(mu: Samples, nu: Samples, axes: Array, knots: int) -> Convex:
    """Along each of the orthonormal (d, d) `axes`, the 1-D map as a line plus rising sigmoids."""
    slopes, shifts, groups = [], [], []
    for axis in axes:
        i, j, masses = monotone_coupling(mu, nu, axis)
        x, y = (mu.points @ axis)[i], (nu.points @ axis)[j]
        slope, shift, steps = _fit_line(x, y, masses, knots)
        slopes.append(slope)
        shifts.append(shift)
        groups += [(axis / width, -at / width, height * width) for at, width, height in steps]
    terms: tuple[SoftMaxima, ...] = ()
    if groups:  # log(1 + exp t) is the soft maximum of 0 and t
        directions, offsets, weights = map(np.array, zip(*groups, strict=True))
        both = np.stack([0 * directions, directions])[None], np.stack([0 * offsets, offsets])
        terms = (SoftMaxima(*both, weights),)
    return Convex((axes.T * slopes) @ axes, np.array(shifts) @ axes, terms)


def _fit_line(x: Array, y: Array, masses: Array, knots: int) -> tuple[float, float, Array]:
    """The line's slope and shift, and each sigmoid's place, width and height, for sorted pairs."""
    spread = float(np.sqrt(masses @ (x - masses @ x) ** 2))
    if spread**2 < constants.FLAT_VARIANCE:
        return 1.0, 0.0, np.empty((0, 3))
    # Half way between quantiles and even spacing, so that neither a peak nor a tail is bare.
    levels = (np.cumsum(masses) + (x - x[0]) / (x[-1] - x[0])) / 2
    places = np.interp(np.linspace(levels[0], levels[-1], knots + 2), levels, x)
    widths = np.maximum(np.gradient(places) / 2, constants.NARROWEST_STEP * spread)
    design = np.column_stack([x / spread, expit((x[:, None] - places) / widths)])
    centred = design - masses @ design
    gram = (centred.T * masses) @ centred
    gram += np.diag(
        np.r_[0.0, np.full(len(places), constants.STEP_RIDGE * masses @ masses)]
    ) + 1e-12 * np.eye(len(gram))
    factor = np.linalg.cholesky(gram)
    heights = nnls(factor.T, np.linalg.solve(factor, (masses * y) @ centred), maxiter=1000)[0]
    steps = np.column_stack([places, widths, heights[1:]])[heights[1:] > 0]
    return heights[0] / spread, float(masses @ (y - design @ heights)), steps

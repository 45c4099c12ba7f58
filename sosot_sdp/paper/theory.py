"""The settings under which the paper proves its rates, and those that its experiments use."""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Points, as_points, positive, whole_number
from sosot_sdp.geometry.distributions import Density
from sosot_sdp.geometry.fill import FillDesign, SobolFill, UniformFill, as_box, checked_pairs
from sosot_sdp.geometry.kernels import Gaussian, Kernel, Sobolev
from sosot_sdp.geometry.measures import Measure, Samples, as_measure, match_columns
from sosot_sdp.geometry.quadrature import sobol

_CLIMBERS, _CLIMBS = 64, 150


class Preset(TypedDict):
    """Keywords for `build_problem(mu, nu, **preset)`."""

    fill: FillDesign
    kernel: Kernel
    joint_kernel: Kernel
    lambda1: float
    lambda2: float


def theory_settings(
    mu: Points | Measure,
    nu: Points | Measure,
    fill: int,
    smoothness: float,
    *,
    fill_constant: float = 1.0,
    evaluation_constant: float = 1.0,
    sampling_constant: float = 1.0,
    delta: float = 0.05,
    scale: float = 1.0,
) -> Preset:
    """The settings under which the paper proves its rates.

    They are uniform pairs, Sobolev kernels of order m + 1, m + 1 and m, and the schedules

        λ₁ = C₁ ℓ^(−(m − d)/2d) log(ℓ/δ),     λ₂ = λ₁ + e(μ) + e(ν).

    e is 0 for exact integrals, C n^(−(m + 1)/d) log(n/δ) for a `Density` of n evaluations, and
    C′ n^(−1/2) log(n/δ) for n samples (their effective number, if they are weighted).

    Args:
        mu, nu: (n, d) points or any `Measure`, as for `build_problem`.
        fill: ℓ, the number of pairs.
        smoothness: m, how many times the densities are differentiable; above d, and at least 3.
        fill_constant, evaluation_constant, sampling_constant: C₁, C and C′. The theory does not
            give their values, and 1 is a placeholder.
        delta: δ, the probability with which the bound may fail.
        scale: the kernels' length scale.

    Returns:
        A dict of keywords, for `build_problem(mu, nu, **settings)`.

    Raises:
        InputError: a measure cannot be used, or a number is outside its range.
    """
    mu = as_measure(mu, "mu")
    nu = match_columns(mu, as_measure(nu, "nu"), ("mu", "nu"))
    design, d, m = UniformFill(fill), mu.dimension, positive(smoothness, "smoothness")
    if m <= d or m < 3:
        raise InputError(f"smoothness must be at least 3 and above the dimension, {d}; got {m:g}.")
    if positive(delta, "delta") >= 1:
        raise InputError(f"delta is a probability of failure: make it below 1, not {delta!r}.")
    positive(fill_constant, "fill_constant")
    positive(evaluation_constant, "evaluation_constant", or_zero=True)
    positive(sampling_constant, "sampling_constant", or_zero=True)

    def rate(count: float, exponent: float) -> float:
        return count**-exponent * math.log(count / delta)

    def embedding_error(measure: Measure) -> float:
        if isinstance(measure, Samples):
            return sampling_constant * rate(measure.effective_size, 1 / 2)
        if isinstance(measure, Density):
            return evaluation_constant * rate(len(measure.points), (m + 1) / d)
        return 0.0

    lambda1 = fill_constant * rate(design.size, (m - d) / (2 * d))
    return Preset(
        fill=design,
        kernel=Sobolev(m + 1, scale),
        joint_kernel=Sobolev(m, scale),
        lambda1=lambda1,
        lambda2=lambda1 + embedding_error(mu) + embedding_error(nu),
    )


def paper_settings(
    fill: int,
    samples: int,
    *,
    x_box: tuple[ArrayLike, ArrayLike] | None = None,
    y_box: tuple[ArrayLike, ArrayLike] | None = None,
) -> Preset:
    """The settings of the paper's 1-D experiments: Sobol pairs, σ² = 0.1, λ₁ = 1/ℓ and λ₂ = 1/√n.

    Args:
        fill: ℓ, the number of pairs.
        samples: n, the number of points a side.
        x_box, y_box: where the pairs go, as for `SobolFill`.

    Returns:
        A dict of keywords, for `build_problem(mu, nu, **settings)`.

    Raises:
        InputError: `fill` or `samples` is not a whole number above 0.
    """
    design, kernel = SobolFill(fill, x_box=x_box, y_box=y_box), Gaussian(math.sqrt(0.1))
    lambda2 = whole_number(samples, "samples") ** -0.5
    return Preset(
        fill=design, kernel=kernel, joint_kernel=kernel, lambda1=1 / design.size, lambda2=lambda2
    )


def fill_distance(
    fill_x: Points,
    fill_y: Points,
    x_box: tuple[ArrayLike, ArrayLike],
    y_box: tuple[ArrayLike, ArrayLike],
    *,
    probes: int = 4096,
    seed: int = 0,
) -> float:
    """How far a point of `x_box` × `y_box` can be from the nearest pair.

    Args:
        fill_x, fill_y: (ℓ, d) the pairs, such as a `Problem`'s.
        x_box, y_box: (lower, upper), each corner a number or a (d,) vector.
        probes: how many points are tried. The farthest of them then climb away from the pairs.
        seed: fixes those points.

    Returns:
        The largest distance that was found, which is an estimate from below.

    Raises:
        InputError: the shapes of the pairs and the boxes do not agree.
    """
    dimension = as_points(fill_x, "fill_x").shape[1]
    tree = KDTree(np.hstack(checked_pairs((fill_x, fill_y), dimension)))
    lower, upper = np.hstack([as_box(x_box, dimension, "x_box"), as_box(y_box, dimension, "y_box")])
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    unit = sobol(whole_number(probes, "probes"), 2 * dimension, rng)
    # The emptiest places are mostly on the boundary, so each probe's corner is tried as well.
    points = lower + np.vstack([unit, np.unique(unit.round(), axis=0)]) * (upper - lower)
    distances = tree.query(points)[0]
    best = np.argsort(-distances)[:_CLIMBERS]
    points, distances = points[best], distances[best]
    for step in distances[0] * np.geomspace(0.3, 1e-4, _CLIMBS):
        trial = np.clip(points + step * rng.normal(size=points.shape), lower, upper)
        found = tree.query(trial)[0]
        points[found > distances] = trial[found > distances]
        distances = np.maximum(distances, found)
    return float(distances.max())

"""The distributions that are transported, seen through their kernel mean embeddings."""

import copy
from abc import ABC, abstractmethod
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, by_label, column_names, column_order
from sosot_sdp._support.memory import map_blocks, row_blocks
from sosot_sdp._support.validation import Array, Points, as_points, as_weights, read_only
from sosot_sdp.geometry.dependence import group_sums
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.sampling import priority_sample


class Measure(ABC):
    """A probability distribution, known through its embedding ŵ = ∫ k(·, x) dμ(x).

    The four abstract methods are all that `build_problem` needs of your own. `estimate`,
    `nystrom` and the fills that sample also need `draw`, and `polynomial_degree` needs `moments`.
    """

    columns: Columns = None
    _labels: Columns = None  # a DataFrame's, even if they are only 0, 1, …

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The (d,) lower and upper corners of a box that holds the mass."""

    @abstractmethod
    def embedding(self, kernel: Kernel, points: Array) -> Array:
        """ŵ at (m, d) points, of shape (m,)."""

    @abstractmethod
    def embedding_gradient(self, kernel: Kernel, points: Array) -> Array:
        """∇ŵ at (m, d) points, of shape (m, d)."""

    @abstractmethod
    def embedding_norm_squared(self, kernel: Kernel) -> float:
        """‖ŵ‖² = ∬ k dμ dμ."""

    @property
    def dimension(self) -> int:
        return len(self.bounds()[0])

    def moments(self) -> tuple[Array, Array]:
        """The (d,) mean and the (d, d) covariance."""
        raise InputError(
            f"{type(self).__name__} has no moments(): define it, or leave out polynomial_degree."
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, d) independent draws."""
        raise InputError(
            f"{type(self).__name__} has no draw(count, rng): define it, or use build_problem "
            "without nystrom, and with Sobol, uniform or your own pairs."
        )

    def subsample(self, count: int, rng: np.random.Generator) -> "Samples":
        """At most `count` points that stand for the whole, with weights as even as may be."""
        name = f"{type(self).__name__}.draw"
        return Samples(self.draw(count, rng), name=name, columns=self.columns)

    def quadrature(self, count: int, rng: np.random.Generator) -> "Samples":
        """About `count` weighted points that integrate smooth functions well."""
        return self.subsample(count, rng)

    def for_kernel(self, kernel: Kernel) -> "Measure":
        """The measure that a problem with this kernel transports."""
        return self

    def coarsened(self) -> "Measure":
        """The same from less information, if it is itself a fit. The difference shows its error."""
        return self

    def reordered(self, order: list[int]) -> Self:
        """With its axes in that order. Only a measure with `columns` is ever asked."""
        raise InputError(
            f"{type(self).__name__} has its columns in another order, {list(self.columns or ())}. "
            "Give both sides the same order."
        )

    def accuracy_warnings(self, kernel: Kernel | None = None) -> list[str]:
        """Reasons to distrust the measure, or its embedding with `kernel`."""
        return []


class Samples(Measure):
    """Weighted points, as a `Measure`. They are copied, and the weights are normalised.

    Args:
        points: (n, d) an array or a DataFrame. Shape (n,) is n points on a line.
        weights: (n,) non-negative numbers on any scale. Rows of weight 0 are dropped, so they
            affect no box and no bandwidth. Beside a DataFrame, this may name a column, and a
            Series is matched by its index.
        name: what error messages call the points.
        columns: the names of an array's d columns.

    Attributes:
        observations: how many independent observations each point stands for, as a number or as
            (n,) numbers. It is 1 for a sample, and infinite for quadrature nodes.
        is_counted: whether those are true counts, which folds may deal out one by one.
        groups: (n,) whole numbers, equal for points that are not independent; or None.

    Raises:
        InputError: a point is not finite, or the weights are negative, all 0 or not n.

    Example:
        >>> import sosot_sdp as sosot
        >>> sosot.Samples([0, 1, 2], weights=[1, 0, 3]).weights
        array([0.25, 0.75])
    """

    observations: Array | float = 1.0
    is_counted = False
    groups: np.ndarray | None = None

    def __init__(
        self,
        points: Points,
        weights: ArrayLike | None = None,
        *,
        name: str | None = None,
        columns: Columns = None,
    ) -> None:
        weights_name = f"{name}_weights" if name else "weights"
        points, weights = by_label(points, weights, weights_name)
        array = as_points(points, name or "points")
        mass = as_weights(weights, len(array), weights_name)
        if not mass.all():
            array, mass = read_only(array[mass > 0]), read_only(mass[mass > 0])
        self.points: Array = array
        self.weights: Array = mass
        self.columns: Columns = column_names(points) or columns
        self._labels = column_names(points, tuple(range(self.dimension)))

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Samples(n={len(self)}, d={self.dimension})"

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def effective_size(self) -> float:
        """The number of equally weighted points that would be as informative (Kish)."""
        noise = float(np.sum(self.weights**2 / self.observations))
        return 1 / noise if noise else np.inf

    @property
    def group_count(self) -> float:
        """The number of equally heavy groups that would be as informative; infinite for none."""
        if self.groups is None:
            return np.inf
        return 1 / float(np.sum(np.bincount(self.groups, self.weights) ** 2))

    def mean_and_variance(self, values: Array) -> tuple[float, float]:
        """The weighted mean of (n,) values, and that mean's sampling variance."""
        mean = float(self.weights @ values)
        if self.groups is not None:
            return mean, float(np.sum(group_sums(self.groups, self.weights, values[:, None]) ** 2))
        return mean, float(np.sum((self.weights * (values - mean)) ** 2 / self.observations))

    def observed(self, observations: Array | float, *, is_counted: bool = False) -> Self:
        """The same points and weights, as that many observations each."""
        other = copy.copy(self)
        other.observations, other.is_counted = observations, is_counted
        return other

    def grouped(self, groups: np.ndarray | None) -> Self:
        """The same points, in those (n,) groups."""
        other = copy.copy(self)
        other.groups = groups
        return other

    def moved(self, points: Array) -> Self:
        """The same weights and observations at other (n, d) points."""
        other = copy.copy(self)
        other.points = read_only(np.ascontiguousarray(points))
        return other

    def reweighted(self, weights: Array) -> "Samples":
        """The points whose new (n,) weight is positive."""
        observations = np.broadcast_to(self.observations, len(self))[weights > 0]
        other = Samples(self.points, weights, columns=self.columns)
        other.groups = None if self.groups is None else self.groups[weights > 0]
        return other.observed(observations, is_counted=self.is_counted)

    def thinned(self, count: int, rng: np.random.Generator) -> "Samples":
        """At most `count` points, by priority sampling: unbiased, and it keeps the heavy ones."""
        if len(self) <= count:
            return self
        kept, raised = priority_sample(self.weights, count, rng)
        return self.reweighted(np.bincount(kept, raised, len(self)).astype(float))

    def bounds(self) -> tuple[Array, Array]:
        """The (d,) lower and upper corners of the smallest box that holds the points."""
        return self.points.min(axis=0), self.points.max(axis=0)

    def moments(self) -> tuple[Array, Array]:
        """The (d,) mean and the (d, d) covariance."""
        # Measured from one of the points, a constant column has a variance of exactly 0.
        offsets = self.points - self.points[0]
        shift = self.weights @ offsets
        offsets -= shift
        return self.points[0] + shift, (offsets.T * self.weights) @ offsets

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, d) independent draws."""
        return self.points[rng.choice(len(self), count, p=self.weights)]

    def subsample(self, count: int, rng: np.random.Generator) -> "Samples":
        """At most `count` points that stand for the whole."""
        return self if len(self) <= count else super().subsample(count, rng)

    def reordered(self, order: list[int]) -> Self:
        other = self.moved(self.points[:, order])
        other.columns = self.columns and tuple(self.columns[k] for k in order)
        other._labels = self._labels and tuple(self._labels[k] for k in order)
        return other

    def embedding(self, kernel: Kernel, points: Array) -> Array:
        """ŵ(p) = Σᵢ weightsᵢ k(p, xᵢ) at (m, d) points, of shape (m,)."""
        return map_blocks(lambda p: kernel.combine(p, self.points, self.weights), points, len(self))

    def embedding_gradient(self, kernel: Kernel, points: Array) -> Array:
        """∇ŵ at (m, d) points, of shape (m, d)."""
        return map_blocks(
            lambda p: kernel.combine_gradients(p, self.points, self.weights), points, len(self)
        )

    def embedding_norm_squared(self, kernel: Kernel) -> float:
        return norm_squared(kernel, self.points, self.weights)


def norm_squared(kernel: Kernel, points: Array, weights: Array) -> float:
    """‖Σᵢ weightsᵢ k(·, pointsᵢ)‖², from the upper half of the Gram matrix."""
    total = 0.0
    for rows in row_blocks(len(points), len(points)):
        doubled = 2 * weights[rows.start :]
        doubled[: rows.stop - rows.start] /= 2
        total += float(weights[rows] @ kernel.combine(points[rows], points[rows.start :], doubled))
    return total


def as_measure(values: Points | Measure, name: str, weights: ArrayLike | None = None) -> Measure:
    if isinstance(values, Samples) or not isinstance(values, Measure):
        return as_samples(values, name, weights)
    if weights is not None:
        raise InputError(f"{name} is a distribution, with no rows; leave out {name}_weights.")
    _check_bounds(values)
    return values


def _check_bounds(measure: Measure) -> None:
    corners = measure.bounds()
    shapes = [np.shape(corner) for corner in corners]
    is_box = len(shapes) == 2 and shapes[0] == shapes[1] and len(shapes[0]) == 1
    if not (is_box and np.isfinite(corners).all() and np.less_equal(*corners).all()):
        raise InputError(
            f"{type(measure).__name__}.bounds must return two finite vectors of shape (d,), the "
            f"lower corner first; it gave {corners!r}."
        )


def as_samples(values: Points | Measure, name: str, weights: ArrayLike | None = None) -> Samples:
    if not isinstance(values, Measure):
        return Samples(values, weights, name=name)
    if not isinstance(values, Samples):
        raise InputError(
            f"{name} must be points here, not a {type(values).__name__}; take some with its "
            "subsample(count, rng). estimate and build_problem take distributions as they are."
        )
    if weights is not None:
        raise InputError(f"{name} is a Samples with weights of its own; leave out {name}_weights.")
    return values


_M = TypeVar("_M", bound=Measure)


def match_columns(mu: Measure, nu: _M, names: tuple[str, str]) -> _M:
    """`nu` with its columns in the order of `mu`'s."""
    have, want = nu.columns, mu.columns
    if nu._labels and mu._labels and set(nu._labels) == set(mu._labels):
        have, want = nu._labels, mu._labels
    order = column_order(have, want, names[1], names[0])
    if mu.dimension != nu.dimension:
        raise InputError(
            f"{names[0]} has {mu.dimension} columns and {names[1]} has {nu.dimension}. "
            "Give both the same columns, with a point a row."
        )
    return nu if isinstance(order, slice) else nu.reordered(order)

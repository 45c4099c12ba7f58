"""What the distributions share: embeddings by quadrature, and the error of that."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array, as_points, read_only, whole_number
from sosot_sdp.geometry.kernels import Gaussian, Kernel
from sosot_sdp.geometry.measures import Measure, Samples, norm_squared
from sosot_sdp.geometry.quadrature import Rule, probit_rule, product_rule, sobol

# The embedding's error that a hundred thousand samples would leave.
_DOUBTFUL_ERROR = 3e-3
_FEWEST_LEVELS = 12  # on an axis of a fine rule: they are then one standard deviation apart


class Distribution(Measure):
    """Its embedding is that of a rule of about `nodes` points, where there is no closed form.

    One rule gives the values and the norm, so together they are those of a true measure. The
    problem divides any mismatch between the two by λ₂.
    """

    def __init__(self, dimension: int, nodes: int | None) -> None:
        default = {1: 512, 2: 2304}.get(dimension, 4096)
        self.nodes = default if nodes is None else whole_number(nodes, "nodes", least=2)

    @abstractmethod
    def _rule(self, count: int, rng: np.random.Generator) -> Rule:
        """At most `count` nodes, with weights that sum to one."""

    @cached_property
    def _own_rule(self) -> Rule:
        return self._rule(self.nodes, np.random.default_rng(0))

    def quadrature(self, count: int, rng: np.random.Generator) -> Samples:
        points, weights = self._rule(count, rng)
        # Nodes far out in a tail add nothing, and negative weights are a fit's error.
        weights = np.where(weights > 1e-14 * weights.max(), weights, 0.0)
        return Samples(points, weights, columns=self.columns)

    def fine_rule(self, count: int) -> Rule:
        """About `count` nodes that reach far into the tails, for functions that are rough."""
        nodes = self.quadrature(count, np.random.default_rng(count))
        return Rule(nodes.points, nodes.weights)

    def embedding(self, kernel: Kernel, points: Array) -> Array:
        rule = self._own_rule
        return map_blocks(lambda p: kernel.combine(p, *rule), self._rows(points), self.nodes)

    def embedding_gradient(self, kernel: Kernel, points: Array) -> Array:
        rule, points = self._own_rule, self._rows(points)
        return map_blocks(lambda p: kernel.combine_gradients(p, *rule), points, self.nodes)

    def embedding_norm_squared(self, kernel: Kernel) -> float:
        return norm_squared(kernel, *self._own_rule)

    def quadrature_error(self, kernel: Kernel) -> float:
        """An estimate of ‖ŵ − w‖, which bounds the error of every value of the embedding.

        It is the distance to a rule of half the nodes, and rounding hides it below about 1e-8.
        """
        fine, coarse = self._own_rule, self._rule(self.nodes // 2, np.random.default_rng(1))
        points, weights = np.vstack([fine[0], coarse[0]]), np.r_[fine[1], -coarse[1]]
        return math.sqrt(abs(norm_squared(kernel, points, weights)))

    def accuracy_warnings(self, kernel: Kernel | None = None) -> list[str]:
        if kernel is None or (error := self.quadrature_error(kernel)) <= _DOUBTFUL_ERROR:
            return []
        return [
            f"quadrature on {self.nodes:,} nodes leaves an error of about {error:.1e} in the "
            f"embedding with {kernel}. Raise nodes, or use a wider or smoother kernel."
        ]

    def _rows(self, points: Array) -> Array:
        rows = as_points(points, "points")
        if rows.shape[1] != self.dimension:
            raise InputError(f"points has shape {rows.shape}; it must be (m, {self.dimension}).")
        return rows


class ClosedForm(Distribution):
    """A distribution with exact integrals of the Gaussian kernel, and a quantile map."""

    @abstractmethod
    def _gaussian_embedding(self, sigma: float, points: Array) -> tuple[Array, Array]:
        """ŵ (m,) and ∇ŵ (m, d)."""

    @abstractmethod
    def _gaussian_norm_squared(self, sigma: float) -> float: ...

    @abstractmethod
    def _from_cube(self, unit: Array) -> Array:
        """(n, d) draws from (n, d + 1) uniform numbers; the last column picks a component."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._from_cube(rng.random((whole_number(count, "count"), self.dimension + 1)))

    def fine_rule(self, count: int) -> Rule:
        shares = self._shares
        side = round((count / len(shares)) ** (1 / self.dimension))
        levels, weights = product_rule([probit_rule(max(side, _FEWEST_LEVELS))] * self.dimension)
        picks = np.cumsum(shares) - shares / 2
        points = [
            self._from_cube(np.insert(levels, self.dimension, pick, axis=1)) for pick in picks
        ]
        return Rule(np.vstack(points), np.outer(shares, weights).ravel())

    @property
    def _shares(self) -> Array:
        """Those of its components."""
        return np.ones(1)

    def subsample(self, count: int, rng: np.random.Generator) -> Samples:
        return Samples(self._from_cube(sobol(count, self.dimension + 1, rng)))

    def embedding(self, kernel: Kernel, points: Array) -> Array:
        if isinstance(kernel, Gaussian):
            return self._gaussian_embedding(kernel.sigma, self._rows(points))[0]
        return super().embedding(kernel, points)

    def embedding_gradient(self, kernel: Kernel, points: Array) -> Array:
        if isinstance(kernel, Gaussian):
            return self._gaussian_embedding(kernel.sigma, self._rows(points))[1]
        return super().embedding_gradient(kernel, points)

    def embedding_norm_squared(self, kernel: Kernel) -> float:
        if isinstance(kernel, Gaussian):
            return self._gaussian_norm_squared(kernel.sigma)
        return super().embedding_norm_squared(kernel)

    def quadrature_error(self, kernel: Kernel) -> float:
        return 0.0 if isinstance(kernel, Gaussian) else super().quadrature_error(kernel)


def per_axis(dimension: int = 1, open_ends: bool = False, **arguments: ArrayLike) -> list[Array]:
    """The arguments as (d,) vectors. The last two are the corners of a box with some volume."""
    try:
        vectors = [np.atleast_1d(np.array(value, np.float64)) for value in arguments.values()]
        vectors = list(np.broadcast_arrays(np.empty(dimension), *vectors)[1:])
    except (TypeError, ValueError):
        vectors = []
    finite = np.isfinite(vectors[:-2] if open_ends else vectors).all()
    if not vectors or vectors[0].ndim != 1 or not vectors[0].size or not finite:
        raise InputError(
            f"{', '.join(arguments)} must each be a finite number, or one for each axis; "
            f"got {', '.join(map(repr, arguments.values()))}."
        )
    lower, upper = vectors[-2:]
    if not (lower < upper).all():
        raise InputError(f"lower must be below upper on every axis; got {lower} and {upper}.")
    return [read_only(vector.copy()) for vector in vectors]

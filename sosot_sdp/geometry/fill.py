"""Fill designs: where on X×Y the constraint c − u − v = ΦᵀBΦ is imposed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.memory import row_blocks
from sosot_sdp._support.validation import Array, Points, as_points, positive, whole_number
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.geometry.quadrature import sobol

Pairs: TypeAlias = tuple[Array, Array]
PointFunction: TypeAlias = Callable[[Array], Array]

# GraphFill picks partners among this many points, so that its cost does not grow with n.
_CANDIDATES = 4096


@dataclass(frozen=True)
class FillDesign(ABC):
    """A rule that places the ℓ pairs at which the dense SDP holds its constraint.

    Give one to `build_problem` as `fill`. For a rule of your own, subclass it with `pairs`.

    Attributes:
        size: ℓ, the number of pairs.

    Raises:
        InputError: `size` is not a whole number above 0.
    """

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", whole_number(self.size, "The size of fill"))

    @abstractmethod
    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        """The (size, d) arrays x̃ and ỹ."""


@dataclass(frozen=True)
class _BoxFill(FillDesign):
    x_box: tuple[ArrayLike, ArrayLike] | None = field(default=None, kw_only=True)
    y_box: tuple[ArrayLike, ArrayLike] | None = field(default=None, kw_only=True)

    @abstractmethod
    def _unit_cube(self, dimension: int, rng: np.random.Generator) -> Array:
        """(size, dimension) points of [0, 1]^dimension."""

    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        unit_x, unit_y = np.hsplit(self._unit_cube(2 * mu.dimension, rng), 2)
        return _stretch(unit_x, self.x_box, mu, "x_box"), _stretch(unit_y, self.y_box, nu, "y_box")


class SobolFill(_BoxFill):
    """Scrambled Sobol pairs on a product of two boxes. A number as `fill` means this design.

    Args:
        size: ℓ, the number of pairs.
        x_box, y_box: (lower, upper), each corner a number or a (d,) vector. By default they are
            the measures' `bounds()`.

    Raises:
        InputError: `size` is not a whole number above 0; or, once it is used, a box is no box.
    """

    def _unit_cube(self, dimension: int, rng: np.random.Generator) -> Array:
        return sobol(self.size, dimension, rng)


class UniformFill(_BoxFill):
    """Independent uniform pairs on two boxes. Its arguments and errors are `SobolFill`'s."""

    def _unit_cube(self, dimension: int, rng: np.random.Generator) -> Array:
        return rng.random((self.size, dimension))


class SampleFill(FillDesign):
    """`size` pairs, each an independent draw from μ and one from ν."""

    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        return mu.draw(self.size, rng), nu.draw(self.size, rng)


@dataclass(frozen=True)
class GraphFill(FillDesign):
    """Pairs of samples near the graph of the map that the potentials `u` and `v` describe.

    Half draw x from μ, then y with probability ∝ ν(y) exp(−h(x, y)/t), where h = c − u − v; the
    other half draw y first.

    Args:
        size: ℓ, the number of pairs.
        u, v: functions from (n, d) points to (n,) values. Without them the map is the identity.
        temperatures: (low, high), in the cost's units. Each pair's t is log-uniform between them.
        cost: the ground cost c.

    Raises:
        InputError: `size` or `temperatures` cannot be used.
    """

    u: PointFunction | None = field(default=None, kw_only=True)
    v: PointFunction | None = field(default=None, kw_only=True)
    temperatures: tuple[float, float] = field(default=(0.02, 1.5), kw_only=True)
    cost: Cost = field(default=SQUARED_EUCLIDEAN, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.temperatures) != (2,):
            raise InputError(f"temperatures must be (low, high), not {self.temperatures!r}.")
        for temperature in self.temperatures:
            positive(temperature, "Each of temperatures")

    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        x, y = mu.draw(self.size - self.size // 2, rng), nu.draw(self.size // 2, rng)
        return (
            np.vstack([x, self.partners(y, mu, self.u, rng, are_targets=True)]),
            np.vstack([self.partners(x, nu, self.v, rng), y]),
        )

    def partners(
        self,
        anchors: Array,
        other: Measure,
        potential: PointFunction | None,
        rng: np.random.Generator,
        *,
        are_targets: bool = False,
    ) -> Array:
        """For each of the (n, d) anchors, a point of `other`, whose potential is given."""
        other = other.subsample(_CANDIDATES, rng)
        offsets = 0.0 if potential is None else potential(other.points)
        low, high = np.sort(np.log(self.temperatures))
        temperatures = np.exp(rng.uniform(low, high, (len(anchors), 1)))
        partners = np.empty_like(anchors)
        for rows in row_blocks(len(anchors), len(other)):
            some = anchors[rows], other.points
            costs = self.cost.matrix(*some[::-1]).T if are_targets else self.cost.matrix(*some)
            # The anchor's own potential is constant along a row, so it drops out.
            slack = costs - offsets
            logits = np.log(other.weights) - slack / temperatures[rows]
            partners[rows] = other.points[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
        return partners


@dataclass(frozen=True, eq=False)
class _GivenFill(FillDesign):
    x: Array
    y: Array

    def pairs(self, mu: Measure, nu: Measure, rng: np.random.Generator) -> Pairs:
        return self.x, self.y


Fill: TypeAlias = int | FillDesign | tuple[Points, Points]


def as_design(fill: Fill, dimension: int) -> FillDesign:
    """The design that `fill` stands for: a number means that many Sobol pairs."""
    if isinstance(fill, FillDesign):
        return fill
    if isinstance(fill, int | np.integer):
        return SobolFill(fill)
    if not isinstance(fill, tuple | list) or len(fill) != 2:
        raise InputError(
            "fill must be a whole number of pairs, a design such as SobolFill(200), "
            f"or a tuple (fill_x, fill_y); got {type(fill).__name__}."
        )
    x, y = checked_pairs((fill[0], fill[1]), dimension)
    return _GivenFill(len(x), x, y)


def checked_pairs(pairs: tuple[Points, Points], dimension: int) -> Pairs:
    x, y = as_points(pairs[0], "fill_x"), as_points(pairs[1], "fill_y")
    if x.shape != y.shape or x.shape[1] != dimension:
        raise InputError(
            f"fill_x has shape {x.shape} and fill_y has shape {y.shape}; "
            f"both must be (ℓ, {dimension}), a pair a row."
        )
    return x, y


def _stretch(
    unit: Array, box: tuple[ArrayLike, ArrayLike] | None, measure: Measure, name: str
) -> Array:
    lower, upper = as_box(measure.bounds() if box is None else box, measure.dimension, name)
    return lower + unit * (upper - lower)


def as_box(box: tuple[ArrayLike, ArrayLike], dimension: int, name: str) -> tuple[Array, Array]:
    """The (d,) corners of a box that may be flat."""
    advice = (
        f"{name} must be (lower, upper), finite and with lower ≤ upper, each a number "
        f"or {dimension} numbers; got {box!r}."
    )
    try:
        lower, upper = (
            np.broadcast_to(np.asarray(corner, np.float64), dimension) for corner in box
        )
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if not (np.isfinite([lower, upper]).all() and (lower <= upper).all()):
        raise InputError(advice)
    return lower, upper

"""Radial kernels with k(z, z) = 1, and their gradients."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, Points, as_points, positive

# Past this distance exp(-r) underflows. Up to the largest order the kernel is below 1e-50 there.
_FAR = 700.0
_LARGEST_ORDER = 1000.0
# Below this distance the Bessel functions overflow, so it counts as 0.
_NEAR = 1e-100


class Kernel(ABC):
    """A radial kernel. `kernel(a, b)` is its (n, m) matrix on (n, D) and (m, D) points.

    For one of your own, subclass it with `profile`, which is 1 at distance 0, and `slope`.
    """

    @abstractmethod
    def profile(self, squared_distance: Array, dimension: int) -> Array:
        """k as a function of ‖a − b‖², for inputs of this dimension."""

    @abstractmethod
    def slope(self, squared_distance: Array, dimension: int) -> Array:
        """The factor g for which the gradient of k(a, b) in a is g · (a − b)."""

    def derivatives(self, squared_distance: Array, dimension: int) -> tuple[Array, Array, Array]:
        """The profile, the slope g, and the b for which the Hessian is gI + b (a − b)(a − b)ᵀ.

        b only steers Newton steps, so a difference quotient is exact enough.
        """
        slope, step = self.slope(squared_distance, dimension), 1e-5 * (squared_distance + 1e-3)
        bend = 2 * (self.slope(squared_distance + step, dimension) - slope) / step
        return self.profile(squared_distance, dimension), slope, bend

    def check_dimension(self, dimension: int, name: str) -> None:
        """Raise, naming the argument `name`, if this is no kernel in that dimension."""
        return None

    def is_differentiable(self, dimension: int) -> bool:
        """Whether the gradient exists at distance 0."""
        return True

    def is_twice_differentiable(self, dimension: int) -> bool:
        """Whether the Hessian exists there too, as the block SDP needs."""
        return self.is_differentiable(dimension)

    def __call__(self, a: Points, b: Points | None = None) -> Array:
        """The (n, m) matrix k(aᵢ, bⱼ) for (n, D) and (m, D) points; b is a by default."""
        return self.matrix(*self._checked(a, a if b is None else b))

    def gradient(self, a: Points, b: Points) -> Array:
        """The (n, m, D) gradients of k(aᵢ, bⱼ) in aᵢ; 0 at distance 0."""
        a, b = self._checked(a, b)
        slopes = self.slope(cdist(a, b, "sqeuclidean"), a.shape[1])
        return slopes[:, :, None] * (a[:, None, :] - b[None, :, :])

    def matrix(self, a: Array, b: Array) -> Array:
        """`self(a, b)` for arrays that are already checked."""
        return self.profile(cdist(a, b, "sqeuclidean"), a.shape[1])

    def combine(self, a: Array, b: Array, coefficients: Array) -> Array:
        """Σⱼ coefficientsⱼ k(aᵢ, bⱼ), of shape (n,)."""
        # Unlike BLAS, einsum rounds a row the same way whatever rows come with it.
        return np.einsum("ij,j->i", self.matrix(a, b), coefficients)

    def combine_gradients(self, a: Array, b: Array, coefficients: Array) -> Array:
        """The (n, D) gradient of `combine` in a."""
        slopes = self.slope(cdist(a, b, "sqeuclidean"), a.shape[1]) * coefficients
        return np.column_stack(
            [np.einsum("ij,ij->i", slopes, a[:, [k]] - b[:, k]) for k in range(a.shape[1])]
        )

    def _checked(self, a: Points, b: Points) -> tuple[Array, Array]:
        a, b = as_points(a, "a"), as_points(b, "b")
        if a.shape[1] != b.shape[1]:
            raise InputError(
                f"a has {a.shape[1]} columns and b has {b.shape[1]}; give both the same number."
            )
        self.check_dimension(a.shape[1], "kernel")
        return a, b


@dataclass(frozen=True)
class Gaussian(Kernel):
    """The Gaussian kernel, k(a, b) = exp(−‖a − b‖² / (2σ²)).

    Args:
        sigma: σ > 0, the bandwidth, in the points' units.

    Raises:
        InputError: `sigma` is not a positive number.

    Example:
        >>> import sosot_sdp as sosot
        >>> sosot.Gaussian(1.0)([0, 1]).round(2)
        array([[1.  , 0.61],
               [0.61, 1.  ]])
    """

    sigma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", _length(self.sigma, "sigma"))

    def profile(self, squared_distance: Array, dimension: int) -> Array:
        return np.exp(squared_distance * (-0.5 / self.sigma**2))

    def slope(self, squared_distance: Array, dimension: int) -> Array:
        return self.profile(squared_distance, dimension) * (-1 / self.sigma**2)

    def derivatives(self, squared_distance: Array, dimension: int) -> tuple[Array, Array, Array]:
        profile = self.profile(squared_distance, dimension)
        return profile, profile * (-1 / self.sigma**2), profile * self.sigma**-4


@dataclass(frozen=True)
class Sobolev(Kernel):
    """The kernel of the Sobolev space Hˢ: k = 2^(1−ν)/Γ(ν) · r^ν K_ν(r), r = ‖a − b‖/scale.

    The order is ν = s − D/2 for inputs of dimension D, which is 2d on X×Y, and must be positive.
    ν = ½ is exp(−r). At ν ≤ ½ there is no gradient at distance 0, and 0 stands in for it.

    Args:
        s: the smoothness, above D/2.
        scale: the length scale, in the points' units.

    Raises:
        InputError: `s` or `scale` is not a positive number; or, once it is used, ν is outside
            (0, 1000].
    """

    s: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", positive(self.s, "s"))
        object.__setattr__(self, "scale", _length(self.scale, "scale"))

    def order(self, dimension: int) -> float:
        return self.s - dimension / 2

    def check_dimension(self, dimension: int, name: str) -> None:
        order = self.order(dimension)
        if order <= 0:
            raise InputError(
                f"{name} is {self}, too rough for inputs of dimension {dimension}: "
                f"use an order s above {dimension / 2:g}."
            )
        if order > _LARGEST_ORDER:
            raise InputError(
                f"{name} is {self}, too smooth to evaluate in float64: use its limit, "
                f"Gaussian({self.scale * math.sqrt(2 * order):.6g})."
            )

    def is_differentiable(self, dimension: int) -> bool:
        return self.order(dimension) > 0.5

    def is_twice_differentiable(self, dimension: int) -> bool:
        return self.order(dimension) > 1

    def profile(self, squared_distance: Array, dimension: int) -> Array:
        return _matern(self.order(dimension), self._radius(squared_distance))

    def slope(self, squared_distance: Array, dimension: int) -> Array:
        order, radius = self.order(dimension), self._radius(squared_distance)
        if order > 1:
            return _matern(order - 1, radius) / (-2 * (order - 1) * self.scale**2)
        safe = np.maximum(radius, _NEAR)
        slope = np.exp(-safe) / safe if order == 0.5 else _bessel_term(order, order - 1, safe)
        return np.where(radius > _NEAR, slope, 0.0) / -(self.scale**2)

    def _radius(self, squared_distance: Array) -> Array:
        return np.minimum(np.sqrt(squared_distance) / self.scale, _FAR)


def as_kernel(kernel: object, dimension: int, name: str) -> Kernel:
    """`kernel`, once it is known to be one that works in this dimension."""
    if not isinstance(kernel, Kernel):
        raise InputError(f"{name} must be Gaussian(sigma) or Sobolev(s, scale), not {kernel!r}.")
    kernel.check_dimension(dimension, name)
    return kernel


def _length(value: float, name: str) -> float:
    if not 1e-50 <= positive(value, name) <= 1e50:
        raise InputError(f"{name} is {value:g}; rescale the data so that it is in [1e-50, 1e50].")
    return float(value)


def _matern(order: float, radius: Array) -> Array:
    """M_ν(r) by M_(ν+1) = M_ν + r² M_(ν−1) / (4ν(ν−1)), started from the two lowest orders.

    Every term is positive and at most 1, whereas r^ν K_ν(r) overflows at high orders. From the
    half-integers' start this is their closed form, a polynomial times exp(−r).
    """
    steps = math.ceil(order) - 1
    lowest = order - steps
    if steps <= 1:
        return _low_order_matern(order, radius)
    previous, current = _low_order_matern(lowest, radius), _low_order_matern(lowest + 1, radius)
    for nu in lowest + np.arange(1, steps):
        previous, current = current, current + radius**2 * previous / (4 * nu * (nu - 1))
    return current


def _low_order_matern(order: float, radius: Array) -> Array:
    if order == 0.5:
        return np.exp(-radius)
    if order == 1.5:
        return (1 + radius) * np.exp(-radius)
    return np.where(radius > _NEAR, _bessel_term(order, order, np.maximum(radius, _NEAR)), 1.0)


def _bessel_term(order: float, power: float, radius: Array) -> Array:
    """2^(1−ν)/Γ(ν) · r^p K_p(r), for ν = `order` and p = `power`."""
    # SciPy's routines for orders 0 and 1 are several times faster than the general one.
    if power == 2:
        bessel = special.k0(radius) + 2 * special.k1(radius) / radius
    elif power in (0, 1):
        bessel = special.k1(radius) if power else special.k0(radius)
    else:
        bessel = special.kv(power, radius)
    return 2 ** (1 - order) / math.gamma(order) * radius**power * bessel

"""Ground costs c(x, y) = h(x − y), and the maps that their potentials define."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, as_floats, positive, read_only

# Newton's method converges in a few steps, but only linearly where h is flat, as ‖z‖⁴ is at 0.
_NEWTON_STEPS, _HALVINGS = 60, 80
_TINY = 1e-100
NO_MAP = "Without strict convexity a plan need not be a map; sosot.couple takes any cost."


class Cost(ABC):
    """c(x, y) = h(x − y), for a smooth and strictly convex h.

    A subclass defines `value` and `inverse_gradient`. Its derivatives are then found by
    differences, unless it defines `slopes` and `hessians` too.
    """

    @abstractmethod
    def value(self, differences: Array) -> Array:
        """h at (n, d) differences x − y, of shape (n,)."""

    @abstractmethod
    def inverse_gradient(self, slopes: Array) -> Array:
        """The (n, d) differences at which ∇h takes the (n, d) `slopes`, or NaN if it never does."""

    def __call__(self, x: Array, y: Array) -> Array:
        """c(xᵢ, yᵢ) for (n, d) points, of shape (n,)."""
        return self.value(x - y)

    def slopes(self, differences: Array) -> Array:
        """∇h at (n, d) differences, of shape (n, d)."""
        return _differenced(self.value, differences, 1e-5)

    def hessians(self, differences: Array) -> Array:
        """∇²h at (n, d) differences, of shape (n, d, d)."""
        bends = _differenced(self.slopes, differences, 1e-4)
        return (bends + bends.mT) / 2

    def matrix(self, x: Array, y: Array) -> Array:
        """The (n, m) matrix c(xᵢ, yⱼ)."""
        differences = (x[:, None, :] - y[None, :, :]).reshape(-1, x.shape[1])
        return self.value(differences).reshape(len(x), len(y))

    def inverse_hessian(self, dimension: int) -> Array | None:
        """The (d, d) matrix (∇²h)⁻¹ if h is quadratic, which makes the map affine in ∇u."""
        return None

    def saved(self) -> dict[str, Any]:
        """What a model file holds of it, from which `restored_cost` makes it again."""
        raise InputError(
            f"{type(self).__name__} cannot be saved, since a model file holds no code. "
            "Pickle the result instead."
        )

    def check(self, differences: Array) -> None:
        """Raise if this is no cost for data with such (n, d) differences."""
        return None

    def move(self, side: int, points: Array, gradient: Array) -> Array:
        """T from ∇u (side 0), or its inverse from ∇v (side 1): there ∇u = ∇h(x − y) = −∇v."""
        if side == 0:
            return points - self.inverse_gradient(gradient)
        return points + self.inverse_gradient(-gradient)


@dataclass(frozen=True)
class SquaredEuclidean(Cost):
    """c(x, y) = ½‖x − y‖², whose optimum is W₂²/2."""

    def value(self, differences: Array) -> Array:
        return np.sum(differences**2, axis=1) / 2

    def inverse_gradient(self, slopes: Array) -> Array:
        return slopes

    def slopes(self, differences: Array) -> Array:
        return differences

    def matrix(self, x: Array, y: Array) -> Array:
        return cdist(x, y, "sqeuclidean") / 2

    def inverse_hessian(self, dimension: int) -> Array:
        return np.eye(dimension)

    def saved(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class Mahalanobis(Cost):
    """c(x, y) = ½(x − y)ᵀM(x − y), for a symmetric positive definite (d, d) `metric` M.

    Raises:
        InputError: it is no such matrix.
    """

    metric: Array

    def __post_init__(self) -> None:
        metric = np.atleast_2d(as_floats(self.metric, "metric"))
        if not (
            metric.shape == (len(metric),) * 2
            and metric.size
            and np.isfinite(metric).all()
            and np.allclose(metric, metric.T, rtol=0, atol=1e-10 * np.abs(metric).max())
            and np.linalg.eigvalsh(metric)[0] > 0
        ):
            raise InputError("metric must be a symmetric positive definite (d, d) matrix.")
        object.__setattr__(self, "metric", read_only((metric + metric.T) / 2))

    def value(self, differences: Array) -> Array:
        return np.einsum("ij,ij->i", differences, apply_rows(self.metric, differences)) / 2

    def inverse_gradient(self, slopes: Array) -> Array:
        return apply_rows(self.inverse_hessian(len(self.metric)), slopes)

    def inverse_hessian(self, dimension: int) -> Array:
        return np.asarray(np.linalg.inv(self.metric), np.float64)

    def slopes(self, differences: Array) -> Array:
        return apply_rows(self.metric, differences)

    def saved(self) -> dict[str, Any]:
        return {"metric": self.metric}

    def check(self, differences: Array) -> None:
        if len(self.metric) != (dimension := differences.shape[1]):
            raise InputError(
                f"metric has shape {self.metric.shape}; the data need ({dimension}, {dimension})."
            )


@dataclass(frozen=True)
class PowerCost(Cost):
    """c(x, y) = ‖x − y‖ᵖ/p in the Euclidean norm, whose optimum is Wₚᵖ/p.

    Raises:
        InputError: p is not above 1, where the optimal plan need not be a map.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> sosot.PowerCost(3)(np.array([[0.0, 3.0]]), np.zeros((1, 2)))
        array([9.])
    """

    p: float

    def __post_init__(self) -> None:
        if positive(self.p, "p") <= 1:
            raise InputError(f"PowerCost needs p > 1, not {self.p!r}. {NO_MAP}")
        object.__setattr__(self, "p", float(self.p))

    def value(self, differences: Array) -> Array:
        return _lengths(differences)[:, 0] ** self.p / self.p

    def slopes(self, differences: Array) -> Array:
        return differences * (_lengths(differences) + _TINY) ** (self.p - 2)

    def hessians(self, differences: Array) -> Array:
        lengths = _lengths(differences) + _TINY
        along = differences / lengths
        shapes = np.eye(along.shape[1]) + (self.p - 2) * along[:, :, None] * along[:, None, :]
        return shapes * lengths[:, :, None] ** (self.p - 2)

    def inverse_gradient(self, slopes: Array) -> Array:
        lengths = _lengths(slopes)
        return slopes / (lengths + _TINY) * lengths ** (1 / (self.p - 1))

    def matrix(self, x: Array, y: Array) -> Array:
        return cdist(x, y) ** self.p / self.p

    def inverse_hessian(self, dimension: int) -> Array | None:
        return np.eye(dimension) if self.p == 2 else None

    def saved(self) -> dict[str, Any]:
        return {"power": self.p}


@dataclass(frozen=True, eq=False)
class ConvexCost(Cost):
    """c(x, y) = h(x − y), for your own smooth and strictly convex h.

    Attributes:
        function: h, from (n, d) differences to (n,) values.
        gradient: ∇h, from (n, d) to (n, d). The maps invert it by Newton's method.

    A fit raises `InputError` if they disagree or h is not strictly convex, at a few differences.
    """

    function: Callable[[Array], Array]
    gradient: Callable[[Array], Array]

    def value(self, differences: Array) -> Array:
        return np.asarray(self.function(differences), np.float64)

    def check(self, differences: Array) -> None:
        if not (callable(self.function) and callable(self.gradient)):
            raise InputError("ConvexCost takes two functions: h, and its gradient.")
        z, shapes = (
            differences,
            "For (n, d) differences, h must return (n,) and its gradient (n, d)",
        )
        try:
            values, slopes = self.value(z), self.slopes(z)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"{shapes}; one raised {error!r}.") from error
        if values.shape != (len(z),) or slopes.shape != z.shape:
            raise InputError(f"{shapes}.")
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise InputError("The cost or its gradient is NaN or inf; it must be finite on X×Y.")
        chords = np.roll(z, 1, axis=0) - z
        here, there = (np.einsum("ij,ij->i", s, chords) for s in (slopes, np.roll(slopes, 1, 0)))
        change = (self.value(z + 1e-5 * chords) - self.value(z - 1e-5 * chords)) / 2e-5
        rounding = 1e-10 * np.abs(values).max()
        if np.abs(change - here).max() > 1e-3 * np.abs(here).max() + rounding:
            raise InputError("The cost's gradient is not that of its function. Check both.")
        if (there <= here)[chords.any(axis=1)].any():
            raise InputError(f"The cost is not strictly convex. {NO_MAP}")

    def inverse_gradient(self, slopes: Array) -> Array:
        """The minimisers of h(z) − slope·z, by Newton steps that are halved until they help."""
        identity = np.eye(slopes.shape[1])
        with np.errstate(all="ignore"):  # a long step may overflow, and is then halved
            descent = slopes - self.slopes(np.zeros_like(slopes))
            z = self._along(descent, slopes)
            size = np.maximum(*(np.linalg.norm(part, axis=1) for part in (slopes, descent)))
            size = np.maximum(size, 1e-6 * size.max())
            for _ in range(_NEWTON_STEPS):
                miss = self.slopes(z) - slopes
                distance = np.linalg.norm(miss, axis=1)
                if not len(rows := np.flatnonzero(~(distance <= 1e-10 * size))):
                    return z
                hessians = np.nan_to_num(self.hessians(z[rows]))
                floor = 1e-12 * np.abs(hessians).max(axis=(1, 2), keepdims=True) + 1e-100
                step = np.linalg.solve(hessians + floor * identity, miss[rows, :, None])[:, :, 0]
                for _ in range(_HALVINGS):
                    left = np.linalg.norm(self.slopes(z[rows] - step) - slopes[rows], axis=1)
                    helps = left < distance[rows]
                    z[rows[helps]] -= step[helps]
                    rows, step = rows[~helps], step[~helps] / 2
                    if not len(rows):
                        break
        return np.where((distance <= 1e-6 * size)[:, None], z, np.nan)

    def slopes(self, differences: Array) -> Array:
        return np.asarray(self.gradient(differences), np.float64)

    def _along(self, rays: Array, slopes: Array) -> Array:
        """About the minimiser on each ray from 0, by bisecting its logarithm: h has any units."""
        exponents = np.full((len(rays), 1), -256.0)
        for step in 2.0 ** np.arange(8, -5, -1):
            miss = self.slopes(rays * 2 ** (exponents + step)) - slopes
            exponents[np.einsum("ij,ij->i", miss, rays) < 0] += step
        return rays * 2**exponents


SQUARED_EUCLIDEAN = SquaredEuclidean()


def restored_cost(saved: dict[str, Any]) -> Cost:
    """From a document that has the fields of `Cost.saved`, perhaps as None."""
    if saved.get("power") is not None:
        return PowerCost(saved["power"])
    return SQUARED_EUCLIDEAN if saved.get("metric") is None else Mahalanobis(saved["metric"])


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]


def _differenced(function: Callable[[Array], Array], points: Array, share: float) -> Array:
    """Its derivative along a new last axis, by steps of that share of each point's length."""
    width = share * _lengths(points) + _TINY
    changes = [
        (function(points + width * e) - function(points - width * e)).T / (2 * width[:, 0])
        for e in np.eye(points.shape[1])
    ]
    return np.stack([change.T for change in changes], axis=-1)

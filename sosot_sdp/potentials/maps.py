"""The functions that a pair of potentials defines, on points in whatever form users hold them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.frames import Columns, as_pandas, column_names, column_order, like
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.threads import in_parallel, one_thread
from sosot_sdp._support.validation import Array, PathLike, Points, as_points, positive
from sosot_sdp.potentials.dual import DualPotentials

_PART_ROWS = 16_384  # that one thread maps at a time


class Maps(Versioned, ABC):
    """Potentials u and v, with the map T = x − ∇u and its inverse y − ∇v.

    Points are an (n, d) array or DataFrame, or one point of shape (d,); at d = 1, shape (n,) is
    n points. A table is matched by column name. Maps return the shape and type they were given.
    """

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def columns(self) -> Columns:
        """The names of the coordinates, if the data had any."""

    @property
    @abstractmethod
    def _dual(self) -> DualPotentials: ...

    def save(self, path: PathLike) -> None:
        """Write one file, whole or not at all, that `load` reads. Only a model is overwritten."""
        from sosot_sdp.files.models import save

        save(self, path)

    def u(self, points: Points) -> Array:
        """The source's potential, of shape (n,)."""
        return self._values(0, points)

    def v(self, points: Points) -> Array:
        """The target's potential, of shape (n,)."""
        return self._values(1, points)

    @overload
    def transport(self, points: pd.DataFrame, t: float = 1.0) -> pd.DataFrame: ...
    @overload
    def transport(self, points: ArrayLike, t: float = 1.0) -> Array: ...
    def transport(self, points: Points, t: float = 1.0) -> Array | pd.DataFrame:
        """Move points of the source onto the target, or the share `t` of the straight way there."""
        return self._moved(0, points, t)

    @overload
    def inverse_transport(self, points: pd.DataFrame, t: float = 1.0) -> pd.DataFrame: ...
    @overload
    def inverse_transport(self, points: ArrayLike, t: float = 1.0) -> Array: ...
    def inverse_transport(self, points: Points, t: float = 1.0) -> Array | pd.DataFrame:
        """Move points of the target onto the source, likewise."""
        return self._moved(1, points, t)

    def constraint_function(self, x: Points, y: Points) -> Array:
        """c − u − v at the pairs (xᵢ, yᵢ), of shape (n,). Exact potentials keep it at least 0."""
        x, y = self._pairs(x, y)
        return self._dual.cost(x, y) - self.u(x) - self.v(y)

    # With more threads, BLAS would round differently from one process to the next.

    @one_thread()
    def _potential(self, side: int, points: Array) -> Array:
        return _in_parts(partial(self._dual.potential, side), points)

    @one_thread()
    def _map(self, side: int, points: Array) -> Array:
        return _in_parts(partial(self._dual.move, side), points)

    def _values(self, side: int, points: Points) -> Array:
        points = as_pandas(points)
        rows = self._rows(points, "points")
        values = self._potential(side, rows) if len(rows) else np.empty(0)
        return values[0] if is_one_point(points, self.dimension) else values

    def _moved(self, side: int, given: Any, t: float) -> Any:
        if positive(t, "t", or_zero=True) > 1:
            raise InputError(f"t must be from 0, the points themselves, to 1, not {t!r}.")
        kernel = self._dual.aligned[side].kernel
        if kernel is not None and not kernel.is_differentiable(self.dimension):
            warn(
                f"{kernel} has no gradient at distance 0 in dimension {self.dimension}, so the "
                f"map jumps at the kernel's centres. Use an order s above "
                f"{(self.dimension + 1) / 2:g}.",
                AccuracyWarning,
            )
        rows = self._rows(given, "points")
        self._warn_of_far_points(side, rows)
        moved = self._map(side, rows) if len(rows) else rows
        return shaped_like(given, moved if t == 1 else rows + t * (moved - rows), self.columns)

    def _warn_of_far_points(self, side: int, rows: Array) -> None:
        if self._dual.limits is None:
            return
        low, high = self._dual.limits.reach[side]
        if len(far := np.argwhere((rows < low) | (rows > high))):
            (row, k), name = far[0], ("source", "target")[side]
            warn(
                f"{len(np.unique(far[:, 0]))} of the {len(rows)} points lie far from the {name}'s "
                f"data, where the map is only a guess. The first has {rows[row, k]:.6g} in column "
                f"{self.columns[k] if self.columns else int(k)!r}. Check their units, or fit on "
                "data that cover them.",
                AccuracyWarning,
            )

    def _rows(self, points: Any, name: str) -> Array:
        return checked_rows(points, self.dimension, self.columns, name)

    def _pairs(self, x: Points, y: Points) -> tuple[Array, Array]:
        x, y = self._rows(x, "x"), self._rows(y, "y")
        if len(x) != len(y) and 1 not in (len(x), len(y)):
            raise InputError(
                f"x has {len(x)} rows and y has {len(y)}; give a pair a row, or one point for all."
            )
        x, y = np.broadcast_arrays(x, y)
        return x, y


class Transport(Maps):
    """Maps that still have the SDP behind them."""

    @abstractmethod
    def _sos(self, x: Array, y: Array) -> Array:
        """The sum-of-squares model at checked (n, d) pairs."""

    def sos_model(self, x: Points, y: Points) -> Array:
        """φᵀBφ at the pairs (xᵢ, yᵢ), of shape (n,): the SDP's model of `constraint_function`."""
        x, y = self._pairs(x, y)
        return self._sos(x, y) if len(x) else np.empty(0)


def _in_parts(function: Callable[[Array], Array], points: Array) -> Array:
    parts = [points[start : start + _PART_ROWS] for start in range(0, len(points), _PART_ROWS)]
    return np.concatenate(in_parallel(function, parts or [points]))


def shaped_like(given: Any, rows: Array, columns: Columns) -> Any:
    """(n, d) rows in the order of `columns`, in the shape, type and order of the points `given`."""
    points = as_pandas(given)
    if isinstance(points, pd.DataFrame):
        order = column_order(columns, column_names(points, columns), "the fit", "points")
        return like(given, pd.DataFrame(rows[:, order], points.index, points.columns))
    if not isinstance(points, pd.Series):
        return rows.reshape(np.shape(points))
    if is_one_point(points, rows.shape[1]):
        return shaped_like(points.to_frame().T, rows, columns).iloc[0]
    return pd.Series(rows[:, 0], index=points.index, name=points.name)


def is_one_point(points: Any, dimension: int) -> bool:
    return np.ndim(points) == (1 if dimension > 1 else 0)


def checked_rows(points: Any, dimension: int, columns: Columns, name: str) -> Array:
    """(n, d) points in the order of `columns`, from whatever form `Maps` takes."""
    points = as_pandas(points)
    if isinstance(points, pd.Series) and is_one_point(points, dimension):
        points = points.to_frame().T
    order = column_order(column_names(points, columns), columns, name, "the fit")
    if getattr(points, "shape", None) == (0, dimension):
        return np.empty((0, dimension))
    rows = as_points(np.ravel(points) if np.isscalar(points) else points, name)
    if is_one_point(points, dimension):
        rows = rows.T
    if rows.shape[1] != dimension:
        raise InputError(
            f"{name} has shape {np.shape(points)}, but the data had {dimension} columns; "
            f"give an (n, {dimension}) array."
        )
    return rows[:, order]

"""The functions that a pair of potentials defines, on points in whatever form users hold them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.annotated import is_annotated
from sosot_sdp._support.containers import Selection, coordinates, is_table, put_back
from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.frames import Columns, column_names, column_order
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.threads import in_parallel, one_thread
from sosot_sdp._support.validation import Array, PathLike, Points, as_points, positive
from sosot_sdp.potentials.components import Components
from sosot_sdp.potentials.dual import DualPotentials

_PART_ROWS = 16_384  # that one thread maps at a time


class Maps(Versioned, ABC):
    """Potentials u and v, with the map T = x − ∇u and its inverse y − ∇v.

    Points are an (n, d) array or DataFrame, or one point of shape (d,); at d = 1, shape (n,) is
    n points. A table or an AnnData is matched by column name, and may have other columns. Maps
    return the shape and type they were given; a sparse matrix or a tensor gives an array.
    """

    components: Components | None = None
    layer: str | None = None
    obsm: str | None = None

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
    @overload
    def transport(
        self, points: Any, t: float = 1.0, *, layer: str | None = None, obsm: str | None = None
    ) -> Any: ...
    def transport(
        self, points: Any, t: float = 1.0, *, layer: str | None = None, obsm: str | None = None
    ) -> Any:
        """Move points of the source onto the target, or the share `t` of the straight way there.

        A table comes back as a copy, with its index and its other columns as they were. In an
        AnnData, the `layer` or `obsm` that moves is by default the one that was fitted.
        """
        return self._moved(0, points, t, self._selection(points, layer, obsm))

    @overload
    def inverse_transport(self, points: pd.DataFrame, t: float = 1.0) -> pd.DataFrame: ...
    @overload
    def inverse_transport(self, points: ArrayLike, t: float = 1.0) -> Array: ...
    @overload
    def inverse_transport(
        self, points: Any, t: float = 1.0, *, layer: str | None = None, obsm: str | None = None
    ) -> Any: ...
    def inverse_transport(
        self, points: Any, t: float = 1.0, *, layer: str | None = None, obsm: str | None = None
    ) -> Any:
        """Move points of the target onto the source, likewise."""
        return self._moved(1, points, t, self._selection(points, layer, obsm))

    def constraint_function(self, x: Points, y: Points) -> Array:
        """c − u − v at the pairs (xᵢ, yᵢ), of shape (n,). Exact potentials keep it at least 0."""
        x, y = self._pairs(x, y)
        return self._dual.cost(self._scores(x), self._scores(y)) - self.u(x) - self.v(y)

    # With more threads, BLAS would round differently from one process to the next.

    @one_thread()
    def _potential(self, side: int, points: Array) -> Array:
        return _in_parts(partial(self._dual.potential, side), self._scores(points))

    @one_thread()
    def _map(self, side: int, points: Array) -> Array:
        moved = _in_parts(partial(self._dual.move, side), self._scores(points))
        return self.components.moved(points, moved) if self.components else moved

    def _scores(self, rows: Array) -> Array:
        """(n, d) rows in the coordinates of the potentials."""
        return self.components.scores(rows) if self.components else rows

    def _selection(
        self, points: Any, layer: str | None = None, obsm: str | None = None
    ) -> Selection:
        if layer is None and obsm is None:
            return Selection(self.columns, self.layer, self.obsm)
        if not is_annotated(points):
            raise InputError("layer and obsm choose a matrix of an AnnData, and this is not one.")
        return Selection(self.columns, layer, obsm)

    def _values(self, side: int, points: Points) -> Array:
        rows = self._rows(points, "points")
        values = self._potential(side, rows) if len(rows) else np.empty(0)
        return values[0] if is_one_point(points, self.dimension) else values

    def _moved(self, side: int, given: Any, t: float, selection: Selection) -> Any:
        if positive(t, "t", or_zero=True) > 1:
            raise InputError(f"t must be from 0, the points themselves, to 1, not {t!r}.")
        kernel, dimension = self._dual.aligned[side].kernel, self._dual.alignment.means.shape[1]
        if kernel is not None and not kernel.is_differentiable(dimension):
            warn(
                f"{kernel} has no gradient at distance 0 in dimension {dimension}, so the "
                f"map jumps at the kernel's centres. Use an order s above "
                f"{(dimension + 1) / 2:g}.",
                AccuracyWarning,
            )
        rows = checked_rows(given, self.dimension, selection, "points")
        self._warn_of_far_points(side, rows)
        moved = self._map(side, rows) if len(rows) else rows
        return shaped_like(given, moved if t == 1 else rows + t * (moved - rows), selection)

    def _warn_of_far_points(self, side: int, rows: Array) -> None:
        if self._dual.limits is None:
            return
        (low, high), rows = self._dual.limits.reach[side], self._scores(rows)
        columns = self.components.names if self.components else self.columns
        if len(far := np.argwhere((rows < low) | (rows > high))):
            (row, k), name = far[0], ("source", "target")[side]
            warn(
                f"{len(np.unique(far[:, 0]))} of the {len(rows)} points lie far from the {name}'s "
                f"data, where the map is only a guess. The first has {rows[row, k]:.6g} in column "
                f"{columns[k] if columns else int(k)!r}. Check their units, or fit on "
                "data that cover them.",
                AccuracyWarning,
            )

    def _rows(self, points: Any, name: str) -> Array:
        return checked_rows(points, self.dimension, self._selection(points), name)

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
        return self._sos(self._scores(x), self._scores(y)) if len(x) else np.empty(0)


def _in_parts(function: Callable[[Array], Array], points: Array) -> Array:
    parts = [points[start : start + _PART_ROWS] for start in range(0, len(points), _PART_ROWS)]
    return np.concatenate(in_parallel(function, parts or [points]))


def shaped_like(points: Any, rows: Array, selection: Selection) -> Any:
    """(n, d) rows in the selection's order, in the shape, type and order of the given `points`."""
    if is_table(points):
        return put_back(points, selection, rows)
    if not isinstance(points, pd.Series):
        return rows.reshape(np.shape(points))
    if is_one_point(points, rows.shape[1]):
        return shaped_like(points.to_frame().T, rows, selection).iloc[0]
    return pd.Series(rows[:, 0], index=points.index, name=points.name)


def is_one_point(points: Any, dimension: int) -> bool:
    return not is_table(points) and np.ndim(points) == (1 if dimension > 1 else 0)


def checked_rows(points: Any, dimension: int, selection: Selection, name: str) -> Array:
    """(n, d) points in the selection's order, from whatever form `Maps` takes."""
    if isinstance(points, pd.Series) and is_one_point(points, dimension):
        points = points.to_frame().T
    points, columns = coordinates(points, selection, name), selection.columns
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

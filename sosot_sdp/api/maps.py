"""The functions that a pair of potentials defines, on points in whatever form users hold them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.frames import Columns
from sosot_sdp._support.threads import in_parallel, one_thread
from sosot_sdp._support.validation import Array, Points, positive
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.tables.containers import Coded, Container
from sosot_sdp.tables.schema import Schema

_PART_ROWS = 16_384  # that one thread maps at a time


class Maps:
    """Potentials u and v, with the map T = x − ∇u and its inverse y − ∇v.

    Points are an (n, d) array or DataFrame, or one point of shape (d,); at d = 1, shape (n,) is
    n points. A table or an AnnData is matched by column name, and may have other columns. Maps
    take any covariates from the same table, and
    return the shape and type they were given; a sparse matrix or a tensor gives an array. Points
    that lack a column, or are not finite, raise `InputError`. After a fit with
    `drop_incomplete`, a row that is not finite has NaN as its image and its potential.
    """

    if TYPE_CHECKING:  # each is a field in one subclass and a property in another

        @property
        def schema(self) -> Schema: ...
        @property
        def dual_potentials(self) -> DualPotentials: ...

    @property
    def dimension(self) -> int:
        return self.schema.dimension

    @property
    def columns(self) -> Columns:
        """The names of the coordinates, if the data had any."""
        return self.schema.columns

    @property
    def given(self) -> tuple[Hashable, ...]:
        """The names of the covariates, which the maps need and do not move."""
        return self.schema.given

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
        AnnData, the `layer` or `obsm` that moves is by default the one that was fitted. Points far
        from the source's data give an `AccuracyWarning`.
        """
        return self._moved(0, self.schema.open(points, "points", layer, obsm), t)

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
        return self._moved(1, self.schema.open(points, "points", layer, obsm), t)

    def constraint_function(self, x: Points, y: Points) -> Array:
        """c − u − v at the pairs (xᵢ, yᵢ), of shape (n,). Exact potentials keep it at least 0."""
        x, y = self._pairs(x, y)
        cost = self.dual_potentials.cost(self.schema.encode(x), self.schema.encode(y))
        return cost - self._values(0, Coded(x, "x")) - self._values(1, Coded(y, "y"))

    # With more threads, BLAS would round differently from one process to the next.

    @one_thread()
    def _values(self, side: int, points: Points | Container) -> Array:
        rows, container, _ = self.schema.locate(points, may_lack=True)
        potential, encode = self.dual_potentials.potential, self.schema.encode
        values = _in_parts(lambda part: potential(side, encode(part)), rows, np.empty(len(rows)))
        return values[0] if container.is_point else values

    @one_thread()
    def _moved(self, side: int, points: Container, t: float) -> Any:
        if positive(t, "t", or_zero=True) > 1:
            raise InputError(f"t must be from 0, the points themselves, to 1, not {t!r}.")
        kernel, dimension = self.dual_potentials.aligned[side].kernel, self.schema.reduced.dimension
        if kernel is not None and not kernel.is_differentiable(dimension):
            warn(
                f"{kernel} has no gradient at distance 0 in dimension {dimension}, so the "
                f"map jumps at the kernel's centres. Use an order s above "
                f"{(dimension + 1) / 2:g}.",
                AccuracyWarning,
            )
        found = self.schema.locate(points, may_lack=True)
        self._warn_of_far_points(side, rows := found.rows)
        move = partial(self.schema.move, self.dual_potentials, side)
        moved = _in_parts(move, rows, np.empty(rows.shape))
        return found.replaced(moved if t == 1 else rows + t * (moved - rows))

    def _warn_of_far_points(self, side: int, rows: Array) -> None:
        (rows, given), covariates = np.hsplit(rows, [self.dimension]), self.schema.covariates
        for text in covariates.far_warnings(given) if covariates else ():
            warn(text, AccuracyWarning)
        if (limits := self.schema.limits) is None:
            return
        rows = self.schema.encode(rows) if self.schema.components else rows
        low, high = limits.reach[side]
        if len(far := np.argwhere((rows < low) | (rows > high))):
            (row, k), name = far[0], ("source", "target")[side]
            warn(
                f"{len(np.unique(far[:, 0]))} of the {len(rows)} points lie far from the {name}'s "
                f"data, where the map is only a guess. The first has {rows[row, k]:.6g} in column "
                f"{self.schema.reduced.labels[k]!r}. Check their units, or fit on data that cover "
                "them.",
                AccuracyWarning,
            )

    def _pairs(self, x: Points, y: Points) -> tuple[Array, Array]:
        x, y = self.schema.locate(x, "x").rows, self.schema.locate(y, "y").rows
        if len(x) != len(y) and 1 not in (len(x), len(y)):
            raise InputError(
                f"x has {len(x)} rows and y has {len(y)}; give a pair a row, or one point for all."
            )
        x, y = np.broadcast_arrays(x, y)
        if (x != y)[:, self.dimension :].any():
            raise InputError("The two points of a pair must have the same covariates.")
        return x, y


class Transport(Maps, ABC):
    """Maps that still have the SDP behind them."""

    @abstractmethod
    def _sos(self, x: Array, y: Array) -> Array:
        """The sum-of-squares model at (n, k) pairs in the core's coordinates."""

    def sos_model(self, x: Points, y: Points) -> Array:
        """φᵀBφ at the pairs (xᵢ, yᵢ), of shape (n,): the SDP's model of `constraint_function`."""
        x, y = map(self.schema.encode, self._pairs(x, y))
        return self._sos(x, y) if len(x) else np.empty(0)


def _in_parts(function: Callable[[Array], Array], rows: Array, out: Array) -> Array:
    """Its results, in `out`. An incomplete row's are NaN."""
    complete, out[:] = np.flatnonzero(np.isfinite(rows).all(axis=1)), np.nan
    parts = [complete[start : start + _PART_ROWS] for start in range(0, len(complete), _PART_ROWS)]

    def fill(part: np.ndarray) -> None:
        out[part] = function(rows[part])

    in_parallel(fill, parts)
    return out

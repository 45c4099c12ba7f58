"""All that a result remembers of the user's tables, and the way between them and the core."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, dense, is_a
from sosot_sdp._support.validation import Array, check_finite
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.tables.components import Components
from sosot_sdp.tables.containers import Coded, Container, container_of
from sosot_sdp.tables.covariates import Covariates, covariate_table
from sosot_sdp.tables.marginals import Marginals

READING = "sosot reading"  # the key in a frame's attrs of its `compensate` and `arcsinh`


class Located(NamedTuple):
    """A schema's (n, d) `rows`, and the `places` of its columns in the `container`.

    Any covariates follow in the rows as numbers, here and wherever a schema takes rows.
    """

    rows: Array
    container: Container
    places: list[int]

    def replaced(self, rows: Array) -> Any:
        """A copy of the container with other (n, d) rows, and everything else as it was."""
        return self.container.replaced(self.places, rows[:, : len(self.places)])

    def plain(self, chosen: np.ndarray | None = None) -> Coded:
        """The rows, as points whose images are rows too."""
        return Coded(self.rows if chosen is None else self.rows[chosen], self.container.name)


@dataclass(frozen=True, eq=False)
class Schema:
    """The core's coordinates of a row p are p/`scales`, or its scores on the `components`.

    Attributes:
        dimension, columns: the number d of the user's coordinates, and their names if any.
        layer, obsm: the matrix of an AnnData that holds them; both are None for X.
        scales: (d,) what `standardize` divides the columns by, or None.
        components: the principal axes, of the divided columns, along which alone points move.
        limits: what holds the potentials' maps, in the user's units or along the components.
        marginals: how the images on each side are then finished, if they are.
        drops_incomplete: whether a row with a missing value has a missing image, or is refused.
        covariates: the k other columns that the maps are given. They follow in the core's points.
        compensate, arcsinh: what `read_table` did to a file's values to make the user's rows.
    """

    dimension: int
    columns: Columns = None
    layer: str | None = None
    obsm: str | None = None
    scales: Array | None = None
    components: Components | None = None
    limits: Limits | None = None
    marginals: tuple[Marginals, Marginals] | None = None
    drops_incomplete: bool = False
    covariates: Covariates | None = None
    compensate: bool = False
    arcsinh: float | None = None

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The columns' names, or else their positions."""
        return self.columns or tuple(range(self.dimension))

    @property
    def given(self) -> tuple[Hashable, ...]:
        """The covariates' names."""
        return self.covariates.names if self.covariates else ()

    @property
    def units(self) -> Array:
        """(d,) `scales`, or ones."""
        return np.ones(self.dimension) if self.scales is None else self.scales

    @property
    def reduced(self) -> "Schema":
        """The schema in whose columns the limits and the SDP are: the components, if any."""
        if self.components is None:
            return self
        names = tuple(f"PC{k + 1}" for k in range(len(self.components.axes)))
        return Schema(len(names), names, limits=self.limits, covariates=self.covariates)

    @property
    def encoded_limits(self) -> Limits | None:
        return self.limits and self.limits.divided(self.reduced.units).widened(len(self.given))

    def open(
        self, points: Any, name: str, layer: str | None = None, obsm: str | None = None
    ) -> Container:
        """An AnnData's `layer` or `obsm` is by default the one that was fitted."""
        if layer is None and obsm is None:
            layer, obsm = self.layer, self.obsm
        elif not is_a(points, "anndata", "AnnData"):
            raise InputError("layer and obsm choose a matrix of an AnnData, and this is not one.")
        return container_of(points, name, layer, obsm, self.dimension + len(self.given))

    def locate(
        self,
        points: Any,
        name: str = "points",
        aside: Iterable[Hashable] = (),
        *,
        may_lack: bool = False,
    ) -> Located:
        """Find its columns: by name if both have names, or else all that are not `aside`.

        A caller that `may_lack` values gets incomplete rows too, if the fit dropped its own.
        """
        container = self.open(points, name)
        if isinstance(container, Coded):
            return Located(container.values, container, list(range(len(container.labels))))
        given = covariate_table(container, self.given) if self.covariates else None
        places = container.match(self.columns, [*aside, *self.given])
        if len(places) != self.dimension:
            raise InputError(
                f"{name} has {len(places)} column(s), but the data had {self.dimension}; "
                f"give an (n, {self.dimension + len(self.given)}) array."
            )
        rows = np.ascontiguousarray(container.numbers(places))
        if self.covariates and given is not None:
            rows = np.hstack([rows, self.covariates.encode(given, name)])
        may_lack &= self.drops_incomplete
        labels = self.columns and (*self.columns, *self.given)
        check_finite(np.where(np.isfinite(rows), rows, 0) if may_lack else rows, name, labels)
        return Located(rows, container, places)

    def encode(self, rows: Any) -> Array:
        """The core's (n, k) coordinates of (n, d) rows, which with components may be sparse."""
        if rows.shape[1] > (count := self.dimension):
            return np.hstack([self.encode(rows[:, :count]), rows[:, count:]])
        if self.components is None:
            return rows if self.scales is None else rows / self.scales
        loadings = (self.components.axes / self.units).T
        return np.asarray(rows @ loadings) - self.components.centre @ loadings

    def decode(self, coordinates: Array, rows: Any) -> Array:
        """The (n, d) `rows`, moved until they have these coordinates. Nothing else changes."""
        if rows.shape[1] > (count := self.dimension):
            moved = self.decode(coordinates[:, : self.reduced.dimension], rows[:, :count])
            return np.hstack([moved, rows[:, count:]])
        if self.components is None:
            return coordinates if self.scales is None else coordinates * self.scales
        moved = (coordinates - self.encode(rows)) @ (self.components.axes * self.units)
        moved += dense(rows, "the points")
        return moved

    def decode_gradient(self, gradient: Array) -> Array:
        """(n, d) derivatives in the user's columns, from (n, k) ones in the core's coordinates."""
        return (gradient @ self.components.axes if self.components else gradient) / self.units

    def move(self, potentials: DualPotentials, side: int, rows: Array) -> Array:
        """The images of that side's (n, d) rows, on the other side's support."""
        origins, given = rows[:, : self.dimension], rows[:, self.dimension :]
        start = self.marginals[1].undone(rows) if self.marginals and side else origins
        points = np.hstack([self.encode(start), given]) if self.covariates else self.encode(start)
        moved = potentials.move(side, points, self.encoded_limits)
        images = self.decode(moved[:, : self.reduced.dimension], start)
        if self.marginals:
            images = self.marginals[1 - side].finished(images, rows)
        elif self.limits and not self.components:
            images = images.clip(
                *self.limits.boxes[1 - side]
            )  # which rescaling may miss by rounding
        return np.hstack([images, given]) if self.covariates else images

"""What a fit keeps when it is saved: the cost, the potentials and the maps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import AccuracyWarning, InputError, warn
from sosot_sdp._support.frames import in_row_order
from sosot_sdp._support.validation import (
    Array,
    PathLike,
    Points,
    as_weights,
    check_finite,
    whole_number,
)
from sosot_sdp.api.maps import Maps
from sosot_sdp.files.arcsinh import checked_cofactor
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.conditioning import ConditionalAlignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.storage.models import SavedModel, write_model
from sosot_sdp.tables.components import Components
from sosot_sdp.tables.containers import Container, is_table
from sosot_sdp.tables.covariates import covariate_table
from sosot_sdp.tables.rows import Rows, from_neighbours, like_values

_NEIGHBOURS = 15  # enough to outvote a stray label, and few enough to stay inside a small cluster


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(SavedModel, Maps):
    """The cost with its interval, the potentials and the maps between two samples.

    Attributes:
        stage: the kind of map: "gaussian", the dense "sdp"'s, or "refined" by the block SDP.
        method: what gave the answer, in plain words.
        verified: whether the certificate of that solve holds. A closed form needs none.
        sizes: the number of points in the source and in the target.
        sampled: whether each was a sample. The points of a distribution only stand in for it.
        warnings: the text of each warning that the call gave.
        notes: what else a reader of the result should know.
        target: its samples, and which of the user's rows they are. A saved model has none.
    """

    target: tuple[Samples, Rows] | None = None

    def __repr__(self) -> str:
        low, high = self.interval
        interval = "" if math.isnan(low) else f"interval=({low:.4g}, {high:.4g}), "
        return (
            f"{type(self).__name__}(cost={self.cost:.6g}, {interval}"
            f"stage={self.stage!r}, verified={self.verified})"
        )

    @property
    def cost(self) -> float:
        """W₂²/2, or your own cost's least mean: `signed_cost`, raised to any lower bound."""
        return self.estimate.cost

    @property
    def signed_cost(self) -> float:
        """The cross-fitted estimate as computed. Near μ = ν it can be negative."""
        return self.estimate.signed

    @property
    def standard_error(self) -> float:
        """The cost's first-order sampling error. It vanishes at μ = ν, but `interval` does not."""
        return self.estimate.standard_error

    @property
    def interval(self) -> tuple[float, float]:
        """The cost's 95% interval, which allows for the remaining bias too.

        Between two distributions nothing is random, and it is an estimate of the numerical error.
        """
        return self.estimate.interval

    @property
    def w2_squared(self) -> float:
        """Twice the cost, or NaN if that is not quadratic."""
        return 2 * self.cost if self.alignment.is_quadratic else math.nan

    @property
    def w2(self) -> float:
        """The Wasserstein distance: the root of `w2_squared`."""
        return math.sqrt(self.w2_squared)

    @property
    def gaussian_cost(self) -> float:
        """The cost between Gaussians with the samples' moments. Noise adds about d²/4n.

        It is NaN for a cost that is not quadratic.
        """
        if not self.alignment.is_quadratic:
            return math.nan
        whole = self.estimate.gaussian
        return self.alignment.gaussian_cost if whole is None else whole

    @property
    def alignment(self) -> Alignment:
        return self.potentials.alignment

    @property
    def dual_potentials(self) -> DualPotentials:
        return self.potentials

    @property
    def scales(self) -> Array | None:
        """(d,) what `standardize` divided the columns by, or None.

        The cost and the potentials' values are in those units. Points are always in the user's.
        """
        return self.schema.scales

    @property
    def components(self) -> Components | None:
        """The principal axes that the map moves points along, or None for all directions.

        The cost is then between the samples' projections: a lower bound on the whole.
        """
        return self.schema.components

    @property
    def layer(self) -> str | None:
        """The layer of an AnnData that was fitted."""
        return self.schema.layer

    @property
    def obsm(self) -> str | None:
        """The entry of an AnnData's obsm that was fitted."""
        return self.schema.obsm

    @property
    def compensate(self) -> bool:
        """Whether `transport_file` compensates a file before the map."""
        return self.schema.compensate

    @property
    def arcsinh(self) -> float | None:
        """The cofactor by which `transport_file` transforms a file before the map, or None."""
        return self.schema.arcsinh

    def with_reading(self, *, compensate: bool = False, arcsinh: float | None = None) -> Self:
        """A copy that remembers the options with which `read_table` read its samples.

        `transport_file` then applies them unasked, and `save` keeps them. The maps themselves
        still take and return points as `read_table` gives them.

        Raises:
            InputError: the cofactor `arcsinh` is not a number above 0.
        """
        own = replace(self.schema, compensate=bool(compensate), arcsinh=checked_cofactor(arcsinh))
        return replace(self, schema=own)

    @property
    def unbalanced(self) -> Unbalanced | None:
        """`rho` and the two `masses`, if the fit was unbalanced."""
        return self.alignment.unbalanced

    @property
    def mass(self) -> float:
        """The plan's total mass."""
        return self.estimate.mass

    @property
    def column_costs(self) -> pd.Series:
        """The cost, shared among the columns as the map's squared moves are."""
        if self.column_shares is None:
            raise InputError("This model does not record its columns' costs. Fit it again.")
        return pd.Series(self.cost * self.column_shares, list(self.schema.labels), name="cost")

    def cost_at(self, values: Any) -> Array:
        """The cost between the two laws at each of n values of the covariates, of shape (n,).

        `values` is a table or a dict with those columns, or for one covariate a list of its values.
        Each is half the mean squared move of the fitted map there, so its noise makes it run high.

        Raises:
            InputError: the fit has no covariates, or a value is missing or unseen.
        """
        if (covariates := self.schema.covariates) is None:
            raise InputError("This fit has no covariates. Name them in estimate(..., given=).")
        if not (is_table(values) or isinstance(values, Mapping)):
            columns = pd.DataFrame(values if np.ndim(values) else [values])
            if columns.shape[1] != len(self.given):
                raise InputError(f"Give a table or a dict with the columns {list(self.given)}.")
            values = dict(zip(self.given, (column for _, column in columns.items()), strict=True))
        if isinstance(values, Mapping):
            is_one = not any(map(np.ndim, values.values()))
            values = pd.DataFrame([values] if is_one else values)
        table = covariate_table(self.schema.open(values, "values"), self.given)
        check_finite(given := covariates.encode(table, "values"), "values", self.given)
        for text in covariates.far_warnings(given):
            warn(text, AccuracyWarning)
        if not isinstance(self.alignment, ConditionalAlignment):  # the reference's own map
            return np.zeros(len(given))
        return self.alignment.cost_at(given)

    def save(self, path: PathLike) -> None:
        """Write one file, whole or not at all, that `load` reads.

        Raises:
            InputError: the path holds something other than a model, or cannot be written; or the
                model has a kernel or a cost of your own, or would give a row away.
        """
        write_model(path, self._disclosed())

    def _disclosed(self) -> SavedModel:
        """What a file may hold of it."""
        return self

    def mass_ratio(self, points: Points | Container, *, target: bool = False) -> Array:
        """dπ₁/dμ at points of the source, or dπ₂/dν at the `target`'s, of shape (n,).

        Below 1, mass is dropped there; above 1, it is added. It is 1 if the fit was balanced.
        """
        self._warn_of_far_points(int(target), self.schema.locate(points).rows)
        values = self._values(int(target), points)
        with np.errstate(over="ignore"):
            return np.exp(-values / (self.unbalanced.rho if self.unbalanced else np.inf))

    def cost_gradient(
        self, points: Points, weights: ArrayLike | str | None = None, *, target: bool = False
    ) -> Any:
        """The gradient of `cost` in each row of the source's sample, or of the `target`'s.

        Give that sample's (n, d) points and (n,) weights. Row i is wᵢ(xᵢ − T(xᵢ)), for the mass wᵢ
        that the plan takes from it, in the shape and type of `points`; under another cost, ∇h of
        that move. `scales`, `components` and the law of any covariates count as constants.
        """
        found = self.schema.locate(points, aside=[weights] if isinstance(weights, str) else [])
        if isinstance(weights, str):
            weights = found.container.annotation(weights, "weights", "weights")
        weights = in_row_order(weights, found.container.index, "weights")
        masses = as_weights(weights, len(found.rows), "weights")
        masses = masses * self.alignment.overlap(int(target), found.rows)
        masses *= self.mass_ratio(found.plain(), target=target) / masses.sum()
        masses *= self.unbalanced.masses[target] if self.unbalanced else 1.0
        start = self.schema.encode(found.rows)
        moves = start - self.potentials.move(int(target), start)  # with no limits, as the cost is
        sign, moves = 1 - 2 * target, moves[:, : self.schema.reduced.dimension]
        slopes = sign * self.potentials.user_cost.slopes(sign * moves)
        return found.replaced(self.schema.decode_gradient(masses[:, None] * slopes))

    def transfer(self, y_values: Any, points: Points, *, neighbours: int = _NEIGHBOURS) -> Any:
        """Carry the target's labels or numbers to (n, d) points of the source.

        `y_values` has a value, or a row of them, for each row of y; missing ones are passed over.
        A point takes those of the `neighbours` nearest to its image: the mean of floats, and the
        vote of anything else. A Series or a table gives one, with the points' index.
        """
        if self.target is None:
            raise InputError(
                "transfer needs the rows of y, which a distribution and a saved model do not have. "
                "Use the fit itself, or a pickle of it."
            )
        (samples, rows), count = self.target, whole_number(neighbours, "neighbours")
        values, found = rows.pick(y_values, "y_values"), self.schema.locate(points)
        images = self.schema.encode(self.transport(found.plain())[:, : self.dimension])
        columns = [from_neighbours(samples, column, images, count) for _, column in values.items()]
        return like_values(pd.concat(columns, axis=1), y_values, found.container)

    def summary(self, *, remarks: bool = True) -> str:
        """The result as lines of text; with `remarks`, its notes and warnings too."""
        rows = self._summary_rows()
        if remarks:
            rows += [("note", text) for text in self.notes]
            rows += [("warning", text) for text in self.warnings]
        return "\n".join(f"{label:<16}{text}" for label, text in rows if text)

    def _summary_rows(self) -> list[tuple[str, str]]:
        units = "" if self.scales is None else " (standardized units)"
        sizes = [
            f"{size:,}" if is_sample else "a distribution"
            for size, is_sample in zip(self.sizes, self.sampled, strict=True)
        ]
        interval = "95% interval" if any(self.sampled) else "error range"
        rows = [("cost", f"{self.cost:.6g}")]  # all that a saved `Solution` has
        if not math.isnan(self.standard_error):
            rows = [
                ("cost (W2^2/2)", f"{self.cost:.6g}{units}"),
                (interval, "{:.6g} to {:.6g}".format(*self.interval)),
                ("W2", f"{self.w2:.6g}"),
                ("Gaussian cost", f"{self.gaussian_cost:.6g}"),
                ("points", " and ".join(sizes)),
            ]
        if self.alignment.metric is not None:
            rows[0] = ("cost", f"{self.cost:.6g}{units}, by {type(self.alignment.cost).__name__}")
            rows = [row for row in rows if row[1] != "nan"]
        if self.unbalanced:
            rows[0] = ("unbalanced cost", f"{self.cost:.6g}{units}")
            rows[2:3] = [("mass moved", f"{self.mass:.4g}, with rho = {self.unbalanced.rho:g}")]
        columns = ", ".join(map(str, self.columns or ())) or f"{self.dimension} unnamed"
        if self.components:
            share = self.components.variance_share
            rows[0] = (rows[0][0], f"{rows[0][1]}, within the components")
            columns = (
                f"{len(self.components.axes)} principal component(s) of {self.dimension:,}, "
                f"with {share:.0%} of the variance"
            )
        columns += ", compensated" * self.compensate
        columns += f", as arcsinh(x / {self.arcsinh:g})" if self.arcsinh else ""
        marginals = self.schema.marginals
        kept = "; ".join(marginals[1].describe(self.schema.labels)) if marginals else ""
        given = ", ".join(map(str, self.given))
        return [*rows, ("columns", columns), ("given", given), ("kept", kept), *self._method_rows()]

    def _method_rows(self) -> list[tuple[str, str]]:
        verdict = "verified" if self.verified else "NOT VERIFIED"
        return [("answer", self.method), ("map", self.stage), ("certificate", verdict)]

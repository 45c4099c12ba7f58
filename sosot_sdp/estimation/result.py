"""What a fit keeps when it is saved: the cost, the potentials and the maps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sosot_sdp._support.annotated import is_annotated
from sosot_sdp._support.containers import annotation, coordinates
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import Columns, by_label
from sosot_sdp._support.validation import Array, Points, as_weights, whole_number
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.data.rows import Rows
from sosot_sdp.estimation.search.candidates import Stage
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.transfer import NEIGHBOURS, from_neighbours, like_values
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.components import Components
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.maps import Maps, shaped_like


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Maps):
    """The cost with its interval, the potentials and the maps between two samples.

    Attributes:
        stage: the kind of map: "gaussian", the dense "sdp"'s, or "refined" by the block SDP.
        method: what gave the answer, in plain words.
        verified: whether the certificate of that solve holds. A closed form needs none.
        sizes: the number of points in the source and in the target.
        sampled: whether each was a sample. The points of a distribution only stand in for it.
        scales: (d,) what `standardize` divided the columns by, or None. The cost and the values of
            the potentials are in those units; points always go in and come out in the user's.
        warnings: the text of each warning that the call gave.
        notes: what else a reader of the result should know.
        choice: what the search chose, for `warm_start`.
        column_shares: (d,) each column's share of the squared distance that the map moves.
        target: its samples, and which of the user's rows they are. A saved model has none.
        components: the principal axes that the map moves points along, or None for all directions.
            The cost is then between the samples' projections: a lower bound on the whole.
        layer, obsm: the matrix of an AnnData that was fitted; both are None for X.
    """

    stage: Stage
    method: str = ""
    potentials: DualPotentials
    estimate: CostEstimate
    verified: bool
    sizes: tuple[int, int]
    sampled: tuple[bool, bool] = (True, True)
    column_names: Columns
    scales: Array | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    choice: Choice | None = None
    column_shares: Array | None = None
    target: tuple[Samples, Rows] | None = None
    components: Components | None = None
    layer: str | None = None
    obsm: str | None = None

    def __repr__(self) -> str:
        low, high = self.interval
        interval = "" if math.isnan(low) else f"interval=({low:.4g}, {high:.4g}), "
        return (
            f"{type(self).__name__}(cost={self.cost:.6g}, {interval}"
            f"stage={self.stage!r}, verified={self.verified})"
        )

    @property
    def cost(self) -> float:
        """W₂²/2: `signed_cost`, raised to `gaussian_cost` or another lower bound if it is below."""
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
        return 2 * self.cost

    @property
    def w2(self) -> float:
        return math.sqrt(self.w2_squared)

    @property
    def gaussian_cost(self) -> float:
        """The cost between Gaussians with the samples' moments: a lower bound for the samples."""
        whole = self.estimate.gaussian
        return self.alignment.gaussian_cost if whole is None else whole

    @property
    def alignment(self) -> Alignment:
        return self.potentials.alignment

    @property
    def answer(self) -> DualPotentials:
        """`potentials`, by its name in 0.1."""
        return self.potentials

    @property
    def dimension(self) -> int:
        return (self.components.axes if self.components else self.alignment.means).shape[1]

    @property
    def columns(self) -> Columns:
        return self.column_names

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
            raise InputError("Only estimate records column_costs, since release 0.2. Fit again.")
        labels = list(self.columns or range(self.dimension))
        return pd.Series(self.cost * self.column_shares, labels, name="cost")

    def mass_ratio(self, points: Points, *, target: bool = False) -> Array:
        """dπ₁/dμ at points of the source, or dπ₂/dν at the `target`'s, of shape (n,).

        Below 1, mass is dropped there; above 1, it is added. It is 1 if the fit was balanced.
        """
        self._warn_of_far_points(int(target), self._rows(points, "points"))
        values = self._values(int(target), points)
        with np.errstate(over="ignore"):
            return np.exp(-values / (self.unbalanced.rho if self.unbalanced else np.inf))

    def cost_gradient(
        self, points: Points, weights: ArrayLike | str | None = None, *, target: bool = False
    ) -> Any:
        """The gradient of `cost` in each row of the source's sample, or of the `target`'s.

        Give that sample's (n, d) points and (n,) weights. Row i is wᵢ(xᵢ − T(xᵢ)), for the mass wᵢ
        that the plan takes from it, in the shape and type of `points`. `scales` and `components`
        count as constants.
        """
        selection = self._selection(points)
        if isinstance(weights, str) and is_annotated(points):
            weights = annotation(points, weights, "weights", "weights")
        elif isinstance(weights, str):
            points, weights = by_label(points, weights, "weights")
        table, weights = by_label(coordinates(points, selection, "points"), weights, "weights")
        rows = self._rows(table, "points")
        masses = as_weights(weights, len(rows), "weights") * self.mass_ratio(rows, target=target)
        masses *= self.unbalanced.masses[target] if self.unbalanced else 1.0
        scaled = self.potentials.scaled
        scores = self._scores(rows)
        images = replace(self.potentials, limits=None).move(int(target), scores)  # as the cost is
        gradient = masses[:, None] * scaled(scaled(scores - images))
        if self.components:
            gradient = gradient @ (self.components.axes / self.components.scales)
        return shaped_like(points, gradient, selection)

    def transfer(self, y_values: Any, points: Points, *, neighbours: int = NEIGHBOURS) -> Any:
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
        values, scaled = rows.pick(y_values, "y_values"), self.potentials.scaled
        points = coordinates(points, self._selection(points), "points")
        images = self._scores(self.transport(self._rows(points, "points")))
        known, images = scaled(samples.points), scaled(images)
        found = [
            from_neighbours(known, samples.weights, c, images, count) for _, c in values.items()
        ]
        return like_values(pd.concat(found, axis=1), y_values, points, self.dimension)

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
                ("Gaussian bound", f"{self.gaussian_cost:.6g}"),
                ("points", " and ".join(sizes)),
            ]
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
        return [
            *rows,
            ("columns", columns),
            *self._method_rows(),
        ]

    def _method_rows(self) -> list[tuple[str, str]]:
        verdict = "verified" if self.verified else "NOT VERIFIED"
        return [("answer", self.method), ("map", self.stage), ("certificate", verdict)]

    @property
    def _dual(self) -> DualPotentials:
        return self.potentials

    @classmethod
    def _upgraded(cls, version: int, fields: dict[str, Any]) -> dict[str, Any]:
        if "answer" in fields:
            fields["potentials"] = replace(fields.pop("answer"), scales=fields["scales"])
        return fields

"""What `couple` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, Points
from sosot_sdp.api.solution import Solution
from sosot_sdp.couplings.bases import Basis, products
from sosot_sdp.couplings.functions import NamedFunction
from sosot_sdp.tables.schema import Schema

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CouplingFunction:
    """A potential or a hedge: a function of the marginals that its `bases` name, in that order.

    Call it with (n, d) points, a table or one point for each. It returns (n,) numbers, or (n, m)
    for the hedge of a function with m columns. Past a marginal's range it is constant.
    """

    bases: Mapping[str, Basis]
    schemas: Mapping[str, Schema]
    coefficients: Array

    def __repr__(self) -> str:
        return f"<function of {', '.join(self.bases)}>"

    def __call__(self, *points: Points, **named: Points) -> Array:
        given = dict(zip(self.bases, points, strict=False)) | named
        if given.keys() != self.bases.keys() or len(points) + len(named) != len(given):
            raise InputError(f"This is a function of {', '.join(self.bases)}; give each once.")
        found = {name: self.schemas[name].locate(given[name], name) for name in self.bases}
        if len({len(part.rows) for part in found.values()}) > 1:
            raise InputError(f"Give {' and '.join(self.bases)} the same number of rows.")
        table = products(self.bases[name].table(part.rows) for name, part in found.items())
        values = table.matrix() @ self.coefficients.T
        return values[0] if all(part.container.is_point for part in found.values()) else values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coupling:
    """The best coupling that was found, and the potentials that show how near the best it is.

    Attributes:
        value: the estimate of the best mean cost.
        bound: no coupling does better than this, if the check missed nothing. It is below the true
            minimum, or above the true maximum.
        spread: the cost's standard deviation for independent marginals: the unit of `tol`.
        standard_error: that of the value, from the marginals that are samples.
        last_change: how far the value moved when the features were last refined.
        checked_points: at how many fresh points the slack was checked; infinite if at every one.
        solution: that of the last conic program, with its `problem` and its certificate.
        potentials: uᵢ for each marginal's name, as a function of its points. The cost is at least
            Σuᵢ + Σ multiplier × f everywhere, or at most that if it is maximised.
        multipliers: one for each `m.expect(f)`, in order: numbers, or a function of what was given.
        points, weights: the coupling: (n, d) points for each name, and (n,) weights. With
            cone="sum_of_squares" a weight may be negative.
        warnings, notes: reasons for doubt, and what else a reader should know.
    """

    value: float
    bound: float
    maximize: bool
    spread: float
    standard_error: float
    last_change: float
    checked_points: float
    solution: Solution
    potentials: Mapping[str, CouplingFunction]
    multipliers: list[Any]
    points: Mapping[str, Array]
    weights: Array
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Coupling(value={self.value:.8g}, bound={self.bound:.8g}, verified={self.verified})"

    @property
    def verified(self) -> bool:
        """Whether the certificate of the last program holds."""
        return self.solution.verified

    @property
    def hedge(self) -> CouplingFunction:
        """The multiplier of the conditional expectation. For a martingale: the shares to hold.

        Raises:
            InputError: there is not just one; see `multipliers`.
        """
        hedges = [h for h in self.multipliers if isinstance(h, CouplingFunction)]
        if len(hedges) != 1:
            raise InputError(
                f"There are {len(hedges)} expectations with given=, so use multipliers instead."
            )
        return hedges[0]

    def expect(self, function: Callable[..., Any]) -> Any:
        """The mean of a function of the marginals, by name, under this coupling: () or (m,)."""
        return self.weights @ NamedFunction(function, list(self.points), "The function")(
            self.points
        )

    def to_frame(self) -> pd.DataFrame:
        """The coupling, with a column for each coordinate and then the weight."""
        values = np.column_stack([*self.points.values(), self.weights])
        labels = [label for name in self.points for label in self._labels(name)]
        return pd.DataFrame(values, columns=[*labels, "weight"])

    def summary(self) -> str:
        """The value, the bound and the evidence for them, as a few lines of text."""
        tried = self.checked_points
        checked = (
            f"{tried:,.0f} fresh points" if np.isfinite(tried) else "every tuple of the points"
        )
        error = f" ± {self.standard_error:.2g} (standard error)" * (self.standard_error > 0)
        lines = {
            "greatest mean cost"
            if self.maximize
            else "least mean cost": f"{self.value:.8g}{error}",
            "upper bound"
            if self.maximize
            else "lower bound": f"{self.bound:.8g}, checked on {checked}",
            "last refinement": f"moved it by {self.last_change:.1e}; spread {self.spread:.3g}",
            "coupling": f"{len(self.weights):,} weighted points of {', '.join(self.points)}",
            "program": f"{self.solution.problem!r}",
            "certificate": self.solution.message,
        }
        remarks = [f"warning: {w}" for w in self.warnings] + [f"note: {n}" for n in self.notes]
        return "\n".join([*(f"{name:20}{text}" for name, text in lines.items()), *remarks])

    def plot(self, ax: Any = None) -> "Figure":
        """The weighted points, for the first marginal against each other one, by first columns.

        `ax` holds one Axes for each of those others. Otherwise it raises `InputError`.
        """
        from sosot_sdp._support.canvas import axes_for, label

        first, *others = self.points
        axes, sizes = axes_for(ax, len(others)), np.abs(self.weights)
        shown = sizes > 1e-3 * sizes.max()  # which leaves out the far tails
        areas = 60 * sizes[shown] / sizes.max()
        colours = np.where(self.weights[shown] > 0, "C0", "C3")
        for panel, name in zip(axes, others, strict=True):
            x, y = (self.points[key][shown, 0] for key in (first, name))
            panel.scatter(x, y, areas, colours, alpha=0.6, linewidths=0)
            label(panel, self._labels(first)[0], self._labels(name)[0])
        return cast("Figure", axes[0].figure)

    def _labels(self, name: str) -> list[str]:
        schema = self.potentials[name].schemas[name]
        return [name] if schema.dimension == 1 else [f"{name}.{column}" for column in schema.labels]

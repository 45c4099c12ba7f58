"""The plots of one fit or solution. Each draws on the axes that it is given, or on a new figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sosot_sdp._support.canvas import axes_for, label
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, Points, whole_number
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.maps import Maps, Transport
from sosot_sdp.api.model import Model
from sosot_sdp.api.solution import Solution
from sosot_sdp.geometry.measures import Measure, Samples
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.tables.containers import Coded
from sosot_sdp.tables.covariates import Covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOURCE, _TARGET, _MAP = "tab:blue", "tab:orange", "black"
_DRAWS, _GRID = 4096, 80


def plot_map(
    result: Maps, x: Points | Measure, y: Points | Measure, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a 1-D map, with μ's histogram along the bottom and ν's along the left.

    Args:
        result: a `Fit`, a `Solution` or a loaded `Model`.
        x, y: the source and the target, as (n,) points or a `Measure`.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig(path)` writes the picture.

    Raises:
        InputError: `result` has no map, or more than one dimension.
    """
    mu, nu = _samples(result, x, y, "plot_map", line=True)
    (ax,) = axes_for(ax, 1)
    grid = _grid(mu, 200)
    for side, (measure, colour) in enumerate(((mu, _SOURCE), (nu, _TARGET))):
        bins = int(np.clip(measure.effective_size**0.5, 8, 40))
        heights, edges = np.histogram(measure.points[:, 0], bins, weights=measure.weights)
        style: dict[str, Any] = {"color": colour, "alpha": 0.4, "label": ("source", "target")[side]}
        # Heights are shares of the axes, so that they leave the map's own scale alone.
        bars, transform = (
            (ax.barh, ax.get_yaxis_transform()) if side else (ax.bar, ax.get_xaxis_transform())
        )
        heights = 0.15 * heights / heights.max()
        bars(edges[:-1], heights, np.diff(edges), align="edge", transform=transform, **style)
    moved = result.transport(grid)
    ax.plot(grid, moved, color=_MAP, label="map")
    name = f" ({result.columns[0]})" if result.columns else ""
    label(ax, f"x{name}", f"T(x){name}")
    _flag_warnings(ax, result)
    ax.set(xlim=_padded(grid), ylim=_padded(np.r_[moved, nu.points[:, 0]]))
    ax.legend(frameon=False, loc="upper center", fontsize="small")
    return ax


def plot_constraint(
    result: Transport,
    x: Points | Measure,
    y: Points | Measure,
    *,
    ax: "Sequence[Axes] | None" = None,
) -> "Sequence[Axes]":
    """Draw c − u − v beside its sum-of-squares model, in 1-D and on one scale.

    Red marks where the constraint is broken, on a scale of its own. The dashed line is the map.

    Args:
        result: a `Fit`, or a `Solution` of the dense SDP.
        x, y: the source and the target, as (n,) points or a `Measure`.
        ax: two Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The two axes.

    Raises:
        InputError: `result` keeps no dense SDP, as a saved model does not, or is not 1-D.
    """
    _require(result, Transport, "plot_constraint")
    mu, nu = _samples(result, x, y, "plot_constraint", line=True)
    axes = axes_for(ax, 2)
    from matplotlib.colors import TwoSlopeNorm

    across, up = _grid(mu, _GRID), _grid(nu, _GRID)
    pairs = [grid.ravel() for grid in np.meshgrid(across, up)]
    constraint = result.constraint_function(*pairs).reshape(len(up), len(across))
    model = result.sos_model(*pairs).reshape(constraint.shape)
    top = max(np.abs(constraint).max(), 1e-300)
    # A violation that matters is still small beside the top; one of rounding's size stays pale.
    scale = TwoSlopeNorm(0, min(constraint.min(), -1e-4 * top), top)
    titles = (f"c − u − v (least: {constraint.min():.2g})", "sum-of-squares model")
    for panel, values, title in zip(axes, (constraint, model), titles, strict=True):
        mesh = panel.pcolormesh(across, up, values, cmap="RdBu", norm=scale)
        panel.contour(
            across, up, values, top * np.geomspace(0.01, 0.64, 4), colors="0.5", linewidths=0.5
        )
        panel.plot(across, result.transport(across), "--", color=_MAP, linewidth=1)
        panel.set(xlabel="x", ylabel="y", title=title, xlim=across[[0, -1]], ylim=up[[0, -1]])
    ticks = [scale.inverse(share) for share in np.linspace(0, 1, 5)]
    axes[1].figure.colorbar(mesh, ax=axes[1], ticks=ticks, format="%.2g")
    _flag_warnings(axes[0], result)
    return axes


def plot_displacement(
    result: Maps,
    x: Points | Measure,
    y: Points | Measure,
    *,
    arrows: int = 60,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw both clouds, with arrows from source points to their images.

    A dot's area is its weight. Above two dimensions it shows the two columns that move most, in
    the cost's units. One column is shown against its first covariate.

    Args:
        result: a `Fit`, a `Solution` or a loaded `Model`.
        x, y: the source and the target, as (n, d) points or a `Measure`.
        arrows: the most arrows to draw.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig(path)` writes the picture.

    Raises:
        InputError: `result` has no map, or only one dimension.
    """
    mu, nu = _samples(result, x, y, "plot_displacement", line=False)
    (ax,), rng = axes_for(ax, 1), np.random.default_rng(0)
    starts = _some(mu, whole_number(arrows, "arrows"), rng)[0]
    moves = result.transport(Coded(starts, "x")) - starts
    units, covariates = (
        np.r_[result.schema.units, np.ones(len(result.given))],
        result.schema.covariates,
    )
    shown = np.sort(np.argsort(-np.sum((moves / units) ** 2, axis=0), kind="stable")[:2])
    for measure, colour, name in ((mu, _SOURCE, "source"), (nu, _TARGET, "target")):
        points, weights = _some(measure, 1500, rng)
        across, up = points[:, shown].T
        areas = np.minimum(8 * len(weights) * weights, 200)
        ax.scatter(across, up, s=areas, color=colour, alpha=0.5, linewidths=0)
        ax.scatter([], [], s=30, color=colour, alpha=0.5, linewidths=0, label=name)
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    ax.quiver(*starts[:, shown].T, *moves[:, shown].T, color=_MAP, alpha=0.6, **style)
    names = [*(result.columns or (f"column {k}" for k in range(result.dimension))), *result.given]
    label(ax, *(str(names[k]) for k in shown))
    if covariates and shown[1] == result.dimension:
        _tick_covariate(ax, covariates)
    # Lengths on the page then follow the cost, unless that would squash a cloud into a line.
    spans = np.ptp(np.vstack([mu.points, nu.points]), axis=0)[shown] / units[shown]
    if spans.max() < 5 * spans.min() and shown[1] < result.dimension:
        ax.set_aspect(units[shown[0]] / units[shown[1]], adjustable="datalim")
    ax.legend(fontsize="small", framealpha=0.9)
    _flag_warnings(ax, result)
    return ax


def plot_convergence(result: Solution | Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the residual, the gap and the complementarity at each iteration of a solve.

    Args:
        result: a `Solution` or a `Fit`, from `ipm`, `barrier` or `ssn`.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: `result` is neither, or its backend keeps no history.
    """
    _require(result, Transport, "plot_convergence")
    solution = (result.judged_solution or result.solution) if isinstance(result, Fit) else result
    if not solution.history:
        raise InputError(f"{solution.backend} keeps no history; use 'ipm', 'barrier' or 'ssn'.")
    (ax,) = axes_for(ax, 1)
    steps = [row.iteration for row in solution.history]
    for name in ("residual", "gap", "complementarity"):
        values = np.abs([getattr(row, name) for row in solution.history])
        ax.semilogy(steps, np.maximum(values, 1e-17), ".-", label=name)
    ax.axhline(solution.accept, color="0.5", linestyle=":", label="verified below")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", title=f"{solution.backend}: {solution.status}")
    ax.legend(frameon=False, fontsize="small")
    _flag_warnings(ax, result)
    return ax


def _tick_covariate(ax: "Axes", covariates: Covariates) -> None:
    """The upright axis holds the first one's codes."""
    if labels := covariates.labels[0]:
        ax.set_yticks(range(len(labels)), labels, parse_math=False)
        return
    from matplotlib.ticker import AutoLocator

    centre, spread = covariates.centres[0], covariates.spreads[0]
    values = np.array(AutoLocator().tick_values(*centre + spread * np.array(ax.get_ylim())))[1:-1]
    ax.set_yticks((values - centre) / spread, [f"{value:g}" for value in values])


def _require(result: object, kind: type, plot: str) -> None:
    if isinstance(result, kind):
        return
    if isinstance(result, Model):
        raise InputError(f"{plot} needs the SDP, which a saved model does not keep; give the Fit.")
    hint = " For a Plan, give plan.solution." if hasattr(result, "solution") else ""
    raise InputError(f"{plot} takes a Fit or a Solution, not a {type(result).__name__}.{hint}")


def _flag_warnings(ax: "Axes", result: Maps) -> None:
    """A picture travels without the warnings that came with it."""
    flags = [] if getattr(result, "verified", True) else ["NOT VERIFIED"]
    if isinstance(result, Solution) and not result.plausible:
        flags.append("implausible cost")
    if count := len(getattr(result, "warnings", ())):
        flags.append(f"{count} warning{'s' * (count > 1)}: see the summary")
    if flags:
        box = {"facecolor": "white", "edgecolor": "tab:red", "alpha": 0.9}
        style: dict[str, Any] = {"color": "tab:red", "fontsize": "small", "ha": "right"}
        ax.text(0.97, 0.04, "; ".join(flags), transform=ax.transAxes, bbox=box, **style)


def _some(measure: Samples, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most `count` distinct points, the heavier the likelier, and weights that sum to one."""
    kept, weights = priority_sample(measure.weights, count, rng)
    return measure.points[kept], weights


def _samples(
    result: Maps, x: Points | Measure, y: Points | Measure, plot: str, *, line: bool
) -> list[Samples]:
    _require(result, Maps, plot)
    if line and result.given:
        raise InputError(f"{plot} cannot show a map with covariates; use plot_displacement.")
    if line != (result.dimension == 1 and not result.given):
        other = "plot_displacement" if line else "plot_map"
        raise InputError(f"{plot} cannot show {result.dimension}-D data; use {other}.")
    return [_located(result, values, name) for name, values in (("x", x), ("y", y))]


def _located(result: Maps, values: Points | Measure, name: str) -> Samples:
    """Points in the result's columns."""
    if not isinstance(values, Measure):
        return Samples(result.schema.locate(values, name).rows, name=name)
    drawn = values
    if not isinstance(drawn, Samples):
        drawn = drawn.subsample(_DRAWS, np.random.default_rng(0))
        # Lighter points would only widen the axes.
        drawn = drawn.reweighted(drawn.weights * (drawn.weights > 1e-3 * drawn.weights.max()))
    table = pd.DataFrame(drawn.points, columns=values.columns and list(values.columns))
    return Samples(result.schema.locate(table, name).rows, drawn.weights)


def _grid(measure: Samples, count: int) -> Array:
    lower, upper = (corner[0] for corner in measure.bounds())
    return np.linspace(lower, upper, count) if lower < upper else lower + np.linspace(-1, 1, count)


def _padded(values: Array) -> tuple[float, float]:
    """Limits with room for a histogram below the values."""
    span = float(np.ptp(values)) or 1.0
    return values.min() - 0.22 * span, values.max() + 0.05 * span

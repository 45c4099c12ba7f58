"""Pictures of a fit or a solution. They need matplotlib, which the extra `[plot]` installs."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError, SosotError
from .estimation import Fit
from .files.writing import PathLike, write_errors
from .measures import Measure, Samples, as_measure
from .solution import Solution
from .transport import Transport
from .validation import Array, Points, column_order, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOURCE, _TARGET, _MAP = "tab:blue", "tab:orange", "black"
_DRAWS, _GRID = 4096, 80


def plot_map(
    result: Transport, x: Points | Measure, y: Points | Measure, *, ax: "Axes | None" = None
) -> "Axes":
    """The 1-D map, with μ's histogram along the bottom and ν's along the left."""
    mu, nu = _samples(result, x, y, "plot_map", line=True)
    ax = ax or _new_axes(1)[0]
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
    ax.set(xlabel=f"x{name}", ylabel=f"T(x){name}")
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
    """c − u − v beside its sum-of-squares model, in 1-D and on one scale. `ax` is two axes.

    Red marks where the constraint is broken, and the dashed line is the map.
    """
    mu, nu = _samples(result, x, y, "plot_constraint", line=True)
    axes = _new_axes(2) if ax is None else ax
    if np.shape(np.array(axes, object)) != (2,):
        raise InputError("ax must be two axes, as from plt.subplots(1, 2).")
    across, up = _grid(mu, _GRID), _grid(nu, _GRID)
    pairs = [grid.ravel() for grid in np.meshgrid(across, up)]
    constraint = result.constraint_function(*pairs).reshape(len(up), len(across))
    model = result.sos_model(*pairs).reshape(constraint.shape)
    top = max(np.abs(constraint).max(), 1e-300)
    titles = ("constraint function c − u − v", "sum-of-squares model")
    for panel, values, title in zip(axes, (constraint, model), titles, strict=True):
        mesh = panel.pcolormesh(across, up, values, cmap="RdBu", vmin=-top, vmax=top)
        panel.contour(
            across, up, values, top * np.geomspace(0.01, 0.64, 4), colors="0.5", linewidths=0.5
        )
        panel.plot(across, result.transport(across), "--", color=_MAP, linewidth=1)
        panel.set(xlabel="x", ylabel="y", title=title, xlim=across[[0, -1]], ylim=up[[0, -1]])
    axes[1].figure.colorbar(mesh, ax=axes[1])
    return axes


def plot_displacement(
    result: Transport,
    x: Points | Measure,
    y: Points | Measure,
    *,
    arrows: int = 60,
    ax: "Axes | None" = None,
) -> "Axes":
    """Both clouds, with arrows from source points to their images.

    Above two dimensions it shows the two columns that move most.
    """
    mu, nu = _samples(result, x, y, "plot_displacement", line=False)
    ax, rng = ax or _new_axes(1)[0], np.random.default_rng(0)
    starts = mu.subsample(whole_number(arrows, "arrows"), rng).points
    moves = result.transport(starts) - starts
    shown = np.sort(np.argsort(-np.sum(moves**2, axis=0))[:2])
    for measure, colour, label in ((mu, _SOURCE, "source"), (nu, _TARGET, "target")):
        cloud = measure.subsample(1500, rng).points[:, shown]
        ax.scatter(
            cloud[:, 0], cloud[:, 1], s=8, color=colour, alpha=0.5, linewidths=0, label=label
        )
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    ax.quiver(*starts[:, shown].T, *moves[:, shown].T, color=_MAP, alpha=0.6, **style)
    names = [str(result.columns[k]) if result.columns else f"column {k}" for k in shown]
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.legend(fontsize="small", markerscale=2, framealpha=0.9)
    return ax


def plot_convergence(result: Solution | Fit, *, ax: "Axes | None" = None) -> "Axes":
    """The residual, the gap and the complementarity at each iteration of `ipm` or `barrier`."""
    solution = result.solution if isinstance(result, Fit) else result
    if not solution.history:
        raise InputError(f"{solution.backend} keeps no history; solve with 'ipm' or 'barrier'.")
    ax = ax or _new_axes(1)[0]
    steps = [row.iteration for row in solution.history]
    for name in ("residual", "gap", "complementarity"):
        values = np.abs([getattr(row, name) for row in solution.history])
        ax.semilogy(steps, np.maximum(values, 1e-17), ".-", label=name)
    ax.axhline(solution.accept, color="0.5", linestyle=":", label="verified below")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", title=f"{solution.backend}: {solution.status}")
    ax.legend(frameon=False, fontsize="small")
    return ax


def check_picture(path: PathLike) -> None:
    """Refuse now, and not after a long fit, a picture that could not be saved."""
    formats = _new_figure(1).canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise InputError(f"{path} is no kind of picture; end its name in .png, .pdf or .svg.")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path} cannot be written: make its folder first.")


def save_picture(fit: Fit, x: Points | Measure, y: Points | Measure, path: PathLike) -> None:
    """Write the plots that suit the fit's dimension. It needs no display."""
    check_picture(path)
    count = (3 if fit.dimension == 1 else 1) + bool(fit.solution.history)
    figure = _new_figure(count)
    axes = figure.subplots(1, count, squeeze=False)[0]
    if fit.dimension == 1:
        plot_map(fit, x, y, ax=axes[0])
        plot_constraint(fit, x, y, ax=axes[1:3])
    else:
        plot_displacement(fit, x, y, ax=axes[0])
    if fit.solution.history:
        plot_convergence(fit, ax=axes[-1])
    with write_errors(path):
        figure.savefig(path)


def _samples(
    result: Transport, x: Points | Measure, y: Points | Measure, plot: str, *, line: bool
) -> list[Samples]:
    if line != (result.dimension == 1):
        other = "plot_displacement" if line else "plot_map"
        raise InputError(f"{plot} cannot show {result.dimension}-D data; use {other}.")
    sides = []
    for name, values in (("x", x), ("y", y)):
        measure = as_measure(values, name)
        if measure.dimension != result.dimension:
            raise InputError(f"{name} must have the fit's {result.dimension} columns.")
        if not isinstance(measure, Samples):
            measure = measure.subsample(_DRAWS, np.random.default_rng(0))
        order = column_order(measure.columns, result.columns, name, "the fit")
        sides.append(Samples(measure.points[:, order], measure.weights))
    return sides


def _grid(measure: Samples, count: int) -> Array:
    lower, upper = (corner[0] for corner in measure.bounds())
    return np.linspace(lower, upper, count) if lower < upper else lower + np.linspace(-1, 1, count)


def _padded(values: Array) -> tuple[float, float]:
    """Limits with room for a histogram below the values."""
    span = float(np.ptp(values)) or 1.0
    return values.min() - 0.22 * span, values.max() + 0.05 * span


def _require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise SosotError('Plots need matplotlib: pip install "sosot_sdp[plot]".') from None


def _new_figure(panels: int) -> Any:
    _require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(figsize=(4.6 * panels, 4), layout="constrained")


def _new_axes(panels: int) -> "Sequence[Axes]":
    """Through pyplot, so that `plt.show()` and notebooks show them."""
    _require_matplotlib()
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(4.6 * panels, 4), layout="constrained")
    return list(figure.subplots(1, panels, squeeze=False)[0])

"""What a result gives up before it is saved, so that no row can be worked out from its file.

docs/models.md says what is left. The estimator's own features are built on no rows to begin with.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import distinct, winsorize
from sosot_sdp.geometry.cells import FEWEST_ROWS, quantised
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.refit import around, refits
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.storage.models import SavedBatches, SavedModel

_FEWEST_SAVED = 2 * FEWEST_ROWS  # since a file holds means of a sample's parts, and of the whole
_MOST_OF_AN_AXIS = 0.75  # of its variance in one row, past which a principal axis points at it
# A refitted map's distance from the exact one, over the images' spread. The search stops at the
# first. It is refused beyond the second, unless that is under half of a mean's sampling error.
_NEAR, _FAR = 1e-3, 0.01
_CHECKED = 500  # rows, and as many points between them
_BARYCENTRE_POINTS = 2000
_PICKLE = "A pickle keeps it all, and holds the data."


def require_enough_rows(effective_size: float) -> None:
    if round(min(effective_size, _FEWEST_SAVED)) < _FEWEST_SAVED:
        raise InputError(
            f"A sample counts as only {effective_size:.3g} distinct row(s), which could be worked "
            f"out from a saved model. Use at least {_FEWEST_SAVED}, or more even weights. {_PICKLE}"
        )


def lone_axis(scores: Sequence[Samples]) -> int | None:
    """The first principal axis that one row of these samples decides, if there is one."""
    points, masses = np.vstack([s.points for s in scores]), [s.weights * len(s) for s in scores]
    people = np.concatenate([np.broadcast_to(s.observations, len(s)) for s in scores])
    shares = np.concatenate(masses)[:, None] * points**2
    largest = shares[people < FEWEST_ROWS].max(axis=0, initial=0)
    return next(
        iter(np.flatnonzero(largest > _MOST_OF_AN_AXIS * shares.sum(axis=0)).tolist()), None
    )


def require_no_lone_axis(axis: int | None) -> None:
    if axis is not None:
        raise InputError(
            f"Principal component {axis + 1} points at one row, which could be worked out from a "
            f"saved model. Drop that row, take logarithms, or give fewer components. {_PICKLE}"
        )


def are_rows(points: Array, samples: Samples) -> bool:
    """Whether any of (q, d) points is one of those rows, but for rounding."""
    units = np.where((spreads := samples.points.std(axis=0)) > 0, spreads, 1.0)
    return any((np.abs(samples.points - p) < 1e-3 * units).all(axis=1).any() for p in points)


def require_no_pinned_row(is_pinned: bool) -> None:
    if is_pinned:
        raise InputError(
            "Your constraints name a row of x, and the features that move it show where it is. "
            f"To save the model, leave the rows that they name out of x. {_PICKLE}"
        )


@one_thread()
def with_refits(model: SavedModel, problem: Problem) -> SavedModel:
    """With each exact potential of a sample fitted again, and a note of how near its map stays.

    Raises:
        InputError: no function of other points is near enough.
    """
    dual, errors = model.potentials, []
    dual.ground_cost.saved()  # what cannot be saved is refused before the work
    aligned = list(dual.aligned)
    for side, basis in enumerate((problem.u_basis, problem.v_basis)):
        if isinstance(exact := aligned[side], Potential) and isinstance(basis.measure, Samples):
            aligned[side], error = _refit(dual, side, exact, distinct(basis.measure))
            errors.append(error)
    if not errors:
        return model
    note = (
        "The exact potentials hold the rows, so this file has a fit to them on other points. Near "
        f"the data its maps differ from theirs by {max(errors):.1g} of the images' spread."
    )
    potentials = replace(dual, aligned=tuple(aligned))
    return replace(model, potentials=potentials, notes=(*model.notes, note))


@one_thread()
def with_cell_means(maps: SavedBatches, units: Array) -> SavedBatches:
    """A barycentre's points are moved rows, which an inverse map would move back."""
    if maps.points is None:
        return maps
    samples = winsorize(distinct(Samples(maps.points / units, maps.point_weights))).samples
    # Every sample's rows show in them, by its share, so a cell must span several rows of each.
    shares = np.clip(2 * np.asarray(maps.weights), 1e-9, 1)
    sizes = np.array([fit.sizes[0] for fit in maps.fits.values()])
    count = int(min(_BARYCENTRE_POINTS, *(sizes / FEWEST_ROWS / shares**2)))
    cells = quantised(samples.observed(1.0), count, np.random.default_rng(0))
    (mean, whole), (centre, between) = samples.moments(), cells.moments()
    gains = np.sqrt(np.diag(whole) / np.maximum(np.diag(between), np.diag(whole) / 2 + 1e-300))
    note = (
        f"In place of the barycentre's points, this file has {len(cells):,} weighted means of "
        f"{FEWEST_ROWS} or more of them, spread out to the same variances."
    )
    spread = mean + gains * (cells.points - centre)
    points = {"points": spread * units, "point_weights": cells.weights}
    return replace(maps, **points, notes=(*maps.notes, note))  # type: ignore[arg-type]


def _refit(
    dual: DualPotentials, side: int, exact: Potential, samples: Samples
) -> tuple[Potential, float]:
    rng = np.random.default_rng(0)
    points = np.vstack([samples.draw(_CHECKED, rng), around(samples, _CHECKED, rng)])

    def images(potential: Potential) -> Array:
        return dual.ground_cost.move(side, points, potential.gradient(points))

    wanted = images(exact)
    spread = float(np.linalg.norm(wanted - wanted.mean(axis=0))) or 1.0
    for found in refits(exact, samples, rng):
        if (error := float(np.linalg.norm(images(found) - wanted)) / spread) <= _NEAR:
            break
    if not error <= max(_FAR, 0.5 / len(samples) ** 0.5):
        raise InputError(
            f"The exact potentials hold the rows, and without them a map changes by {error:.0%} "
            f"of its images' spread. Solve with nystrom, a wider kernel or more rows. {_PICKLE}"
        )
    return found, error

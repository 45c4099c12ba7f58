"""The map past the data. Features that saturate there would cut a record to the training range."""

import numpy as np

from sosot_sdp.estimation.folds import FLAT_VARIANCE, Aligned
from sosot_sdp.estimation.objective import Objective, Term, Trial
from sosot_sdp.geometry.cells import FEWEST_ROWS
from sosot_sdp.potentials.features import Ramps
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span

_LEAST_SLOPE = 0.5  # of the Gaussian map's, in a column that is past its range
_WIDTH = 0.25  # of a column's spread, over which that slope sets in
_PENALTY = 1e4  # times J's resolution: the data barely see this term, and so may not move it


def with_tails(fit: Trial) -> Trial:
    """With a term that is 0 on the data, and gives the map a moderate slope beyond them."""
    objective = fit.objective
    data = objective.data
    if not (data.noise and data.cost.is_quadratic) or not (ramps := _ramps(data, fit.potential)):
        return fit
    term = Term("", Span.convex(ramps), _PENALTY * objective.resolution, 1.0)
    wider = Objective(data, objective.held, [term, *objective.terms])
    return wider.at(np.r_[1.0, fit.weights], fit)


def _ramps(data: Aligned, potential: Potential) -> Ramps | None:
    """One for each end of each of the user's columns at which the map is too flat."""
    mu, alignment, extra = data.sides[0], data.alignment, ((0, 0), (0, data.covariates))
    roots = alignment.inverse_root(data.first), alignment.roots[data.first].T
    # An aligned point's columns are along `reads`, and one column alone moves it along `moves`.
    reads, moves = (np.pad(np.vstack([root, -root]), extra) for root in roots)
    along = mu.points @ reads.T
    spreads = np.sqrt(mu.weights @ along**2)
    is_seen = spreads**2 > FLAT_VARIANCE * np.sum(reads**2, axis=1)
    if len(mu) < 4 * FEWEST_ROWS or not is_seen.any():
        return None
    reads, moves, along, spreads = (
        reads[is_seen],
        moves[is_seen],
        along.T[is_seen],
        spreads[is_seen],
    )
    rows = np.argpartition(-along, [FEWEST_ROWS, 2 * FEWEST_ROWS], axis=1)[:, : 2 * FEWEST_ROWS]
    outer, inner = np.take_along_axis(along, rows, 1).reshape(len(rows), 2, -1).mean(axis=2).T
    starts, steps = 2 * outer - inner, moves * spreads[:, None]  # about where the last row lies
    edges = mu.points[rows[:, :FEWEST_ROWS]].mean(axis=1) + moves * (starts - outer)[:, None]
    change = potential.gradient(edges + 2 * steps) - potential.gradient(edges)
    slopes = 1 - np.sum(change * steps, axis=1) / (2 * np.sum(steps**2, axis=1))
    if not (is_flat := slopes < _LEAST_SLOPE).any():
        return None
    widths = _WIDTH * spreads
    heights = (_LEAST_SLOPE - slopes.clip(0)) * np.sum(moves**2, axis=1) * widths**2
    return Ramps((reads / widths[:, None])[is_flat], -(starts / widths)[is_flat], heights[is_flat])

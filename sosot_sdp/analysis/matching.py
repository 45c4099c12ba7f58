"""Two samples made exchangeable under the null, although their covariates' laws differ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import winsorize_by_label
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.regression import residuals
from sosot_sdp.tables.reader import Input

_STRATUM = 8  # rows of the smaller side, about, within which any two may be paired


def matched_on_covariates(
    x: Input, y: Input, levels: Sequence[int], rng: np.random.Generator
) -> tuple[Input, Input, str]:
    """Their residuals from one regression, which knows no row's side, and a note.

    Independent rows are also put in pairs of equal labels and near numbers, and the others left
    out. Groups must be exchanged whole, so theirs rest on the regression alone.

    Raises:
        InputError: no row has a partner.
    """
    count, size = len(levels), len(x.samples)
    pooled = np.vstack([each.with_given().points for each in (x, y)])
    given, is_label = pooled[:, -count:], np.array(levels) > 0
    rows = winsorize_by_label(Samples(pooled[:, :-count]), given[:, is_label]).samples.points
    rest = residuals([Samples(np.hstack([rows, given]))], levels)
    if x.samples.groups is not None or y.samples.groups is not None:
        note = "The groups were exchanged after a regression on the covariates, which is not exact."
        first, second = (
            replace(each, measure=each.samples.moved(own))
            for each, own in zip((x, y), np.split(rest, [size]), strict=True)
        )
        return first, second, note
    most = 2 * _STRATUM * max(1, len(pooled) // min(size, len(pooled) - size) // 2)
    ranks, pairs = rankdata(given[:, ~is_label], axis=0), list[tuple[int, int]]()
    cells = np.unique(given[:, is_label], axis=0, return_inverse=True)[1].ravel()
    order = rng.permutation(len(pooled))
    for cell in np.split(
        order[np.argsort(cells[order], kind="stable")], np.cumsum(np.bincount(cells))[:-1]
    ):
        for own in map(rng.permutation, _strata(cell, ranks, most)):
            pairs += zip(own[own < size], own[own >= size], strict=False)
    if not pairs:
        raise InputError("No row of x has one of y with like covariates. Give fewer covariates.")
    first, second = (
        Input(
            Samples(rest[own]).grouped(np.arange(len(own))),
            groups=pd.RangeIndex(len(own)),
            given=given[own],
        )
        for own in np.transpose(pairs)
    )
    return first, second, f"{len(pairs):,} pairs of rows with like covariates were compared."


def _strata(rows: np.ndarray, ranks: Array, most: int) -> Iterator[np.ndarray]:
    """Halved along the widest of the (N, k) `ranks` until they are few or alike."""
    widths = np.ptp(ranks[rows], axis=0)
    if len(rows) <= most or not widths.any():
        yield rows
        return
    own = ranks[rows, widths.argmax()]
    is_low = own < np.median(own) if (own < np.median(own)).any() else own == own.min()
    for half in (rows[is_low], rows[~is_low]):
        yield from _strata(half, ranks, most)

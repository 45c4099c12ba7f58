"""From a model of the chosen coordinates to a model of the user's tables."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sosot_sdp._support.threads import one_thread
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.data.choosing import Chosen
from sosot_sdp.estimation.result import Model
from sosot_sdp.geometry.measures import Measure

_M = TypeVar("_M", bound=Model)


def restored(model: _M, chosen: Chosen, source: Measure) -> _M:
    """`model` was fitted from `source`, which is in the coordinates of `chosen`."""
    model = replace(model, layer=chosen.selection.layer, obsm=chosen.selection.obsm)
    if (components := chosen.components) is None:
        return model
    some = source.subsample(constants.COMPONENT_SHARE_ROWS, np.random.default_rng(0))
    with one_thread():
        moves = model.potentials.move(0, some.points) - some.points
        squares = (moves.T * some.weights) @ moves
        costs = np.sum(components.axes * (squares @ components.axes), axis=0).clip(0)
    return replace(
        model,
        components=components,
        column_names=chosen.selection.columns,
        scales=None if np.all(components.scales == 1) else components.scales,
        column_shares=costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs)),
    )

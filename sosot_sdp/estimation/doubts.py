"""Reasons to doubt an estimate that lie in the data, and that no certificate can see."""

from collections.abc import Iterator

from ..measures import Samples
from .alignment import Alignment

_RELIABLE_DIMENSION = 4


def data_doubts(mu: Samples, nu: Samples, alignment: Alignment) -> Iterator[str]:
    dimension = mu.dimension
    enough = max(30, 5 * dimension)
    for name, measure in (("x", mu), ("y", nu)):
        if round(measure.effective_size) < enough:
            yield (
                f"{name} has {measure.effective_size:.0f} effective points, too small a sample to "
                f"trust in {dimension} dimensions. Use at least {enough}."
            )
    if min(alignment.ranks) > _RELIABLE_DIMENSION:
        yield (
            f"The data have {dimension} dimensions. Above {_RELIABLE_DIMENSION} the fill pairs "
            "cover too little: the cost runs high and the map may be no better than a linear one. "
            f"The Gaussian lower bound is {alignment.gaussian_cost:.6g}. Use fewer columns."
        )
    if alignment.ranks[0] != alignment.ranks[1]:
        yield (
            f"x spans {alignment.ranks[0]} dimensions and y spans {alignment.ranks[1]}, so no map "
            "takes the flatter one onto the other. Leave out constant or repeated columns."
        )

"""Learn every convex feature on each fold's training rows, and once more for the answer."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from sosot_sdp._support.threads import one_thread
from sosot_sdp._support.validation import Array
from sosot_sdp.estimation import constants
from sosot_sdp.estimation.convex.additive import learn_additive
from sosot_sdp.estimation.convex.entropic import learn_entropic
from sosot_sdp.estimation.convex.soft_maxima import learn_soft_maxima
from sosot_sdp.estimation.data.axes import sliced_frame
from sosot_sdp.estimation.data.folds import Aligned, Fold
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.convex import Convex

Run: TypeAlias = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]

# Adam's result depends on its start, so the answer takes the mean of the folds' fits. The other
# kinds are learned again on all the rows. Where kernels compete, they stand in for the first.
AVERAGED = {"smooth soft maxima": constants.SMOOTH, "soft maxima": constants.SHARP}
KINDS = (*AVERAGED, "entropic", "additive")


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One fold's features and the rows that they have not seen, aligned by its training rows.

    `alignment` leads here from the basis's coordinates. It keeps their scale.
    """

    functions: tuple[Convex, ...]
    sides: tuple[Samples, Samples]
    alignment: Alignment


@dataclass(frozen=True, eq=False)
class Learned:
    """The kind of each feature, its version on each fold, and the answer's, in z = basis·x."""

    kinds: tuple[str, ...]
    folds: tuple[HeldOut, ...]
    functions: tuple[Convex, ...]
    basis: Array

    def only(self, kept: Sequence[int]) -> "Learned":
        folds = (replace(f, functions=tuple(f.functions[k] for k in kept)) for f in self.folds)
        kinds, functions = (tuple(each[k] for k in kept) for each in (self.kinds, self.functions))
        return Learned(kinds, tuple(folds), functions, self.basis)  # type: ignore[arg-type]


def varying_axes(data: Aligned) -> Array:
    """(k, d) the principal axes along which both aligned sides vary."""
    covariances = [side.moments()[1] for side in data.sides]
    axes = np.linalg.eigh(sum(covariances))[1].T
    least = np.min([np.sum(axes @ c * axes, axis=1) for c in covariances], axis=0)
    return np.asarray(axes[least > constants.FLAT_VARIANCE][::-1], np.float64)


def learn(
    data: Aligned, folds: Sequence[Fold], kinds: Collection[str], effort: float, run: Run
) -> Learned:
    basis, kinds = varying_axes(data), [kind for kind in KINDS if kind in kinds]

    def in_basis(sides: Sequence[Samples]) -> list[Samples]:
        return [s.moved(data.alignment.align(k, s.points) @ basis.T) for k, s in enumerate(sides)]

    pools = [in_basis(fold.rest) for fold in folds]
    rho = data.alignment.rho
    alignments = [
        _alignment(*p) if rho == np.inf else Alignment.identity(len(basis)) for p in pools
    ]
    trains = [_aligned(*pair) for pair in zip(alignments, pools, strict=True)]
    mu, nu = (side.moved(side.points @ basis.T) for side in data.sides)
    trains.append((mu, nu))
    places = [(kind, k) for kind in kinds for k in range(len(folds) + (kind not in AVERAGED))]
    jobs = [(kind, *trains[k], basis, rho, effort, [data.seed, k]) for kind, k in places]
    found = dict(zip(places, run(_learn_kind, jobs), strict=True))
    for kind in AVERAGED.keys() & kinds:
        each = [
            found[kind, k][0].composed(a.roots[0], -a.roots[0] @ a.means[0])
            for k, a in enumerate(alignments)
        ]
        found[kind, len(folds)] = [Convex.sum(each, np.full(len(each), 1 / len(each)))]
    *functions, whole = (
        tuple(f for kind in kinds for f in found[kind, k]) for k in range(len(trains))
    )
    held = (
        HeldOut(own, _aligned(alignment, in_basis(fold.held)), alignment)
        for own, alignment, fold in zip(functions, alignments, folds, strict=True)
    )
    return Learned(tuple(kind for kind in kinds for _ in found[kind, 0]), tuple(held), whole, basis)


def _alignment(mu: Samples, nu: Samples) -> Alignment:
    """A fold that lacks the few rows which span an axis would blow those up: it is centred."""
    alignment = replace(Alignment.between(mu, nu), scale=1.0)
    if np.linalg.cond(alignment.roots[0]) < constants.FOLD_CONDITION:
        return alignment
    return replace(Alignment.identity(mu.dimension), means=alignment.means)


def _aligned(alignment: Alignment, sides: Sequence[Samples]) -> tuple[Samples, Samples]:
    mu, nu = (side.moved(alignment.align(k, side.points)) for k, side in enumerate(sides))
    return mu, nu


@one_thread()
def _learn_kind(
    kind: str, mu: Samples, nu: Samples, basis: Array, rho: float, effort: float, seed: list[int]
) -> list[Convex]:
    rng, rows = np.random.default_rng([*seed, KINDS.index(kind)]), min(len(mu), len(nu))
    if kind == "entropic":
        return learn_entropic(mu, nu, max(30, round(constants.CENTRES * effort**0.5)), rng, rho)
    if kind == "additive":
        is_whole = len(basis) == basis.shape[1]
        axes = sliced_frame(mu, nu, rng, basis.T if is_whole else None)[0]
        return [learn_additive(mu, nu, axes, round(rows**constants.KNOT_GROWTH / 2))]
    size, growth = AVERAGED[kind], rows / 1000
    # The smooth one is a safeguard against overfitting, which more work would not improve.
    work = growth**constants.STEP_GROWTH * effort if size.rank else min(1.0, effort) ** 0.5
    wider = (growth * effort) ** constants.GROUP_GROWTH if size.rank else 1.0
    size = size._replace(
        groups=max(4, round(size.groups * wider)),
        steps=max(2 * constants.WARM_UP, round(size.steps * work / max(1.0, effort) ** 0.5)),
        batch=round(size.batch * max(1.0, wider)),
    )
    return [learn_soft_maxima(mu, nu, size, rng, rho)]

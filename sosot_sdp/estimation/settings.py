"""The settings of the SDP in aligned units, where the search starts, and what it may vary."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict, cast

from sosot_sdp.backends import Backend
from sosot_sdp.geometry.fill import Fill
from sosot_sdp.geometry.kernels import Gaussian, Kernel
from sosot_sdp.potentials.features.quadratic import monomial_count
from sosot_sdp.sdp.building import RANK_TOL, Kernels

# Beyond these dimensions: no quadratic monomials in a refinement, a short search, and no search.
QUADRATIC_DIMENSION, FULL_SEARCH_DIMENSION, SEARCH_DIMENSION = 12, 16, 64


class Settings(TypedDict, total=False):
    """Keywords of `build_problem`, in aligned units. `estimate` takes them as they are."""

    fill: Fill
    kernel: Kernels
    joint_kernel: Kernel | None
    lambda1: float
    lambda2: float
    ridge: float
    max_rank: int | None
    rank_tol: float
    nystrom: int | None
    polynomial_degree: int | None
    difference_features: bool


@dataclass(frozen=True)
class Budget:
    """How much work `effort` buys. Rows are counted on each side."""

    folds: int
    search_rows: int
    crossfit_rows: int
    fit_rows: int
    pairs: int
    rank: int
    landmarks: int
    is_thorough: bool

    @classmethod
    def of(cls, effort: float, dimension: int) -> "Budget":
        root = math.sqrt(effort)
        return cls(
            folds=2 if effort < 0.5 else 3 if effort < 3 else 5,
            search_rows=max(200, round(1500 * effort)),
            crossfit_rows=max(200, round(10_000 * effort)),
            fit_rows=max(200, round(50_000 * effort)),
            pairs=max(60, round(600 * root)),
            rank=max(20, round(100 * root)),
            landmarks=max(30, round(150 * root)),
            is_thorough=effort >= 0.5 and dimension <= FULL_SEARCH_DIMENSION,
        )


def starting_settings(dimension: int, samples: float, budget: Budget) -> Settings:
    """Aligned columns have a mean variance of 1, so squared distances are about 2d.

    The noise in the embeddings has variance 1/n, which is what λ₂ has to hold down.
    """
    return Settings(
        fill=budget.pairs,
        kernel=Gaussian(math.sqrt(0.6 * dimension)),
        joint_kernel=Gaussian(math.sqrt(1.2 * dimension)),
        lambda1=1e-4,
        lambda2=0.2 / min(samples, budget.search_rows),
        ridge=1e-6,
        max_rank=budget.rank + dimension,
        rank_tol=RANK_TOL,
        nystrom=budget.landmarks,
        polynomial_degree=_degree_for(budget.pairs, dimension),
        difference_features=True,
    )


def _degree_for(pairs: int, dimension: int) -> int:
    """Monomials that rival the pairs in number are left unconstrained, and inflate the cost."""
    return next((k for k in (2, 1) if 3 * monomial_count(dimension, k) <= pairs), 0)


def size_cap(backend: Backend, dimension: int, start: Settings, fixed: Settings) -> Settings:
    """The free sizes, held to what a solver blind to the rank-one structure finishes in seconds."""
    if backend.name in ("ipm", "barrier"):
        return Settings()
    caps = {"fill": 150, "max_rank": max(40, 10 + dimension), "nystrom": 60}
    caps["polynomial_degree"] = _degree_for(caps["fill"], dimension)
    sizes = cast(dict[str, int], start)
    return cast(Settings, {k: min(cap, sizes[k]) for k, cap in caps.items() if k not in fixed})


def variations(start: Settings, fixed: Settings) -> Iterator[list[Settings]]:
    """For each setting that is free, the changes to try."""
    kernel, joint_kernel, rank = start["kernel"], start["joint_kernel"], start["max_rank"]
    if "lambda2" not in fixed:
        yield [Settings(lambda2=start["lambda2"] * factor) for factor in (0.2, 5)]
    if "kernel" not in fixed and isinstance(kernel, Gaussian):
        yield [Settings(kernel=Gaussian(kernel.sigma * factor)) for factor in (0.6, 1.5)]
    if "lambda1" not in fixed:
        yield [Settings(lambda1=start["lambda1"] / 10)]
    if "joint_kernel" not in fixed and isinstance(joint_kernel, Gaussian):
        yield [Settings(joint_kernel=Gaussian(joint_kernel.sigma * 0.7))]
    if "max_rank" not in fixed and rank is not None:
        yield [Settings(max_rank=round(1.6 * rank))]

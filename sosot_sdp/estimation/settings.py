"""The settings of one fit, in aligned units, and their defaults."""

from dataclasses import dataclass
from typing import TypedDict

from ..backends import Backend
from ..building import RANK_TOL, Kernels
from ..features import monomial_count
from ..fill import Fill
from ..kernels import Gaussian, Kernel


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
class ModelSize:
    """Fill pairs, kernel features of the sum of squares, and landmarks of each potential."""

    pairs: int
    rank: int
    landmarks: int


FULL_SIZE = ModelSize(pairs=600, rank=200, landmarks=300)
# What a general solver, blind to the rank-one structure, finishes in seconds.
REDUCED_SIZE = ModelSize(pairs=150, rank=40, landmarks=60)


def size_for(backend: Backend) -> ModelSize:
    return FULL_SIZE if backend.name in ("ipm", "barrier") else REDUCED_SIZE


def default_settings(dimension: int, samples: float, size: ModelSize) -> Settings:
    """Defaults for clouds whose columns have a mean variance of 1, so squared distances are 2d."""
    # Monomials that outnumber the pairs are unconstrained, and would only inflate the cost.
    degree = 2 if 2 * monomial_count(dimension, 2) <= size.pairs else 0
    return Settings(
        fill=size.pairs,
        kernel=Gaussian((0.5 * dimension) ** 0.5),
        joint_kernel=Gaussian((1.2 * dimension) ** 0.5),
        lambda1=1e-5 if dimension <= 2 else 1e-4,
        lambda2=max(0.1 / samples, 3e-4),
        ridge=1e-6,
        max_rank=size.rank + dimension,
        rank_tol=RANK_TOL,
        nystrom=size.landmarks,
        polynomial_degree=degree,
        difference_features=True,
    )

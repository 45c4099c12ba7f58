"""What `effort` buys, and the dense SDP's settings: where they start and what may vary."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np

from sosot_sdp.backends import Backend
from sosot_sdp.estimation import constants
from sosot_sdp.geometry.fill import Fill
from sosot_sdp.geometry.kernels import Gaussian, Kernel
from sosot_sdp.potentials.features.quadratic import monomial_count
from sosot_sdp.sdp.assembly import RANK_TOL, Kernels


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


# Those that bind the block SDP's features too.
SHAPE_SETTINGS = {"kernel", "lambda2", "nystrom", "polynomial_degree"}


@dataclass(frozen=True)
class Budget:
    """How much work `effort` buys. Rows are counted on each side."""

    effort: float
    folds: int
    search_rows: int
    crossfit_rows: int
    fit_rows: int
    pairs: int
    rank: int
    landmarks: int
    nodes: int
    is_thorough: bool

    @classmethod
    def of(cls, effort: float, dimension: int) -> "Budget":
        root = math.sqrt(effort)
        return cls(
            effort=effort,
            folds=2 if effort < 0.5 else 3 if effort < 3 else 5,
            search_rows=max(200, round(constants.SEARCH_ROWS * effort)),
            crossfit_rows=max(200, round(constants.CROSSFIT_ROWS * effort)),
            fit_rows=max(200, round(constants.FIT_ROWS * effort)),
            pairs=max(60, round(constants.DENSE_PAIRS * root)),
            rank=max(20, round(constants.DENSE_RANK * root)),
            landmarks=max(30, round(constants.LANDMARKS * root)),
            nodes=max(256, round(constants.NODES.get(dimension, constants.NODES_ABOVE) * effort)),
            is_thorough=effort >= 0.5 and dimension <= constants.FULL_SEARCH_DIMENSION,
        )

    def block_pairs(self, directions: int) -> int:
        """The block SDP's ℓ, where each pair's block has that many directions."""
        pairs = min(constants.BLOCK_PAIRS, constants.BLOCK_ROWS / math.comb(directions + 2, 2))
        return max(2, round(pairs * math.sqrt(self.effort)))


def starting_settings(dimension: int, noise: float, budget: Budget) -> Settings:
    """The dense SDP's. `noise` is the variance of the embeddings, which λ₂ has to hold down."""
    kernel, joint_kernel = (Gaussian(math.sqrt(w * dimension)) for w in constants.DENSE_WIDTHS)
    lambda2 = constants.DENSE_STRENGTH * max(noise, 1 / budget.search_rows)
    return Settings(
        fill=budget.pairs,
        kernel=kernel,
        joint_kernel=joint_kernel,
        lambda1=constants.DENSE_LAMBDA1 if noise else constants.DENSE_NODE_PENALTY,
        lambda2=lambda2 if noise else constants.DENSE_NODE_PENALTY,
        ridge=constants.DENSE_RIDGE,
        max_rank=budget.rank + dimension,
        rank_tol=RANK_TOL,
        nystrom=budget.landmarks,
        polynomial_degree=_degree_for(budget.pairs, dimension),
        difference_features=True,
    )


def pair_count(settings: Settings) -> int | None:
    """How many pairs to place, or None if the user gave pairs or a design."""
    fill = settings.get("fill")
    return int(fill) if isinstance(fill, int | np.integer) else None


def given_kernels(fixed: Settings, name: str) -> list[Kernel]:
    """Those that the user gave as `kernel` or `joint_kernel`: none, one, or one for each side."""
    given = fixed.get(name)
    each = given if isinstance(given, tuple | list) else [given]
    return [kernel for kernel in each if isinstance(kernel, Kernel)]


def dense_only(fixed: Settings) -> list[str]:
    """The names of those that the block SDP has no use for."""
    used = SHAPE_SETTINGS | ({"fill"} if pair_count(fixed) else set())
    return sorted(fixed.keys() - used)


def _degree_for(pairs: int, dimension: int) -> int:
    """Monomials that rival the pairs in number are left unconstrained, and inflate the cost."""
    return next((k for k in (2, 1) if 3 * monomial_count(dimension, k) <= pairs), 0)


def size_cap(backend: Backend, dimension: int, start: Settings, fixed: Settings) -> Settings:
    """The free sizes, held to what a solver blind to the rank-one structure finishes in seconds."""
    if backend.uses_rank_one:
        return Settings()
    caps = constants.DENSE_CAPS.copy()
    caps["max_rank"] = max(caps["max_rank"], 10 + dimension)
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

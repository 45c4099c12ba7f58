"""The settings of the SDPs that a user may fix."""

from typing import TypedDict

import numpy as np

from sosot_sdp.geometry.fill import Fill
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.sdp.assembly import Kernels

# Those that bind the block SDP's features too.
KERNEL_SETTINGS = {"kernel", "lambda2", "nystrom", "polynomial_degree"}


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
    used = KERNEL_SETTINGS | ({"fill"} if pair_count(fixed) else set())
    return sorted(fixed.keys() - used)

"""What a caller may ask of an estimate, already checked."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from sosot_sdp._support.validation import Array
from sosot_sdp.backends import Backend, Request
from sosot_sdp.estimation.families import FAMILIES, Family
from sosot_sdp.estimation.settings import Settings, given_kernels
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.unbalanced import Unbalanced
from sosot_sdp.potentials.limits import Limits
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.program import Program

MOST_DIMENSIONS = 256  # above which only the Gaussian map is fitted


class Constrained(Protocol):
    """A block problem with the user's constraints added."""

    @property
    def problem(self) -> Program: ...

    def named_points(self, most: int = 2) -> Array:
        """(n, d) the source points at which the constraints name derivatives of u up to `most`."""

    def finish(self, point: Point, *, is_verified: bool) -> None:
        """Leave the solution in the user's own variables."""


Constrain: TypeAlias = Callable[[BlockProblem], Constrained]


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Everything but the data. Points are in the coordinates of the data that the core is given.

    Attributes:
        backend, request: who solves the last SDP, and how.
        refine: False answers with the paper's dense SDP.
        keep_support: whether the caller will give each column the target's support and law.
        fixed: the settings that the search must keep.
        warm: the names of the families that an earlier fit chose, to try in place of them all.
        limits: the boxes that will hold the images, for the diagnostics to judge the map as used.
        is_bounded: whether the user set any of them.
        levels: for each covariate, which are the points' last columns, the number of labels whose
            codes it holds, or 0 if it holds standardized numbers.
    """

    backend: Backend
    request: Request
    seed: int = 0
    effort: float = 1.0
    refine: bool = True
    keep_support: bool = True
    fixed: Settings = field(default_factory=Settings)
    unbalanced: Unbalanced | None = None
    families: tuple[type[Family], ...] = FAMILIES
    warm: tuple[str, ...] | None = None
    executor: Executor | None = None
    limits: Limits | None = None
    is_bounded: bool = False
    constrain: Constrain | None = None
    cost: Cost = SQUARED_EUCLIDEAN
    levels: tuple[int, ...] = ()

    @property
    def fold_count(self) -> int:
        return 2 if self.effort < 0.5 else 3 if self.effort < 3 else 5

    @property
    def needs_source(self) -> bool:
        """Whether the user has said something of u, which must then be the potential fitted."""
        return bool(self.constrain or self.fixed or set(self.families) - set(FAMILIES))

    def is_quadratic(self, dimension: int) -> bool:
        """Whether the cost is."""
        return self.cost.inverse_hessian(dimension) is not None

    def is_smooth(self, dimension: int) -> bool:
        """Whether any kernel that the user fixed has the Hessians that the block SDP needs."""
        kernels = given_kernels(self.fixed, "kernel")
        return all(kernel.is_twice_differentiable(dimension) for kernel in kernels)

    def uses_blocks(self, dimension: int) -> bool:
        """Whether the block SDP gives the answer, whose potentials are convex."""
        return self.refine and self.is_smooth(dimension) and "block" in self.backend.problem_kinds

"""What `solve`, the certificate and a solution need of any kind of problem."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.dual import DualPotentials

if TYPE_CHECKING:
    from sosot_sdp.sdp.certificate import Certificate, Point

_NO_MAPS = (
    "A problem of plain arrays has no potentials or maps: use the solution's theta and gamma, or "
    "the potentials of couple's result."
)


class Shapes(NamedTuple):
    """Those of a point's three arrays."""

    gamma: tuple[int, ...]
    B: tuple[int, ...]
    theta: tuple[int, ...]


class Program(ABC):
    """A conic program whose primal holds potentials θ and a B in a cone, and whose dual holds γ.

    Attributes:
        kind: "dense" for the paper's SDP, "block", "linear", or "conic" for a changed model.
        unit: the size of a typical cost, by which every error is measured.
        n_fill, rank: ℓ, the number of pairs, and the side of B or of each of its blocks.
        n_blocks: the number of those blocks.
        n_entries: how many numbers its constraints take, as a general solver stores them.
        independent_cost: the cost of pairing μ and ν at random, if it is known.
    """

    kind: ClassVar[str]

    if TYPE_CHECKING:  # each is a field in one kind of problem and a property in another

        @property
        def unit(self) -> float: ...
        @property
        def dimension(self) -> int: ...
        @property
        def n_fill(self) -> int: ...
        @property
        def rank(self) -> int: ...
        @property
        def n_blocks(self) -> int: ...
        @property
        def n_entries(self) -> int: ...
        @property
        def independent_cost(self) -> float | None: ...

    @property
    @abstractmethod
    def shapes(self) -> Shapes: ...

    @abstractmethod
    def implied_theta(self, gamma: Array, B: Array) -> Array:
        """The θ of a point that was given without one."""

    @abstractmethod
    def judge(self, gamma: Array, B: Array, theta: Array) -> "Certificate":
        """The certificate of finite arrays."""

    @abstractmethod
    def cost(self, theta: Array) -> float:
        """The estimate of the transport cost, in the data's units."""

    @property
    def cost_scale(self) -> float:
        """What its objective is multiplied by to give a cost in the data's units."""
        return 1.0

    def dual_potentials(self, theta: Array) -> DualPotentials:
        raise InputError(_NO_MAPS)

    def expansion(self, side: int, points: Array, order: int) -> tuple[Array, Array]:
        """(a, A) with a + Aθ the value, gradient or Hessian of that side's aligned potential."""
        raise InputError(_NO_MAPS)

    @abstractmethod
    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        """Its settings, as columns of a results table, and the arrays that define it."""

    def rescaled(self, factor: float) -> Self:
        """The same problem with its costs times `factor`, if its data are in the user's units."""
        return self

    def from_rescaled(
        self, gamma: Array, B: Array, theta: Array, factor: float
    ) -> tuple[Array, Array, Array]:
        """Its own γ, B and θ, from those of `rescaled(1 / factor)`."""
        return gamma, B, theta

    def carried(self, point: "Point") -> tuple[Array, Array, Array] | None:
        """The γ, B and θ of a like problem's point as a start for this one, if their shapes fit."""
        is_like = point.problem.kind == self.kind and point.problem.shapes == self.shapes
        return (point.gamma, point.B, point.theta) if is_like else None

    def is_affine(self, side: int) -> bool:
        """Whether `expansion` is exact for that side, and not only to first order."""
        return True

    def sos_model(self, B: Array, x: Array, y: Array) -> Array:
        """φᵀBφ at any (n, d) pairs."""
        raise InputError(
            "Only the paper's dense SDP, unchanged, has a sum of squares away from its pairs. "
            "Use constraint_function, or fit.solution."
        )


def require_program(problem: object) -> Program:
    if not isinstance(problem, Program):
        kind = f"{type(problem).__module__.partition('.')[0]}.{type(problem).__name__}"
        raise InputError(
            "problem must come from build_problem, be a DenseProblem or a LinearProblem, or be a "
            f"solution's problem, not a {kind}."
        )
    return problem

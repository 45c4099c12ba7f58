"""The paper's dense SDP as plain arrays: all that a backend sees of it.

    primal   max  ωᵀθ − λ₁ tr B − λ₂‖θ‖² − ‖e‖²/(2ρ)   over θ and B ⪰ 0,
             where eⱼ = cⱼ − Ψⱼᵀθ − ΦⱼᵀBΦⱼ, and e = 0 is a constraint if ρ = 0
    dual     min  F(γ) = ‖Ψγ − ω‖²/(4λ₂) + cᵀγ + ρ‖γ‖²/2
             s.t. S = Φ diag(γ) Φᵀ + λ₁I ⪰ 0

θ stacks the potentials' coordinates. In the paper's terms Q = ΨᵀΨ, w = Ψᵀω and q² = ‖ω‖².
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.linalg import svd

from sosot_sdp._support import dense
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, as_floats, positive, read_only
from sosot_sdp.sdp.certificate import Certificate
from sosot_sdp.sdp.program import Program, Shapes

# No other θ need improve on the first error, and above the second the point is no solver's answer.
_EXACT, _NEAR = 1e-10, 1e-2
_DAMPINGS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentProblem(Program):
    """Weights γ on ℓ points with `costs`, whose moments Ψγ should be ω. A subclass has a cone."""

    costs: Array
    psi: Array
    omega: Array
    lambda2: float
    offset: float = 0.0

    if TYPE_CHECKING:  # a field of one subclass and a constant of the other

        @property
        def ridge(self) -> float: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "lambda2", positive(self.lambda2, "lambda2"))
        for name in ("costs", "omega"):
            object.__setattr__(self, name, checked_array(getattr(self, name), name, (None,)))
        checked_array(self.offset, "offset", ())

    @property
    def dimension(self) -> int:
        """Plain arrays have none."""
        return 0

    @property
    def independent_cost(self) -> float | None:
        return None

    @property
    def n_fill(self) -> int:
        """ℓ, the number of pairs."""
        return len(self.costs)

    @cached_property
    def unit(self) -> float:
        """The size of a typical cost, by which every error is measured: the largest |cⱼ|.

        Where all are 0 it is F(0), the only other cost in the problem.
        """
        return float(np.abs(self.costs).max() or self.omega @ self.omega / (4 * self.lambda2) or 1)

    def rescaled(self, factor: float) -> Self:
        """The same problem with its costs, θ, B and F multiplied by `factor`; γ stays as it is."""
        changes: dict[str, Any] = {"ridge": self.ridge * factor} if self.ridge else {}
        changes |= {"costs": self.costs * factor, "offset": self.offset * factor}
        return replace(self, lambda2=self.lambda2 / factor, **changes)

    def from_rescaled(
        self, gamma: Array, B: Array, theta: Array, factor: float
    ) -> tuple[Array, Array, Array]:
        return gamma, B * factor, theta * factor

    def moments(self, gamma: Array) -> Array:
        """Ψγ, of shape (p,)."""
        return dense.matvec(self.psi, gamma)

    def theta(self, gamma: Array) -> Array:
        """The (p,) potentials that γ implies: θ = (ω − Ψγ)/(2λ₂)."""
        return (self.omega - self.moments(gamma)) / (2 * self.lambda2)

    def constraint_values(self, theta: Array) -> Array:
        """c − u − v at the pairs, of shape (ℓ,)."""
        return self.costs - dense.matvec(self.psi.T, theta)

    def dual_value(self, gamma: Array) -> float:
        """F(γ), from Q's factor: expanding the square would cancel most of its digits."""
        theta = self.theta(gamma)
        return float(self.lambda2 * theta @ theta + (self.costs + self.ridge / 2 * gamma) @ gamma)

    def cost(self, theta: Array) -> float:
        """⟨u, ŵ_μ⟩ + ⟨v, ŵ_ν⟩: the objective without its penalties."""
        return float(self.omega @ theta) + self.offset


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DenseProblem(MomentProblem):
    """The dense SDP on your own arrays, for `solve`, the models, `compare` and `write_sdpa`.

    The arrays are copied and read-only. Its solutions have `gamma`, `B`, `theta` and `cost`, which
    is ωᵀθ, and no maps.

    Attributes:
        costs: (ℓ,) c, the cost at each point.
        phi: (r, ℓ) Φ, the features of the sum of squares at the points.
        psi: (p, ℓ) Ψ, the potentials' features at the points.
        omega: (p,) ω, their means.
        lambda1, lambda2, ridge: λ₁ > 0, λ₂ > 0 and ρ ≥ 0.
        offset: a constant in `cost`.

    Raises:
        InputError: an array is not finite, or the shapes do not agree.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> t = np.linspace(-1, 1, 9)  # the least E t⁴, given that E t² = 0.5
        >>> problem = sosot.DenseProblem(
        ...     costs=t**4, phi=[t**0, t, t**2], psi=[t**0, t**2], omega=[1, 0.5],
        ...     lambda1=1e-6, lambda2=1e-6,
        ... )
        >>> round(sosot.solve(problem).cost, 3)
        0.25
    """

    kind: ClassVar[str] = "dense"
    phi: Array
    lambda1: float
    ridge: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lambda1", "ridge"):
            value = positive(getattr(self, name), name, or_zero=name == "ridge")
            object.__setattr__(self, name, value)
        for name, rows in (("phi", None), ("psi", len(self.omega))):
            array = checked_array(getattr(self, name), name, (rows, self.n_fill))
            object.__setattr__(
                self, name, read_only(array.toarray()) if sparse.issparse(array) else array
            )

    def __repr__(self) -> str:
        return (
            f"DenseProblem(n_fill={self.n_fill}, rank={self.rank}, "
            f"lambda1={self.lambda1:g}, lambda2={self.lambda2:g}, ridge={self.ridge:g})"
        )

    @property
    def places(self) -> Array:
        """A row for each point, equal for two points only if they are the same."""
        return np.vstack([self.phi, self.psi]).T

    @property
    def rank(self) -> int:
        """r, the side of B and S."""
        return len(self.phi)

    @property
    def n_blocks(self) -> int:
        return 1

    @property
    def n_entries(self) -> int:
        return self.n_fill * (self.rank * (self.rank + 1) // 2 + len(self.omega))

    @property
    def shapes(self) -> Shapes:
        """The shapes of γ, B and θ: (ℓ,), (r, r) and (p,)."""
        return Shapes((self.n_fill,), (self.rank, self.rank), self.omega.shape)

    def slack(self, gamma: Array) -> Array:
        """S, of shape (r, r)."""
        return dense.add_diagonal(dense.weighted_outer(self.phi, gamma), self.lambda1)

    def sos_values(self, B: Array) -> Array:
        """ΦⱼᵀBΦⱼ, of shape (ℓ,)."""
        return dense.quadratic_forms(B, self.phi)

    def primal_value(self, theta: Array, trace: float, misfit: Array) -> float:
        """The primal objective, given tr B and the (ℓ,) misfit e."""
        value = self.omega @ theta - self.lambda1 * trace - self.lambda2 * theta @ theta
        return float(value - misfit @ misfit / (2 * self.ridge) if self.ridge else value)

    def implied_theta(self, gamma: Array, B: Array) -> Array:
        """θ(γ), or near an optimum, θ(γ) moved by least squares to meet the equalities.

        A solver that turns the quadratic into a cone leaves γ good only to √gap, and 1/λ₂ magnifies
        that, although its B is good to the gap itself.
        """
        theta, sos, trace = self.theta(gamma), self.sos_values(B), float(np.trace(B))

        def error(theta: Array) -> float:
            residual, primal, dual = self.measure(gamma, theta, sos, trace)
            return max(residual, abs(dual - primal) / (self.unit + abs(dual)))

        if not _EXACT < error(theta) < np.inf:
            return theta
        left, values, right = svd(self.psi, full_matrices=False)
        misfit = right @ (self.constraint_values(theta) - sos + self.ridge * gamma)
        # Damping keeps the solver's own residual from being fitted through tiny singular values.
        moves = [left @ (values / (values**2 + damping) * misfit) for damping in _DAMPINGS]
        best = min([theta, *(theta + move for move in moves)], key=error)
        return best if error(best) < _NEAR else theta

    def measure(
        self, gamma: Array, theta: Array, sos_values: Array, trace: float
    ) -> tuple[float, float, float]:
        """The relative residual and the primal and dual values, given ΦⱼᵀBΦⱼ and tr B."""
        misfit = self.constraint_values(theta) - sos_values
        residual = np.abs(misfit + self.ridge * gamma).max() / self.unit
        return float(residual), self.primal_value(theta, trace, misfit), self.dual_value(gamma)

    def judge(self, gamma: Array, B: Array, theta: Array) -> Certificate:
        slack, trace = self.slack(gamma), float(np.trace(B))
        if not np.isfinite(slack).all():
            return Certificate()
        residual, primal, dual = self.measure(gamma, theta, self.sos_values(B), trace)
        least = dense.least_eigenvalue(B), dense.least_eigenvalue(slack)
        # Floors under the traces: with B = 0, no S would be infeasible, and likewise for S = 0.
        deficit = max(0.0, -least[1])
        weights = (
            max(float(np.trace(slack)), self.lambda1),
            max(trace, self.unit * deficit / (self.lambda1 + deficit)),
        )
        return Certificate.of(self.unit, (primal, dual), residual, least, weights)

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        penalties = {"lambda1": self.lambda1, "lambda2": self.lambda2, "ridge": self.ridge}
        return {"family": "dense", **penalties}, [self.costs, self.phi, self.psi, self.omega]


def checked_array(values: Any, name: str, shape: tuple[int | None, ...]) -> Any:
    """Finite floats of that shape, where None is any length: a copy, unless it is read-only."""
    if sparse.issparse(values):
        array = sparse.csr_array(values, dtype=np.float64, copy=True)
        numbers = array.data
    else:
        is_frozen = isinstance(values, np.ndarray) and not values.flags.writeable
        array = numbers = read_only(as_floats(values, name, copy=not is_frozen))
    fits = array.ndim == len(shape) and all(
        have > 0 and want in (None, have) for have, want in zip(array.shape, shape, strict=True)
    )
    if not fits:
        needed = str(shape).replace("None", "n")
        raise InputError(f"{name} has shape {array.shape}; this problem needs {needed}.")
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} holds NaN or inf; every entry must be finite.")
    return array

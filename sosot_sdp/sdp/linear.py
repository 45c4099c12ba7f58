"""The dense problem in the plainest cone: the slack need only be at least 0 at the ℓ points.

primal   max  ωᵀθ − λ₂‖θ‖²    s.t.  B = c − Ψᵀθ ≥ 0
dual     min  F(γ) = ‖Ψγ − ω‖²/(4λ₂) + cᵀγ    s.t.  γ ≥ 0
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Certificate
from sosot_sdp.sdp.dense import MomentProblem, checked_array
from sosot_sdp.sdp.program import Shapes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearProblem(MomentProblem):
    """A linear program on ℓ points, with the paper's penalty on θ. `solve` and the models take it.

    Attributes:
        costs: (ℓ,) c.
        psi: (p, ℓ) Ψ, dense or sparse. It is kept as a sparse array.
        omega: (p,) ω, the means that the weights γ ≥ 0 should give the rows of Ψ.
        lambda2: λ₂ > 0.
        offset: a constant in `cost`.

    Raises:
        InputError: an array is not finite, or the shapes do not agree.
    """

    kind: ClassVar[str] = "linear"
    rank: ClassVar[int] = 1
    ridge: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = len(self.omega), self.n_fill
        object.__setattr__(self, "psi", sparse.csr_array(checked_array(self.psi, "psi", shape)))

    def __repr__(self) -> str:
        sizes = f"n_fill={self.n_fill}, features={len(self.omega)}"
        return f"LinearProblem({sizes}, lambda2={self.lambda2:g})"

    @property
    def n_blocks(self) -> int:
        return self.n_fill

    @property
    def n_entries(self) -> int:
        return 2 * (self.psi.size + self.n_fill)

    @property
    def shapes(self) -> Shapes:
        return Shapes(self.costs.shape, self.costs.shape, self.omega.shape)

    def moments(self, gamma: Array) -> Array:
        return self.psi @ gamma

    def constraint_values(self, theta: Array) -> Array:
        return self.costs - theta @ self.psi

    def implied_theta(self, gamma: Array, B: Array) -> Array:
        return self.theta(gamma)

    def primal_value(self, theta: Array) -> float:
        return float(self.omega @ theta - self.lambda2 * theta @ theta)

    def judge(self, gamma: Array, B: Array, theta: Array) -> Certificate:
        # The inequalities must hold even where γ is 0, since θ is a result too.
        misfit = max(np.abs(self.constraint_values(theta) - B).max(), -B.min())
        weights = np.maximum(gamma, 1 / self.n_fill), np.maximum(B, self.unit / self.n_fill)
        values = self.primal_value(theta), self.dual_value(gamma)
        return Certificate.of(self.unit, values, float(misfit) / self.unit, (B, gamma), weights)

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        psi = sparse.coo_array(self.psi)
        arrays = [self.costs, psi.data, *psi.coords, self.omega, self.offset]
        return {"family": "linear", "lambda2": self.lambda2}, arrays

"""A model that a user has changed, in the standard form that any convex change reduces to.

    primal   min  ½xᵀPx + qᵀx + constant    s.t.  b − Ax in the cones
    dual     y in the dual cones,  Px + q + Aᵀy = 0

A point holds x as its B and y as its γ. The data are plain arrays, scaled to about 1.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from sosot_sdp._support.validation import Array
from sosot_sdp.potentials.dual import DualPotentials
from sosot_sdp.sdp.certificate import Certificate, Point
from sosot_sdp.sdp.cones import Cones
from sosot_sdp.sdp.program import Program, Shapes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConicProblem(Program):
    """`base` with its `formulation`, "primal" or "dual", changed.

    Attributes:
        sign: −1 if the model maximises. Its objective is `sign` × `unit` × the one above.
        readout: (R, r), with θ = Rx + r.
        scales: what x and y are multiplied by to give those of the model as it was written.
    """

    kind: ClassVar[str] = "conic"
    base: Program
    formulation: str
    P: sparse.csr_array
    q: Array
    constant: float
    A: sparse.csr_array
    b: Array
    cones: tuple[Cones, ...]
    sign: float
    readout: tuple[sparse.csr_array, Array]
    scales: tuple[Array | float, Array | float] = (1.0, 1.0)

    def __repr__(self) -> str:
        return f"ConicProblem({self.formulation} of {self.base!r}, shape={self.A.shape})"

    @property
    def unit(self) -> float:
        return self.base.unit

    @property
    def dimension(self) -> int:
        return self.base.dimension

    @property
    def n_fill(self) -> int:
        return self.base.n_fill

    @property
    def rank(self) -> int:
        return self.base.rank

    @property
    def n_blocks(self) -> int:
        return self.base.n_blocks

    @property
    def n_entries(self) -> int:
        return self.A.nnz + self.P.nnz

    @property
    def independent_cost(self) -> float | None:
        return self.base.independent_cost

    @property
    def cost_scale(self) -> float:
        return self.base.cost_scale

    @property
    def shapes(self) -> Shapes:
        return Shapes(self.b.shape, self.q.shape, self.base.shapes.theta)

    def unstacked(self) -> Self:
        """The same problem and the same points, with a group for each semidefinite cone."""
        cones: list[Cones] = []
        for group in self.cones:
            starts = range(group.start, group.rows.stop, group.width)
            is_stack = group.kind == "semidefinite"
            cones += [replace(group, start=s, count=1) for s in starts] if is_stack else [group]
        return replace(self, cones=tuple(cones))

    def implied_theta(self, gamma: Array, B: Array) -> Array:
        return self.readout[0] @ B + self.readout[1]

    def carried(self, point: Point) -> tuple[Array, Array, Array] | None:
        if not isinstance(other := point.problem, ConicProblem) or other.shapes != self.shapes:
            return None
        of_x, of_y = (old / new for old, new in zip(other.scales, self.scales, strict=True))
        return point.gamma * of_y, point.B * of_x, point.theta

    def judge(self, gamma: Array, B: Array, theta: Array) -> Certificate:
        x, y = B, gamma
        slack, curved = self.b - self.A @ x, self.P @ x
        sizes = 1 + np.abs(self.q) + np.abs(curved) + abs(self.A).T @ np.abs(y)
        residuals = [
            np.abs(curved + self.q + self.A.T @ y) / sizes,
            np.abs(theta - self.implied_theta(y, x)) / (self.unit + np.abs(theta).max()),
        ]
        least: tuple[list[Array], list[Array]] = ([], [])
        weights: tuple[list[Array], list[Array]] = ([], [])
        for cones in self.cones:
            s_size, y_size, b_size = (
                np.abs(part[cones.rows]).reshape(cones.count, -1).max(axis=1)
                for part in (slack, y, self.b)
            )
            least[0].append(cones.margins(slack))
            least[1].append(cones.margins(y, dual=True))
            weights[0].append(self.unit * y_size)
            weights[1].append(self.unit * np.maximum(s_size, 1.0))
            # A user's constraint has to hold even where its multiplier is 0.
            residuals.append(-least[0][-1] / (1 + np.maximum(s_size, b_size)))
        first, second = (
            self.sign * self.unit * float(self.constant + value)
            for value in (x @ curved / 2 + self.q @ x, -x @ curved / 2 - self.b @ y)
        )
        # The transport problem's primal is the one that maximises.
        order = 1 if self.sign < 0 else -1
        (in_B, in_S), (of_B, of_S) = (
            [np.concatenate([np.empty(0), *part]) for part in pair[::order]]
            for pair in (least, weights)
        )
        primal, dual = (first, second)[::order]
        residual = float(np.concatenate(residuals).max())
        return Certificate.of(self.unit, (primal, dual), residual, (in_B, in_S), (of_B, of_S))

    def cost(self, theta: Array) -> float:
        return self.base.cost(theta)

    def dual_potentials(self, theta: Array) -> DualPotentials:
        return self.base.dual_potentials(theta)

    def is_affine(self, side: int) -> bool:
        return self.base.is_affine(side)

    def expansion(self, side: int, points: Array, order: int) -> tuple[Array, Array]:
        return self.base.expansion(side, points, order)

    def contents(self) -> tuple[dict[str, Any], list[Any]]:
        settings, _ = self.base.contents()
        matrices = [(m.data, m.indices, m.indptr) for m in (self.P, self.A)]
        family = {"family": f"changed {self.formulation} {settings['family']}"}
        return settings | family, [matrices, self.q, self.b, self.constant, self.cones]

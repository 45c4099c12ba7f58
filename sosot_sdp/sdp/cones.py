"""The cones that CVXPY reduces any convex constraint to, in the layout that SCS defines."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from sosot_sdp._support.validation import Array


@dataclass(frozen=True)
class Cones:
    """`count` equal cones of `width` rows each, from row `start`.

    `kind` is "zero", "nonnegative", "second order", "semidefinite", "exponential" or "power".
    """

    kind: str
    start: int
    count: int
    width: int
    power: float = 0.0

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.count * self.width)

    @property
    def side(self) -> int:
        """That of a semidefinite cone's matrix."""
        return int((2 * self.width) ** 0.5)

    def unpacking(self) -> sparse.csr_array:
        """From a semidefinite cone's rows to its whole matrix. Its transpose goes back."""
        return _unpacking(self.side)

    def margins(self, vector: Array, *, dual: bool = False) -> Array:
        """(count,) how far inside each cone, or its dual, its rows lie; negative if outside."""
        z = vector[self.rows].reshape(self.count, self.width)
        if self.kind == "zero":
            return np.zeros(self.count) if dual else -np.abs(z[:, 0])
        if self.kind == "nonnegative":
            return z[:, 0]
        if self.kind == "second order":
            return z[:, 0] - np.linalg.norm(z[:, 1:], axis=1)
        if self.kind == "semidefinite":
            matrices = (self.unpacking() @ z.T).T.reshape(-1, self.side, self.side)
            return np.asarray(np.linalg.eigvalsh(matrices)[:, 0], np.float64)
        a, b, c = z.T
        if self.kind == "power":
            if dual:
                a, b = a / self.power, b / (1 - self.power)
            return _power_margins(a, b, c, self.power)
        return _exponential_margins(a - b, -a, c) if dual else _exponential_margins(a, b, c)


@lru_cache(maxsize=8)
def _unpacking(side: int) -> sparse.csr_array:
    i, j = np.triu_indices(side)
    entries = np.where(i == j, 0.5, 0.5**0.5)
    rows, columns = np.r_[i * side + j, j * side + i], np.tile(np.arange(len(i)), 2)
    return sparse.csr_array((np.tile(entries, 2), (rows, columns)))


def cones_of(dims: Any) -> tuple[Cones, ...]:
    """From CVXPY's count of each kind."""
    listed = [
        *[("zero", 1, 0.0)] * dims.zero,
        *[("nonnegative", 1, 0.0)] * dims.nonneg,
        *(("second order", int(width), 0.0) for width in dims.soc),
        *(("semidefinite", int(side * (side + 1) // 2), 0.0) for side in dims.psd),
        *[("exponential", 3, 0.0)] * dims.exp,
        *(("power", 3, float(power)) for power in dims.p3d),
    ]
    cones: list[Cones] = []
    for (kind, width, power), equal in groupby(listed):
        cones.append(Cones(kind, cones[-1].rows.stop if cones else 0, len([*equal]), width, power))
    return tuple(cones)


def _power_margins(a: Array, b: Array, c: Array, power: float) -> Array:
    """Of aᵖb¹⁻ᵖ ≥ |c|: the least change to any one entry that meets it, as the edges are steep."""
    sign = np.minimum(a, b)
    a, b, c = np.maximum(a, 1e-300), np.maximum(b, 1e-300), np.abs(c)
    changes = [
        a**power * b ** (1 - power) - c,
        a - (c / b ** (1 - power)) ** (1 / power),
        b - (c / a**power) ** (1 / (1 - power)),
    ]
    return np.minimum(sign, np.max(changes, axis=0))


def _exponential_margins(a: Array, b: Array, c: Array) -> Array:
    """Of b·exp(a/b) ≤ c, likewise. At b = 0 the cone is a ≤ 0 ≤ c."""
    sign = np.minimum(b, c)
    b, c = np.maximum(b, 1e-300), np.maximum(c, 1e-300)
    changes = [c - b * np.exp(a / b), b * (np.log(c) - np.log(b)) - a]
    return np.minimum(sign, np.max(changes, axis=0))

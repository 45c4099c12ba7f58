"""Changes of basis for the PSD cone, which make the SDP easier for a general solver.

S ⪰ 0 exactly when TSTᵀ ⪰ 0, so for any invertible T the features Φ may become TΦ, with λ₁TTᵀ
for λ₁I and B = TᵀB′T. General solvers scale rows and columns, but cannot do this on their own.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from sosot_sdp._support import dense
from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.dense import DenseProblem

Scaling: TypeAlias = Literal["diagonal", "spectral", "inverse"] | None

# The power ½ would turn S at uniform γ into I, and move all of its ill-conditioning into B.
# These share it between the two.
_DIAGONAL_POWER, _SPECTRAL_POWER = 0.25, 0.3
# Below this condition number a rotation gains less than it loses by filling in Φ's zeros.
_WELL_CONDITIONED = 100.0
# Above this one K⁻¹ costs SCS more iterations than its cheaper steps save.
_INVERSE_CONDITION = 1e4
# c − u − v is positive at most pairs, so B's largest direction by far is the constant function.
_CONSTANT_STRETCH = 3.0


class Triangle(NamedTuple):
    """Φ[:, order] is the (ℓ, ℓ) upper triangular `factor` of K, whose `condition` is estimated."""

    order: np.ndarray
    factor: Array
    condition: float

    @classmethod
    def of(cls, problem: DenseProblem) -> "Triangle | None":
        """None unless Φ is a square Cholesky factor."""
        if problem.rank != problem.n_fill:
            return None
        order = np.argsort(problem.rank - np.argmax(problem.phi[::-1] != 0, axis=0))
        factor = np.asfortranarray(problem.phi.T[order].T)
        if np.tril(factor, -1).any():
            return None
        norm = np.abs(dense.matvec(factor.T, factor.sum(axis=1))).max()  # ‖K‖₁, for K ≥ 0
        return cls(order, factor, 1 / max(lapack.dpocon(factor, norm)[0], 1e-300))


def suits_inverse(problem: DenseProblem) -> bool:
    """Whether SCS is better off with diag(γ) + λ₁K⁻¹ ⪰ 0."""
    triangle = Triangle.of(problem)
    return triangle is not None and triangle.condition <= _INVERSE_CONDITION


def inverse_features(problem: DenseProblem) -> tuple[float, float]:
    """The a and b of the scaling "inverse", in which pair j has the features aeⱼ + b1."""
    # The eigenvalues of S lie between λ₁ and 1/ℓ, and B's are a few units. This evens them out.
    size = (3 * problem.n_fill**0.25 / problem.lambda1**0.75) ** 0.25
    return size, size * (_CONSTANT_STRETCH - 1) / problem.n_fill


def change_of_basis(problem: DenseProblem, scaling: Scaling) -> Array:
    """The (r, r) matrix T.

    "diagonal" keeps Φ's zeros, and "spectral" evens out S's eigenvalues. "inverse" turns S into
    diag(γ) + λ₁K⁻¹, stretched along 1, so the constraints hold O(ℓ²) numbers in place of O(ℓ³).
    """
    if scaling is None:
        return np.eye(problem.rank)
    if scaling not in ("diagonal", "spectral", "inverse"):
        raise InputError(
            f"scaling must be None, 'diagonal', 'spectral' or 'inverse', not {scaling!r}."
        )
    if scaling == "inverse":
        if Triangle.of(problem) is None:
            raise InputError("scaling='inverse' needs a problem of full rank; use 'spectral'.")
        own, shared = inverse_features(problem)
        return (own * np.eye(problem.rank) + shared) @ np.linalg.inv(problem.phi)
    slack = problem.slack(np.full(problem.n_fill, 1 / problem.n_fill))
    basis = np.diag(slack.diagonal() ** -_DIAGONAL_POWER)
    if scaling == "spectral":
        values, vectors = np.linalg.eigh(slack)
        if values[-1] > _WELL_CONDITIONED * values[0]:
            basis = (vectors * np.maximum(values, problem.lambda1) ** -_SPECTRAL_POWER).T
    return basis * np.sqrt(problem.n_fill) / np.linalg.norm(basis @ problem.phi)

"""Changes of basis for the PSD cone, which make the SDP easier for a general solver.

S ⪰ 0 exactly when TSTᵀ ⪰ 0, so for any invertible T the features Φ may become TΦ, with λ₁TTᵀ
for λ₁I and B = TᵀB′T. General solvers scale rows and columns, but cannot do this on their own.
"""

from typing import Literal, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.problem import Problem

Scaling: TypeAlias = Literal["diagonal", "spectral"] | None

# The power ½ would turn S at uniform γ into I, and move all of its ill-conditioning into B.
# These share it between the two.
_DIAGONAL_POWER, _SPECTRAL_POWER = 0.25, 0.3
# Below this condition number a rotation gains less than it loses by filling in Φ's zeros.
_WELL_CONDITIONED = 100.0


def change_of_basis(problem: Problem, scaling: Scaling) -> Array:
    """The (r, r) matrix T. "diagonal" keeps Φ's zeros; "spectral" evens out S's eigenvalues."""
    if scaling is None:
        return np.eye(problem.rank)
    if scaling not in ("diagonal", "spectral"):
        raise InputError(f"scaling must be None, 'diagonal' or 'spectral', not {scaling!r}.")
    slack = problem.slack(np.full(problem.n_fill, 1 / problem.n_fill))
    basis = np.diag(slack.diagonal() ** -_DIAGONAL_POWER)
    if scaling == "spectral":
        values, vectors = np.linalg.eigh(slack)
        if values[-1] > _WELL_CONDITIONED * values[0]:
            basis = (vectors * np.maximum(values, problem.lambda1) ** -_SPECTRAL_POWER).T
    return basis * np.sqrt(problem.n_fill) / np.linalg.norm(basis @ problem.phi)

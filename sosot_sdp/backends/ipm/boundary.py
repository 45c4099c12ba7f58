"""How far a direction can go before a matrix stops being positive definite."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array

_MAX_LANCZOS_STEPS = 40


def distance_to_boundary(change: Callable[[Array], Array], like: Array, accuracy: float) -> float:
    """The largest step α with I + α·change ⪰ 0, for a symmetric operator on vectors such as `like`.

    Lanczos needs a dozen products with a vector where a dense eigenvalue costs a matrix product or
    more. It errs on the short side by about `accuracy`, and a Cholesky factor confirms the step.
    ARPACK would do, but it cannot stop as soon as the answer is known to allow a full step.
    """
    steps = min(_MAX_LANCZOS_STEPS, len(like))
    basis = np.empty((len(like), steps + 1), like.dtype, order="F")
    start = np.random.default_rng(0).standard_normal(len(like))
    basis[:, 0] = start / np.sqrt(dense.inner(start, start))
    diagonal, off_diagonal = np.empty(steps), np.empty(steps)
    for k in range(1, steps + 1):
        vector, known = change(basis[:, k - 1]), basis[:, :k]
        overlaps = dense.matvec(known.T, vector)
        vector -= dense.matvec(known, overlaps)
        # Once is not enough in single precision: false eigenvalues appear, and cut the step short.
        vector -= dense.matvec(known, dense.matvec(known.T, vector))
        diagonal[k - 1], off_diagonal[k - 1] = overlaps[-1], np.sqrt(np.square(vector).sum())
        if not np.isfinite(off_diagonal[k - 1]):
            raise LinAlgError("the direction is not finite")
        exhausted = k == steps or off_diagonal[k - 1] <= 1e-5 * np.abs(diagonal[:k]).max()
        if exhausted or (k >= 6 and k % 2 == 0):
            values, vectors, _ = lapack.dstev(diagonal[:k], off_diagonal[: max(k - 1, 1)])
            error = abs(off_diagonal[k - 1] * vectors[-1, 0])
            # Beyond a step of 1 the exact distance no longer matters.
            if exhausted or error <= accuracy * abs(values[0]) or values[0] - 3 * error > -0.9:
                break
        basis[:, k] = vector / off_diagonal[k - 1]
    least = values[0] - min(error, error**2 / max(values[min(1, k - 1)] - values[0], 1e-300))
    return float(-1 / least) if least < 0 else np.inf

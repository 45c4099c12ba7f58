"""How far a direction can go before a matrix stops being positive definite."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import LinAlgError, lapack

from sosot_sdp._support import dense
from sosot_sdp._support.validation import Array

_MAX_LANCZOS_STEPS = 40


def distance_to_boundary(
    changes: Iterable[Callable[[Array], Array]], like: Array, accuracy: float
) -> float:
    """The largest step α with every I + α·change ⪰ 0, for symmetric operators on vectors `like`."""
    least = 0.0
    for change in changes:
        # Beyond a full step, or the step that another allows, the exact distance does not matter.
        least = min(least, _least_eigenvalue(change, like, accuracy, min(least, -0.9)))
    return -1 / least if least else np.inf


def _least_eigenvalue(
    change: Callable[[Array], Array], like: Array, accuracy: float, harmless: float
) -> float:
    """A lower estimate, which is only rough once it is known to be above `harmless`.

    Lanczos needs a dozen products with a vector where a dense eigenvalue costs a matrix product or
    more. It errs on the short side by about `accuracy`, and a Cholesky factor confirms the step.
    ARPACK would do, but it cannot stop as soon as the answer is known to allow a full step.
    """
    steps = min(_MAX_LANCZOS_STEPS, len(like))
    basis = np.empty((len(like), steps + 1), like.dtype, order="F")
    basis[:, 0] = _random_direction(len(like))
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
        if exhausted or k >= 6:
            values, vectors, _ = lapack.dstev(diagonal[:k], off_diagonal[: max(k - 1, 1)])
            error = abs(off_diagonal[k - 1] * vectors[-1, 0])
            if exhausted or error <= accuracy * abs(values[0]) or values[0] - 3 * error > harmless:
                break
        basis[:, k] = vector / off_diagonal[k - 1]
    return float(values[0] - min(error, error**2 / max(values[min(1, k - 1)] - values[0], 1e-300)))


@lru_cache(maxsize=1)
def _random_direction(size: int) -> Array:
    start = np.random.default_rng(0).standard_normal(size)
    return start / np.sqrt(dense.inner(start, start))

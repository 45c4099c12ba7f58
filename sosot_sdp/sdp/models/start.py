"""Between a model's point and the vectors x and y of the standard form that CVXPY gives SCS."""

from typing import Any

import numpy as np
from scipy import sparse

from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.models.base import Formulation


def scs_result(x: Array, y: Array, value: float = 0.0, *, is_solved: bool = True) -> dict[str, Any]:
    """A point in SCS's words, for CVXPY to take back to a model's variables."""
    info = {"status_val": 1 if is_solved else 2, "pobj": value}
    return {"x": x, "y": y, "info": info | dict.fromkeys(("solve_time", "setup_time", "iter"), 0)}


def standard_point(
    point: Point, model: Formulation, data: Any, chain: Any, inverse: Any
) -> tuple[Array, Array]:
    """The x and y at which a compiled model has this point."""
    A, count = sparse.csr_array(data["A"]), len(data["c"])
    # CVXPY's way back only picks and scales entries, so two probes show where each belongs.
    ones, numbers = (
        chain.invert(scs_result(probe[:count], probe[count:]), inverse)
        for probe in (np.ones(sum(A.shape)), np.arange(float(sum(A.shape))))
    )
    scales, places = ({**found.primal_vars, **found.dual_vars} for found in (ones, numbers))
    stacked = np.full(sum(A.shape), np.nan)
    for key, value in model.values_at(point).items():
        scale = np.ravel(scales[key])
        stacked[np.rint(np.ravel(places[key]) / scale).astype(int)] = np.ravel(value) / scale
    # The rest are CVXPY's own variables, each defined by an equality, and those multipliers.
    zero = data["dims"].zero
    x = _substituted(A[:zero], data["b"][:zero], stacked[:count])
    slope = data["c"] + (0 if data.get("P") is None else data["P"] @ x)
    return x, _substituted(sparse.csr_array(A.T), -slope, stacked[count:])


def _substituted(A: sparse.csr_array, b: Array, x: Array) -> Array:
    """x with its NaN filled in, in turn, from the rows of Ax = b that have only one of them."""
    while (unknown := np.flatnonzero(np.isnan(x))).size:
        part = A[:, unknown]
        part.eliminate_zeros()
        if not (rows := np.flatnonzero(np.diff(part.indptr) == 1)).size:
            break
        first = part.indptr[rows]
        x[unknown[part.indices[first]]] = (b - A @ np.nan_to_num(x))[rows] / part.data[first]
    return np.nan_to_num(x)

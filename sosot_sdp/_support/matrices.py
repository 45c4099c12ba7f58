"""Sparse matrices and tensors as NumPy arrays, if there is room for them."""

import math
import sys
from typing import Any

from scipy import sparse

from sosot_sdp._support.memory import require

# A dense entry is held as float64 about five times over: as given, checked, moved and returned.
_BYTES_AN_ENTRY = 40


def require_dense(shape: tuple[int, ...], name: str) -> None:
    """Refuse a matrix that there is no room to work on once it is dense."""
    require(
        _BYTES_AN_ENTRY * math.prod(shape),
        f"Making {name} dense ({' × '.join(f'{size:,}' for size in shape)})",
        "Choose fewer columns or an obsm, or take the rows in parts. A fit with components= keeps "
        "a sparse matrix sparse.",
    )


def dense(values: Any, name: str) -> Any:
    """A SciPy sparse matrix or a PyTorch tensor as an array. Anything else comes back as it is."""
    if sparse.issparse(values):
        require_dense(values.shape, name)
        return values.toarray()
    # Whoever holds a tensor has imported its library, so we never need to.
    if (torch := sys.modules.get("torch")) and isinstance(values, torch.Tensor):
        require_dense(values.shape, name)
        values = values.detach().to_dense()
        return (values.double() if values.is_floating_point() else values).numpy(force=True)
    return values

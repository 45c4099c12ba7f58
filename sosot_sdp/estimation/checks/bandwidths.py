"""Kernels whose width is so far from the data's that they see nothing of it."""

from collections.abc import Iterator

import numpy as np

from sosot_sdp.estimation.settings import Settings, given_kernels

# Aligned columns have a mean variance of 1, so squared distances are about twice the dimension.
_CLOSE, _NEGLIGIBLE = 1e-3, 1e-4


def bandwidth_warnings(fixed: Settings, dimension: int) -> Iterator[str]:
    for name, inputs in (("kernel", dimension), ("joint_kernel", 2 * dimension)):
        for kernel in given_kernels(fixed, name):
            near, typical = kernel.profile(2.0 * inputs * np.array([_CLOSE, 1]), inputs)
            if near < _NEGLIGIBLE or typical > 1 - _NEGLIGIBLE:
                yield (
                    f"{name} is {kernel}, far too {'narrow' if near < _NEGLIGIBLE else 'wide'} "
                    f"for aligned points, which lie about {(2 * inputs) ** 0.5:.2g} apart. "
                    "Give a width of that order, or leave it out."
                )

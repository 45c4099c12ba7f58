"""Ground costs c(x, y) = h(x − y), and the maps that their potentials define."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import Array


class Cost(Versioned, ABC):
    """c(x, y) = h(x − y), for a smooth and strictly convex h."""

    @abstractmethod
    def value(self, differences: Array) -> Array:
        """h at (n, d) differences x − y, of shape (n,)."""

    @abstractmethod
    def inverse_gradient(self, slopes: Array) -> Array:
        """The (n, d) differences at which ∇h takes the (n, d) `slopes`."""

    def __call__(self, x: Array, y: Array) -> Array:
        """c(xᵢ, yᵢ) for (n, d) points, of shape (n,)."""
        return self.value(x - y)

    def matrix(self, x: Array, y: Array) -> Array:
        """The (n, m) matrix c(xᵢ, yⱼ)."""
        differences = (x[:, None, :] - y[None, :, :]).reshape(-1, x.shape[1])
        return self.value(differences).reshape(len(x), len(y))

    def move(self, side: int, points: Array, gradient: Array) -> Array:
        """T from ∇u (side 0), or its inverse from ∇v (side 1): there ∇u = ∇h(x − y) = −∇v."""
        if side == 0:
            return points - self.inverse_gradient(gradient)
        return points + self.inverse_gradient(-gradient)


@dataclass(frozen=True)
class SquaredEuclidean(Cost):
    """c(x, y) = ½‖x − y‖², whose optimum is W₂²/2."""

    def value(self, differences: Array) -> Array:
        return np.sum(differences**2, axis=1) / 2

    def inverse_gradient(self, slopes: Array) -> Array:
        return slopes

    def matrix(self, x: Array, y: Array) -> Array:
        return cdist(x, y, "sqeuclidean") / 2


SQUARED_EUCLIDEAN = SquaredEuclidean()

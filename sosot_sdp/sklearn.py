"""The map as a scikit-learn transformer. Needs the extra [sklearn]."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, Points
from sosot_sdp.backends import Backend
from sosot_sdp.estimation import estimate
from sosot_sdp.estimation.data.ranges import Bounds
from sosot_sdp.geometry.sliced import sliced_w2

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "sosot_sdp.sklearn needs scikit-learn 1.6 or later. Install it with "
        "`pip install scikit-learn` (this package's extra [sklearn])."
    ) from error


class SmoothTransport(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Moves the distribution of X onto that of a target, by the map of `estimate`.

    Args:
        reference: (m, d) points to use as the target. The second argument of `fit` is then
            ignored, which leaves it free for the labels of a later step in a `Pipeline`.
        standardize, effort, refine, backend, bounds: as in `estimate`.
        random_state: the `seed` of `estimate`.

    Attributes:
        fit_: the `Fit`, with the cost, its interval and `save`.
    """

    bounds: Bounds | None = None  # for the pickles of release 0.1

    def __init__(
        self,
        reference: Points | None = None,
        *,
        standardize: bool = False,
        effort: float = 1.0,
        refine: bool = True,
        backend: str | Backend = "ipm",
        random_state: int = 0,
        bounds: Bounds | None = None,
    ) -> None:
        self.reference = reference
        self.standardize = standardize
        self.effort = effort
        self.refine = refine
        self.backend = backend
        self.random_state = random_state
        self.bounds = bounds

    def fit(
        self,
        X: Points,
        target: Points | None = None,
        sample_weight: ArrayLike | None = None,
        target_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn the map from (n, d) points X to (m, d) points `target`, with their weights."""
        validate_data(self, X)
        self.fit_ = estimate(
            X,
            self._target(target),
            sample_weight,
            target_weight,
            backend=self.backend,
            seed=self.random_state,
            standardize=self.standardize,
            effort=self.effort,
            refine=self.refine,
            bounds=self.bounds,
            progress=False,
        )
        return self

    def fit_transform(self, X: Points, target: Points | None = None, **weights: Any) -> Array:
        return self.fit(X, target, **weights).transform(X)

    def transform(self, X: Points) -> Array:
        """(n, d) points of the source, moved onto the target."""
        points = self._checked(X)
        return self.fit_.transport(points)

    def inverse_transform(self, X: Points) -> Array:
        """(n, d) points of the target, moved onto the source."""
        check_is_fitted(self)
        # As for scikit-learn's scalers, these may be the unnamed output of `transform`.
        if hasattr(X, "columns"):
            X = self._checked(X)
        return self.fit_.inverse_transport(np.asarray(X))

    def score(self, X: Points, target: Points | None = None) -> float:
        """Minus the sliced W₂ from the moved X to `target`, in the fit's units. 0 is best."""
        points = self._checked(X)
        moved = self.fit_.transport(points)
        goal = self.fit_._rows(self._target(target), "target")
        scales = np.ones(points.shape[1]) if self.fit_.scales is None else self.fit_.scales
        return -sliced_w2(moved / scales, goal / scales)

    def _checked(self, X: Points) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float64)

    def _target(self, target: Points | None) -> Points:
        target = target if self.reference is None else self.reference
        if target is None:
            raise InputError("There is no target: call fit(X, target), or set reference=.")
        return target

"""The map as a scikit-learn transformer, and domain adaptation by it. Needs the extra [sklearn]."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats.qmc import MultivariateNormalQMC

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import as_pandas
from sosot_sdp._support.validation import Points
from sosot_sdp.api.estimate import estimate
from sosot_sdp.backends import Backend
from sosot_sdp.geometry.costs import SQUARED_EUCLIDEAN, Cost
from sosot_sdp.geometry.distributions.mixture import GaussianMixture
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.geometry.sliced import sliced_w2
from sosot_sdp.storage.pickles import register_kinds
from sosot_sdp.tables.bounds import Bounds
from sosot_sdp.tables.containers import Coded, is_table
from sosot_sdp.tables.reader import Reading

try:
    from sklearn import get_config
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
    from sklearn.utils import get_tags
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import type_of_target
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "sosot_sdp.sklearn needs scikit-learn 1.6 or later. Install it with "
        "`pip install scikit-learn` (this package's extra [sklearn])."
    ) from error

register_kinds()  # this module is imported by its own path, and not through the package's names

_MOST_CLASSES = 20  # more distinct whole numbers are likelier a sample, of counts or ages


class SmoothTransport(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Moves the distribution of X onto that of a target, by the map of `estimate`.

    Args:
        reference: (m, d) points to use as the target, or "normal" for the standard normal. The
            second argument of `fit` is then ignored, and so free for a later step's labels.
        columns: the names of the coordinates in a table. Its other columns pass through, so
            `transform` then returns the kind of table that it is given.
        given: the names of covariates in a table, which pass through too. A target must have them,
            unless it is "normal", which is then the law at each of their values.
        cost, standardize, effort, refine, backend, bounds, keep_support, independent: as in
            `estimate`.
        random_state: the `seed` of `estimate`; None or a `RandomState` draws one for each fit.

    Attributes:
        fit_: the `Fit`, with the cost, its interval and `save`.
    """

    # For the pickles of earlier releases.
    bounds: Bounds | None = None
    columns: Sequence[Hashable] | None = None
    keep_support, independent = True, False
    given: Sequence[Hashable] | str | None = None
    cost: Cost | None = None

    def __init__(
        self,
        reference: Points | Literal["normal"] | None = None,
        *,
        standardize: bool = False,
        effort: float = 1.0,
        refine: bool = True,
        backend: str | Backend = "ipm",
        random_state: int | np.random.RandomState | None = 0,
        bounds: Bounds | None = None,
        columns: Sequence[Hashable] | None = None,
        keep_support: bool = True,
        independent: bool = False,
        given: Sequence[Hashable] | str | None = None,
        cost: Cost | None = None,
    ) -> None:
        self.reference = reference
        self.standardize = standardize
        self.effort = effort
        self.refine = refine
        self.backend = backend
        self.random_state = random_state
        self.bounds = bounds
        self.columns = columns
        self.keep_support = keep_support
        self.independent = independent
        self.given = given
        self.cost = cost

    def fit(
        self,
        X: Points,
        y: Points | None = None,
        sample_weight: ArrayLike | str | None = None,
        target_weight: ArrayLike | str | None = None,
        *,
        target: Points | None = None,
        groups: str | Sequence[Any] | None = None,
    ) -> Self:
        """Learn the map from (n, d) points X to (m, d) points: `reference`, `target` or else y.

        `groups` is as in `estimate`, or else the (n,) groups of X alone.

        Raises:
            InputError: there is no target, or the rows or a setting cannot be used.
        """
        if not (groups is None or isinstance(groups, str | tuple)):
            groups = groups, None
        self.__dict__.pop("fit_", None)  # a failure must not leave an old map under new names
        points, seed = self._checked(X, reset=True), self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = int(check_random_state(seed).randint(2**31 - 1))
        self.fit_ = estimate(
            X if is_table(X) else points,
            self._target(points, y, target),
            sample_weight,
            target_weight,
            backend=self.backend,
            seed=seed,
            columns=self.columns,
            given=self.given,
            cost=self.cost or SQUARED_EUCLIDEAN,
            standardize=self.standardize,
            effort=self.effort,
            refine=self.refine,
            bounds=self.bounds,
            keep_support=self.keep_support,
            groups=groups,
            independent=self.independent,
            progress=False,
        )
        return self

    def transform(self, X: Points) -> Any:
        """(n, d) points of the source, moved onto the target."""
        check_is_fitted(self)
        moved = self.fit_.transport(self._checked(X))
        # scikit-learn would give a polars table's numbers to pandas as objects.
        setting = getattr(self, "_sklearn_output_config", {})
        is_pandas = setting.get("transform", get_config()["transform_output"]) == "pandas"
        return as_pandas(moved) if is_pandas else moved

    def inverse_transform(self, X: Points) -> Any:
        """(n, d) points of the target, moved onto the source."""
        check_is_fitted(self)
        if self.columns is None and self.given is None:
            # As for scikit-learn's scalers, these may be the unnamed output of `transform`.
            X = self._checked(X) if is_table(X) else np.asarray(X)
        return self.fit_.inverse_transport(X)

    def score(
        self,
        X: Points,
        y: Points | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        target: Points | None = None,
    ) -> float:
        """Minus the sliced W₂ from the moved X to the target, in the fit's units. 0 is best."""
        check_is_fitted(self)
        points, schema = self._checked(X), self.fit_.schema
        found = schema.locate(points, "X")
        moved = self.fit_.transport(found.plain() if schema.given else found.rows)
        moved = moved[:, : schema.dimension]
        goal = self._target(points, y, target)
        if isinstance(goal, GaussianMixture):
            goal = Coded(goal.subsample(len(moved), np.random.default_rng(0)).points, "target")
        goal = schema.locate(goal, "target").rows[:, : schema.dimension]
        return -sliced_w2(Samples(schema.encode(moved), sample_weight), schema.encode(goal))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def _checked(self, X: Points, *, reset: bool = False) -> Any:
        """An array, or the table itself where it has columns to pass through."""
        is_kept = self.columns is not None or self.given is not None
        return validate_data(self, X, reset=reset, dtype=np.float64, skip_check_array=is_kept)

    def _target(self, X: Any, y: Any, target: Points | None) -> Any:
        reading = Reading(self.columns, given=self.given)
        rows, width = len(X), len(reading.names or ()) or np.shape(X)[1] - len(reading.covariates)
        if isinstance(self.reference, str):
            if self.reference != "normal":
                raise InputError(f"reference must be points or 'normal', not {self.reference!r}.")
            if reading.covariates:
                return GaussianMixture([1], np.zeros((1, width)), np.eye(width)[None])
            # Sobol points are even in powers of two, and add less noise than X has.
            size = 2 ** int(np.ceil(np.log2(max(rows, 32 * width))))
            return MultivariateNormalQMC(np.zeros(width), rng=0).random(size)
        if self.reference is not None or target is not None:
            return target if self.reference is None else self.reference
        if y is None:
            raise InputError("There is no target: call fit(X, target), or set reference=.")
        if np.shape(y) in ((rows,), (rows, 1)) and (width > 1 or _holds_classes(y)):
            raise InputError(
                "y looks like labels, one for each row of X, and not like points to move X onto. "
                "Give the target as reference=, or as fit(X, target=...)."
            )
        return y


def _delegated(name: str) -> Callable[..., Any]:
    """That method of the adapted estimator, where it has one."""

    def method(self: "DomainAdapter", X: Any, *arguments: Any, **keywords: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, name)(X, *arguments, **keywords)

    method.__name__, method.__doc__ = name, f"The estimator's `{name}`, on rows of the target."
    return available_if(lambda self: hasattr(self.estimator, name))(method)


class DomainAdapter(BaseEstimator):  # type: ignore[misc]
    """Trains an estimator on source rows moved onto the target, to predict the target's own rows.

    Args:
        estimator: any classifier, regressor or pipeline.
        transport: a `SmoothTransport` with the map's settings, and perhaps the target as its
            `reference`; by default, one with none.

    Attributes:
        estimator_, transport_: the fitted copies.
    """

    def __init__(self, estimator: Any, transport: SmoothTransport | None = None) -> None:
        self.estimator = estimator
        self.transport = transport

    def fit(
        self,
        X: Points,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        target: Points | None = None,
        groups: Sequence[Any] | None = None,
    ) -> Self:
        """From (n, d) source rows X, their (n,) answers y, and (m, d) rows of the target.

        `groups` are X's (n,) sampled units, or a tuple of those and the target's.

        Raises:
            InputError: there is no target, or the rows cannot be used.
        """
        self.__dict__.pop("estimator_", None)  # a failure must not leave an old one in use
        transport = clone(self.transport or SmoothTransport())
        if (target is None) == (transport.reference is None):
            raise InputError(
                "Give the target's rows once: as target=, or as the transport's reference."
            )
        if any(isinstance(g, str) for g in (groups if isinstance(groups, tuple) else [groups])):
            raise InputError(
                "Every column of X is a feature, so give groups as labels, not by name."
            )
        transport.fit(X, None, sample_weight, target=target, groups=groups)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        # In X's own type, so that the estimator knows the names that it will see again.
        moved = transport.fit_.transport(X)
        self.estimator_, self.transport_ = clone(self.estimator).fit(moved, y, **weights), transport
        return self

    predict, score = _delegated("predict"), _delegated("score")
    predict_proba, predict_log_proba = _delegated("predict_proba"), _delegated("predict_log_proba")
    decision_function = _delegated("decision_function")

    @property
    def classes_(self) -> Any:
        return self.estimator_.classes_

    @property
    def n_features_in_(self) -> int:
        return int(self.estimator_.n_features_in_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimator_")

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        for name in ("estimator_type", "target_tags", "classifier_tags", "regressor_tags"):
            setattr(tags, name, getattr(inner, name))
        return tags


def _holds_classes(y: Any) -> bool:
    labels = np.asarray(y).ravel()
    few = min(_MOST_CLASSES, len(labels) // 2)
    return len(set(labels.tolist())) <= few and type_of_target(labels) != "continuous"

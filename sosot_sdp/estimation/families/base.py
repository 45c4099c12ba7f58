"""The one interface for a family of features."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span


@dataclass(frozen=True, eq=False)
class Training:
    """What a family may look at.

    Attributes:
        mu, nu: the side whose potential is fitted, which may be the target, and the other. They
            are aligned: both have mean 0 and about one covariance.
        axes: (k, d) the principal axes along which both vary.
        size: the number of rows on the smaller side, before any were held out.
        rho: the price of mass in unbalanced transport, or infinity.
        pilot: the potential u that has been fitted so far. It is 0 for a learned family.
        fixed: the settings that the user gave.
    """

    mu: Samples
    nu: Samples
    axes: Array
    size: int
    rho: float
    pilot: Potential
    fixed: Settings
    effort: float
    rng: np.random.Generator


class Family(ABC):
    """A way to propose features. The estimator gives them their weights, and keeps those that help.

    Attributes:
        name: what `fit.method`, `fit.search` and `families=` call it.
        is_learned: whether its features are fitted to the two samples. It then proposes on each
            fold's training rows, and their weights come from the rows that they have not seen.
        is_averaged: whether the answer takes the mean of the folds' features, which suits a
            learner that depends on its start. Otherwise it proposes again on all the rows.
        is_slow: whether to learn it only once the other families have found a sign of a bend.
        most_dimensions: above these it is tried only where no other family can be.
    """

    name: ClassVar[str]
    is_learned: ClassVar[bool] = False
    is_averaged: ClassVar[bool] = False
    is_slow: ClassVar[bool] = False
    most_dimensions: ClassVar[float] = np.inf

    @classmethod
    @abstractmethod
    def propose(cls, training: Training) -> Sequence[Span]:
        """Spans that are each kept or left out whole. Every fold must give the same sizes."""

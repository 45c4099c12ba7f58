"""A way to fit, with its scores, and the choice among many."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sosot_sdp.estimation import constants
from sosot_sdp.estimation.search.scoring import Score
from sosot_sdp.estimation.search.shapes import Shape
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.potentials.potential import Potential

Stage: TypeAlias = Literal["gaussian", "sdp", "refined"]


@dataclass(frozen=True, eq=False)
class Candidate:
    """The score and the potential that it gave on each fold that it was tried on.

    An "sdp" has the dense SDP's `settings`; a "refined" one has a `shape` and λ₂'s `strength`,
    or else the kinds of its `convex` features.

    Attributes:
        handicap: added to its held-out score when it is compared with others.
    """

    stage: Stage
    scores: Sequence[Score] = (Score(),)
    potentials: Sequence[Potential] = ()
    settings: Settings | None = None
    shape: Shape | None = None
    strength: float = 0.0
    convex: tuple[str, ...] = ()
    handicap: float = 0.0

    @property
    def score(self) -> Score:
        return Score.mean(self.scores)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score.held + candidate.handicap)


def choose(candidates: Sequence[Candidate]) -> Candidate:
    """The best held out, unless its gain over the Gaussian map could be chance."""
    convincing = [
        c for c in candidates if c.score.held > constants.EVIDENCE * c.score.held_variance**0.5
    ]
    return (
        best_of(convincing) if convincing else next(c for c in candidates if c.stage == "gaussian")
    )

"""What a search chose, in the few words and numbers from which `warm_start` repeats it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choice:
    """With neither part, it is the Gaussian map.

    Attributes:
        shape: a kernel shape's kind, side, width, landmarks and degree.
        convex: the kinds of convex feature that got weight.
    """

    shape: tuple[str, int, float, int, int | None] | None = None
    convex: tuple[str, ...] = ()

"""The warnings with which an estimate ends."""

from collections.abc import Iterable

from ..errors import AccuracyWarning, ReducedModelWarning, SosotWarning, UnverifiedWarning, warn
from ..measures import Measure
from ..solution import Solution
from .settings import Settings


def measure_doubts(mu: Measure, nu: Measure) -> list[str]:
    return [f"{name}: {doubt}" for name, side in (("x", mu), ("y", nu)) for doubt in side.doubts()]


def announce(
    doubts: Iterable[str], solution: Solution, start: Settings, forced: Settings
) -> tuple[str, ...]:
    """Warn of each doubt, of sizes that the backend `forced`, and of a failed certificate."""
    warnings: list[tuple[str, type[SosotWarning]]] = [(doubt, AccuracyWarning) for doubt in doubts]
    if reduced := [f"{k}={v} for {start.get(k)}" for k, v in forced.items() if v != start.get(k)]:
        message = (
            f"So that {solution.backend} can finish, the SDP is smaller than the default: "
            f"{', '.join(reduced)}. backend='ipm' solves the full one."
        )
        warnings.append((message, ReducedModelWarning))
    if not solution.verified:
        warnings.append((solution.message, UnverifiedWarning))
    for message, category in warnings:
        warn(message, category)
    return tuple(message for message, _ in warnings)

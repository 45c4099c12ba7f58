"""The warnings with which an estimate ends."""

from collections.abc import Iterable

from sosot_sdp._support.errors import (
    AccuracyWarning,
    ReducedModelWarning,
    SosotWarning,
    UnverifiedWarning,
    warn,
)
from sosot_sdp.estimation.search.settings import Settings
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.sdp.solution import Solution


def measure_warnings(mu: Measure, nu: Measure) -> list[str]:
    return [
        f"{name}: {text}"
        for name, side in (("x", mu), ("y", nu))
        for text in side.accuracy_warnings()
    ]


def issue_warnings(
    accuracy_warnings: Iterable[str], solution: Solution, start: Settings, forced: Settings
) -> tuple[str, ...]:
    """Warn of inaccuracy, of sizes that the backend `forced`, and of a failed certificate."""
    warnings: list[tuple[str, type[SosotWarning]]] = [
        (text, AccuracyWarning) for text in accuracy_warnings
    ]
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

"""The warnings with which an estimate ends."""

from collections.abc import Iterator
from typing import TypeAlias

from sosot_sdp._support.errors import ReducedModelWarning, SosotWarning, UnverifiedWarning
from sosot_sdp.estimation.checks.interval import CostEstimate
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.geometry.measures import Measure
from sosot_sdp.sdp.solution import SdpSolution

Warnings: TypeAlias = list[tuple[str, type[SosotWarning]]]

# An interval wider than this share of the cost is no longer what exact integrals promise.
_WIDE_INTERVAL = 0.05


def measure_warnings(mu: Measure, nu: Measure) -> list[str]:
    sides = (("x", mu), ("y", nu))
    return [f"{name}: {text}" for name, side in sides for text in side.accuracy_warnings()]


def quadrature_warnings(cost: CostEstimate, unit: float) -> Iterator[str]:
    low, high = cost.interval
    if high - low > _WIDE_INTERVAL * cost.cost + 1e-4 * unit:
        yield (
            f"The cost is known only to lie between {low:.4g} and {high:.4g}. Try a higher effort, "
            "or more evaluations of a Density. Constraints and refine=False also widen the range."
        )


def solver_warnings(solution: SdpSolution, start: Settings, forced: Settings) -> Warnings:
    """Of sizes that the backend `forced` on the dense SDP, and of a failed certificate."""
    found: Warnings = []
    if reduced := [f"{k}={v} for {start.get(k)}" for k, v in forced.items() if v != start.get(k)]:
        message = (
            f"So that {solution.backend} can finish, the dense SDP is smaller than the default: "
            f"{', '.join(reduced)}. backend='ipm' solves the full one."
        )
        found.append((message, ReducedModelWarning))
    if not solution.verified:
        found.append((solution.message, UnverifiedWarning))
    return found

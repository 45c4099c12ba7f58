"""The record of one iteration of an in-house method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Iteration:
    """One step of an in-house method. `pandas.DataFrame(solution.history)` makes a table of these.

    Attributes:
        iteration, seconds: the step's number, and the time since the solve began.
        method: the kind of step.
        residual, gap: the certificate's.
        complementarity: ⟨B, S⟩ ÷ (unit + |F|); for `ssn`, a bound on that and on S's infeasibility.
        primal_value, dual_value, cost: as on a `Solution`.
    """

    iteration: int
    method: str
    seconds: float
    residual: float
    gap: float
    complementarity: float
    primal_value: float
    dual_value: float
    cost: float

    def __str__(self) -> str:
        return (
            f"{self.iteration:4d}  {self.method:18s}  F {self.dual_value:+.8e}  "
            f"residual {self.residual:.1e}  gap {self.gap:.1e}  {self.seconds:7.2f} s"
        )


# Called with each record; a true result stops the solve.
Callback: TypeAlias = Callable[[Iteration], object]

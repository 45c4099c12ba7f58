"""The result of `estimate`, in the user's units."""

from dataclasses import dataclass

import pandas as pd

from sosot_sdp._support.validation import Array
from sosot_sdp.estimation.checks.diagnostics import Diagnostics
from sosot_sdp.estimation.result import Model
from sosot_sdp.estimation.search.settings import Settings
from sosot_sdp.potentials.maps import Transport
from sosot_sdp.sdp.solution import Solution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Model, Transport):
    """A `Model`, with the record of how it was found. `save` keeps the model alone.

    Attributes:
        solution: the SDP's solution, with its certificate, in aligned units.
        settings: what that SDP was built from.
        search: a row for each candidate that was scored.
    """

    solution: Solution
    settings: Settings
    search: pd.DataFrame
    diagnostics: Diagnostics
    seed: int

    @property
    def sdp_cost(self) -> float:
        """The SDP's own estimate of the cost, on the data that it was fitted to."""
        return self.gaussian_cost + self.alignment.scale**2 * self.solution.cost

    def _method_rows(self) -> list[tuple[str, str]]:
        solution, found = self.solution, self.diagnostics
        verdict = "verified" if self.verified else "NOT VERIFIED"
        floor = "sampling noise" if any(self.sampled) else "the check resolves"
        distances = (
            f"sliced W2 to the target falls from {found.distance_before:.3g} to "
            f"{found.distance_after:.3g} ({floor} {found.distance_noise:.3g})"
        )
        return [
            ("map", f"{self.stage}; {distances}"),
            ("solver", f"{solution.backend} ({solution.formulation}), {solution.status}"),
            ("certificate", f"SDP error {solution.certificate.error:.1e}, {verdict}"),
        ]

    def _sos(self, x: Array, y: Array) -> Array:
        x, y = (self.alignment.align(side, self._scaled(p)) for side, p in enumerate((x, y)))
        return self.alignment.scale**2 * self.solution._sos(x, y)

"""The result of `estimate`, in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import pandas as pd

from sosot_sdp._support.errors import InputError, warn
from sosot_sdp._support.validation import Array
from sosot_sdp.api.maps import Transport
from sosot_sdp.api.model import Model
from sosot_sdp.api.solution import Solution
from sosot_sdp.estimation import DenseTask, Diagnostics, Settings, without_rows
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.storage.disclosure import (
    require_enough_rows,
    require_no_lone_axis,
    require_no_pinned_row,
    with_refits,
)
from sosot_sdp.storage.models import SavedModel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Model, Transport):
    """A `Model`, with the record of how it was found. `save` keeps the model alone.

    Attributes:
        block_solution: the solution that is the answer; None where no block SDP gave it.
        dense: the paper's dense SDP: its solution, or what `solution` needs to find it.
        settings: what that SDP is built from.
        search: a row for each candidate that was scored.
        lone_axis: a principal axis that points at one row, and so must not be saved.
        pins_a_row: whether the potential has a bump at a row of the source; likewise.
    """

    block_solution: Solution | None = None
    dense: Solution | DenseTask
    settings: Settings
    search: pd.DataFrame
    diagnostics: Diagnostics
    seed: int
    lone_axis: int | None = None
    pins_a_row: bool = False

    @cached_property
    def solution(self) -> Solution:
        """The paper's dense SDP, in aligned units. Your backend solves it when first asked for."""
        if isinstance(self.dense, Solution):
            return self.dense
        if not self.alignment.is_quadratic:
            raise InputError("For the dense SDP under this cost, use build_problem(..., cost=).")
        solution, warnings = self.dense.solve()
        for text, category in warnings:
            warn(text, category)
        return Solution.of(solution)

    @property
    def judged_solution(self) -> Solution | None:
        """The solution that `verified` judges; None if the call solved no SDP."""
        return self.block_solution or (self.dense if isinstance(self.dense, Solution) else None)

    @property
    def sdp_cost(self) -> float:
        """The dense SDP's own cost, in your units, on the data that it was fitted to."""
        value = self.alignment.gaussian_cost + self.alignment.scale**2 * self.solution.cost
        return self.unbalanced.value(value) if self.unbalanced else value

    def _disclosed(self) -> SavedModel:
        dense = (
            self.dense if isinstance(self.dense, DenseTask) else cast(Problem, self.dense.problem)
        )
        require_enough_rows(dense.effective_size)
        require_no_lone_axis(self.lone_axis)
        require_no_pinned_row(self.pins_a_row)
        model = replace(self, warnings=tuple(map(without_rows, self.warnings)))
        if self.stage == "sdp" and isinstance(dense, Problem):
            return with_refits(model, dense)
        return model

    def _method_rows(self) -> list[tuple[str, str]]:
        solution, found = self.judged_solution, self.diagnostics
        floor = "sampling noise" if any(self.sampled) else "the check resolves"
        distances = (
            f"sliced W2 to the target goes from {found.distance_before:.3g} to "
            f"{found.distance_after:.3g} ({floor} {found.distance_noise:.3g})"
        )
        rows = [("answer", self.method), ("map", f"{self.stage}; {distances}")]
        if solution is None:
            return rows
        verdict = "verified" if self.verified else "NOT VERIFIED"
        return [
            *rows,
            ("solver", f"{solution.backend} ({solution.formulation}), {solution.status}"),
            ("certificate", f"SDP error {solution.certificate.error:.1e}, {verdict}"),
        ]

    def _sos(self, x: Array, y: Array) -> Array:
        units, moved = self.alignment.scale * self.alignment.radii(x), self.schema.reduced.dimension
        x, y = (self.alignment.align(side, p)[:, :moved] for side, p in enumerate((x, y)))
        return units**2 * self.solution._sos(x, y)

"""An SDP's solution, with its potentials and maps on the user's tables."""

from dataclasses import dataclass, fields, replace
from typing import Self, cast

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, PathLike
from sosot_sdp.api.maps import Transport
from sosot_sdp.estimation import CostEstimate
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program
from sosot_sdp.sdp.solution import SdpSolution
from sosot_sdp.storage.disclosure import require_enough_rows, with_refits
from sosot_sdp.storage.models import SavedModel, write_model
from sosot_sdp.tables.problems import schema_of, with_schema
from sosot_sdp.tables.schema import Schema


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(SdpSolution, Transport):
    """The result of `solve`: a point of an SDP, its certificate, and its potentials and maps.

    `gamma`, `B` and `theta` have the `problem.shapes`. `cost`, `u`, `v` and the maps are in the
    user's units, and take points as a `Model`'s do. `verified` says whether the certificate holds,
    and `message` what to do if not.

    Attributes:
        status, native_status: why the backend stopped, as a `Status` and in the solver's own word.
        backend, formulation: what solved it.
        accept: the largest certificate error that counts as verified.
        iterations: those of all attempts; None where the solver does not report them.
        compile_time: seconds to put the problem into the solver's form: CVXPY's, or a file's.
        solve_time: seconds in the solver and the certificate.
        retries, retry_time: how often it was asked again, and that part of `solve_time`.
        info: what else the backend reports, such as its linear solver.
        history: an `Iteration` for each step of `ipm` and `ssn`, and each δ of `barrier`.
        notes: what else a reader should know. A saved model keeps them.
    """

    @classmethod
    def of(
        cls, solution: SdpSolution, schema: Schema | None = None, size: float | None = None
    ) -> Self:
        """An array-level solution. Its problem is given any `schema`, and that effective `size`."""
        own = {field.name: getattr(solution, field.name) for field in fields(solution)}
        if schema is not None:
            problem = solution.problem if size is None else _sized(solution.problem, size)
            own["point"] = replace(solution.point, problem=with_schema(problem, schema))
            vars(own["point"])["certificate"] = solution.certificate  # it need not be judged again
        return cls(**own)

    @property
    def schema(self) -> Schema:
        if not self.problem.dimension:
            _ = self.dual_potentials  # which says why there are none
        return schema_of(self.problem)

    def save(self, path: PathLike) -> None:
        """Write its cost, potentials and maps as one file, which `load` reads as a `Model`.

        Exact potentials hold the rows, so the file has a fit to them. Its notes say how near.

        Raises:
            InputError: there is no point, the path holds something other than a model, the
                potentials hold a kernel, a cost or a distribution that the format cannot, or the
                file would give a row away.
        """
        if not np.isfinite(self.theta).all():
            raise InputError(f"There is nothing to save: {self.message}")
        potentials = self.dual_potentials
        base = self.problem.base if isinstance(self.problem, ConicProblem) else self.problem
        require_enough_rows(cast(Problem | BlockProblem, base).effective_size)
        changed = "" if base is self.problem else " with your changes"
        # It has no interval, and does not know its samples' sizes.
        model = SavedModel(
            schema=self.schema,
            potentials=potentials,
            estimate=CostEstimate(self.cost, self.cost, np.nan, np.nan, (np.nan, np.nan)),
            stage="sdp" if base.kind == "dense" else "refined",
            method=f"the {base.kind} SDP{changed}, solved by {self.backend}",
            verified=self.verified,
            sizes=(0, 0),
            warnings=() if self.verified and self.plausible else (self.message,),
            notes=self.notes,
        )
        write_model(path, with_refits(model, base) if isinstance(base, Problem) else model)

    def _sos(self, x: Array, y: Array) -> Array:
        return self.problem.sos_model(self.B, x, y)


def _sized(problem: Program, size: float) -> Program:
    if isinstance(problem, ConicProblem):
        return replace(problem, base=_sized(problem.base, size))
    return replace(cast(Problem | BlockProblem, problem), effective_size=size)

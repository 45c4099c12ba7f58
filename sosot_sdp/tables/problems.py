"""An SDP as users hold it: the array-level problem, and the schema of the tables behind it.

Each is a subclass with one more field, so that a backend takes it as it is, and
`dataclasses.replace` keeps the schema.
"""

from dataclasses import dataclass, fields, replace
from typing import TypeVar, cast

from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program
from sosot_sdp.tables.schema import Schema

_P = TypeVar("_P", bound=Program)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabularProblem(Problem):
    schema: Schema


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabularBlockProblem(BlockProblem):
    schema: Schema


_TABULAR: dict[type, type] = {Problem: TabularProblem, BlockProblem: TabularBlockProblem}


def with_schema(problem: _P, schema: Schema) -> _P:
    """An array-level problem, whose solutions will take and give the points of that schema."""
    if isinstance(problem, ConicProblem):
        return cast(_P, replace(problem, base=with_schema(problem.base, schema)))
    arrays = {field.name: getattr(problem, field.name) for field in fields(problem)}  # type: ignore[arg-type]
    return _TABULAR[type(problem)](**arrays, schema=schema)


def schema_of(problem: Program) -> Schema:
    """Its own, or that of plain arrays."""
    base = problem.base if isinstance(problem, ConicProblem) else problem
    return getattr(base, "schema", None) or Schema(problem.dimension)

"""Each problem's primal and dual as CVXPY problems. Only this folder imports CVXPY's language."""

from typing import overload

from sosot_sdp._support.errors import InputError
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.models.base import Formulation
from sosot_sdp.sdp.models.block import block_dual, block_primal
from sosot_sdp.sdp.models.conic import conic_model
from sosot_sdp.sdp.models.dense import DualModel, PrimalModel, dense_dual, dense_primal
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.program import Program, require_program
from sosot_sdp.sdp.scaling import Scaling

__all__ = ["DualModel", "Formulation", "PrimalModel", "dual_model", "model_of", "primal_model"]


@overload
def primal_model(problem: Problem, *, scaling: Scaling = None) -> PrimalModel: ...
@overload
def primal_model(problem: Program, *, scaling: Scaling = None) -> Formulation: ...
def primal_model(problem: Program, *, scaling: Scaling = None) -> Formulation:
    """The primal, in θ and B. With a ridge, the dense SDP's equalities leave a penalised misfit.

    `scaling` changes only the dense cone's basis: "spectral" suits SCS, and "diagonal" Clarabel.
    "inverse" suits SCS where Φ is square and well conditioned.
    """
    return model_of(problem, "primal", scaling)


@overload
def dual_model(problem: Problem, *, scaling: Scaling = None) -> DualModel: ...
@overload
def dual_model(problem: Program, *, scaling: Scaling = None) -> Formulation: ...
def dual_model(problem: Program, *, scaling: Scaling = None) -> Formulation:
    """The dual, in γ. Its optimal value is F, constant included. `scaling` is as for the primal."""
    return model_of(problem, "dual", scaling)


def model_of(problem: Program, formulation: str, scaling: Scaling = None) -> Formulation:
    is_dual = formulation == "dual"
    if isinstance(require_program(problem), Problem):
        assert isinstance(problem, Problem)
        return (dense_dual if is_dual else dense_primal)(problem, scaling)
    if isinstance(problem, BlockProblem):
        return (block_dual if is_dual else block_primal)(problem)
    assert isinstance(problem, ConicProblem)
    if formulation != problem.formulation:
        raise InputError(
            f"This problem is a changed {problem.formulation} model, and is modelled only as that. "
            f"Use {problem.formulation}_model, or problem.base for the problem before the change."
        )
    return conic_model(problem)

"""Each problem's primal and dual as CVXPY problems. Importing this imports CVXPY."""

from sosot_sdp._support.errors import InputError
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.dense import DenseProblem
from sosot_sdp.sdp.linear import LinearProblem
from sosot_sdp.sdp.models.base import Formulation
from sosot_sdp.sdp.models.block import block_dual, block_primal
from sosot_sdp.sdp.models.conic import conic_model
from sosot_sdp.sdp.models.dense import dense_dual, dense_primal
from sosot_sdp.sdp.models.linear import linear_dual, linear_primal
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.program import Program, require_program

__all__ = ["Formulation", "model_of"]


def model_of(problem: Program, formulation: str, scaling: Scaling = None) -> Formulation:
    is_dual = formulation == "dual"
    if isinstance(require_program(problem), DenseProblem):
        assert isinstance(problem, DenseProblem)
        return (dense_dual if is_dual else dense_primal)(problem, scaling)
    if isinstance(problem, LinearProblem):
        return (linear_dual if is_dual else linear_primal)(problem)
    if isinstance(problem, BlockProblem):
        return (block_dual if is_dual else block_primal)(problem)
    assert isinstance(problem, ConicProblem)
    if formulation != problem.formulation:
        raise InputError(
            f"This problem is a changed {problem.formulation} model, and is modelled only as that. "
            f"Use {problem.formulation}_model, or problem.base for the problem before the change."
        )
    return conic_model(problem)

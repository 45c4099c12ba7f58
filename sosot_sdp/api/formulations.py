"""An SDP's primal or dual as a CVXPY model, with expressions in the user's columns and units."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import POSITION, names_among
from sosot_sdp._support.validation import Points
from sosot_sdp.api.named import Axes, Axis, named
from sosot_sdp.api.solution import Solution
from sosot_sdp.sdp.block import BlockProblem
from sosot_sdp.sdp.models import Formulation, model_of
from sosot_sdp.sdp.models.conic import Compiled
from sosot_sdp.sdp.preconditioners import Scaling
from sosot_sdp.sdp.program import Program
from sosot_sdp.tables.problems import schema_of
from sosot_sdp.tables.schema import Located, Schema


class CvxpyModel:
    """A plain `cvxpy.Problem` as `problem`, with the SDP as `data`.

    `u`, `v`, `transport`, `inverse_transport` and `jacobian` are affine expressions, in the user's
    units. They take points as a `Fit` does, and their columns are in the order of the points' own,
    without any covariates.
    A table or a Series that they are compared or combined with is matched by its labels.
    The variables and constraints of each kind of SDP, such as `theta`, `gamma` and `psd`, are
    attributes too; docs/modelling.md lists them.
    """

    def __init__(self, formulation: Formulation, schema: Schema) -> None:
        self._formulation, self._schema = formulation, schema

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_formulation"), name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *vars(self._formulation)]

    def u(self, points: Points) -> cp.Expression:
        """The source's potential, of shape (n,)."""
        return self._expression(0, points, 0)

    def v(self, points: Points) -> cp.Expression:
        """The target's potential, of shape (n,)."""
        return self._expression(1, points, 0)

    def transport(self, points: Points) -> cp.Expression:
        """The images of source points, of the points' own shape but for any covariates."""
        return self._expression(0, points, 1)

    def inverse_transport(self, points: Points) -> cp.Expression:
        """The images of target points, of the points' own shape."""
        return self._expression(1, points, 1)

    def jacobian(self, points: Points, *, symmetric: bool = False) -> cp.Expression:
        """∂Tᵢ/∂xⱼ, of shape (n, d, d), or (d, d) for one point.

        With standardized columns or a Mahalanobis cost it is not symmetric. `symmetric` then gives
        the similar matrix that is, whose eigenvalues are the same.
        """
        return self._expression(0, points, 2, symmetric=symmetric)

    def changed(self, additions: Iterable[Any]) -> cp.Problem:
        """The problem with more constraints and penalties: convex scalars in the cost's units.

        Give it to `sosot.solve` or `sosot.compare`. Any other addition raises `InputError`.
        """
        return self._formulation.changed(additions)

    def solution(self) -> Solution:
        """The potentials and maps from CVXPY's last solve, of this problem or one built on it.

        The certificate is that of the original SDP, so an added constraint that binds fails it.

        Raises:
            InputError: nothing has been solved yet.
        """
        return Solution.of(self._formulation.solution())

    def _expression(
        self, side: int, points: Points, order: int, *, symmetric: bool = False
    ) -> cp.Expression:
        schema, found = self._schema, self._schema.locate(points)
        if not len(found.rows):
            raise InputError("points has no rows, and an expression needs at least one.")
        constant, table = self._formulation.affine_form(
            side, schema.encode(found.rows), order, symmetric=symmetric
        )
        units = schema.units
        factor = [np.ones(()), units, np.ones(()) if symmetric else units[:, None] / units][order]
        constant, table = constant * factor, table * factor[..., None]
        for axis in range(1, 1 + order):
            constant, table = (a.take(np.argsort(found.places), axis) for a in (constant, table))
        shape = constant.shape[found.container.is_point :]
        if order == 1 and not found.container.is_table:
            shape = shape if schema.covariates else np.shape(points)
        plain = cp.reshape(self._formulation.expression(constant, table), shape, order="C")
        return named(plain, _axes(found, schema, order)[: len(shape)])


def _axes(found: Located, schema: Schema, order: int) -> Axes:
    """The points' rows, and then their columns once for each derivative."""
    container = found.container
    names = names_among(container.labels[sorted(found.places)], schema.columns)
    names = names if container.is_table and names else schema.columns
    columns = Axis(pd.Index(names, tupleize_cols=False)) if names else None
    rows = None if container.index.name == POSITION else Axis(container.index, is_rows=True)
    return [rows, *[columns] * order][container.is_point :]


class PrimalModel(CvxpyModel):
    """The primal of an SDP in CVXPY, as `primal_model` returns it. Change it to constrain a map.

    The methods from `u` to `jacobian` take (n, d) points as a `Fit` does, and return affine CVXPY
    expressions in your units. Points that cannot be used raise `InputError`.

    Attributes:
        problem: the plain `cvxpy.Problem`.
        data: the SDP that it was made from.
        cost: the transport cost, as an expression.
        theta, B: the potentials' coordinates, and the matrix or the stack of blocks.
        psd: the constraint B ⪰ 0. docs/modelling.md lists the others for each kind of SDP.
    """


class DualModel(CvxpyModel):
    """The dual of an SDP in CVXPY, as `dual_model` returns it. It has a `PrimalModel`'s methods.

    Its expressions follow from γ, so a constraint on them restricts the multipliers, not the map.

    Attributes:
        problem: the plain `cvxpy.Problem`.
        data: the SDP that it was made from.
        gamma: the variable γ. docs/modelling.md lists the rest for each kind of SDP.
    """


def primal_model(problem: Program, *, scaling: Scaling = None) -> PrimalModel:
    """Write the primal of an SDP, in θ and B, as a CVXPY problem that you can solve or change.

    With a ridge, the dense SDP's equalities leave a penalised misfit.

    Args:
        problem: from `build_problem`, a fit's `block_solution.problem`, a `DenseProblem` or a
            `LinearProblem`.
        scaling: changes only the dense cone's basis. "spectral" suits SCS, and "diagonal" Clarabel.
            "inverse" suits SCS where Φ is square and well conditioned.

    Returns:
        The model, with the `cvxpy.Problem` as `problem`.

    Raises:
        InputError: `problem` is no SDP, or is a changed dual.
        ProblemTooLargeError: the model would not fit in the free memory.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(x, x**2, **sosot.paper_settings(fill=15, samples=25))
        >>> model = sosot.primal_model(problem)
        >>> pinned = sosot.solve(model.changed([model.transport([0.5]) == 0.3]), "clarabel")
        >>> pinned.transport([0.5]).round(3)
        array([0.3])
    """
    return PrimalModel(model_of(problem, "primal", scaling), schema_of(problem))


def dual_model(problem: Program, *, scaling: Scaling = None) -> DualModel:
    """Write the dual of an SDP, in γ, as a CVXPY problem. Its optimum is F, constant included.

    Args:
        problem, scaling: as for `primal_model`.

    Returns:
        The model, with the `cvxpy.Problem` as `problem`.

    Raises:
        InputError: `problem` is no SDP, or is a changed primal.
        ProblemTooLargeError: the model would not fit in the free memory.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.linspace(0, 1, 25)
        >>> problem = sosot.build_problem(x, x**2, **sosot.paper_settings(fill=15, samples=25))
        >>> model = sosot.dual_model(problem)
        >>> value = model.problem.solve("CLARABEL")
        >>> model.solution().verified
        True
    """
    return DualModel(model_of(problem, "dual", scaling), schema_of(problem))


def constrained(
    constraints: Callable[[PrimalModel], Iterable[Any]], schema: Schema, problem: BlockProblem
) -> Compiled:
    """One of the estimator's problems, with what the user's `constraints` return for its model."""
    model = PrimalModel(model_of(problem, "primal"), schema)
    compiled = Compiled(model.changed(constraints(model)))
    if model.is_linearised:
        raise InputError(
            "In estimate, v and inverse_transport are not convex in the SDP's variable, so a "
            "constraint cannot use them. Write m.transport(x) == y for a known pair, or swap "
            "the two sides."
        )
    return compiled

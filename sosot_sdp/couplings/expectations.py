"""A user's CVXPY constraints on a coupling's expectations. Importing this imports CVXPY."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array
from sosot_sdp.couplings.bases import Basis, Table, products
from sosot_sdp.couplings.functions import NamedFunction, Tuples

Constraints: TypeAlias = Callable[["Expectations"], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Moment:
    """E[f | given], as E[f Bₖ] ÷ `masses`ₖ for each feature Bₖ of what is given.

    With nothing given there is one feature, the constant. `variable` has a row for each feature.
    """

    function: NamedFunction
    given: Mapping[str, Basis]
    masses: Array
    typical: Array
    variable: cp.Variable

    def table(self, tuples: Tuples) -> Table:
        """Its features at n tuples."""
        count = len(next(iter(tuples.values())))
        constant = Table(1, np.zeros((count, 1), int), np.ones((count, 1)))
        return products([constant, *(basis.table(tuples[n]) for n, basis in self.given.items())])

    def matrix(self, tuples: Tuples) -> sparse.csr_array:
        """(n, variable.size) what a unit of mass at each tuple adds to it, in CVXPY's order."""
        table, values = self.table(tuples), self.values(tuples)
        columns = Table(values.shape[1], np.indices(values.shape)[1], values)
        return products(
            [columns, table._replace(values=table.values / self.masses[table.places])]
        ).matrix()

    def values(self, tuples: Tuples) -> Array:
        """(n, m) f."""
        values = self.function(tuples)
        return values.reshape(len(values), -1)

    def coefficients(self, multipliers: Array) -> Array:
        """(features,) or (m, features): those of the function that f is multiplied by."""
        shape = self.variable.shape[bool(self.given) :]
        return multipliers.reshape(*shape, -1) / self.masses

    def weights(self, multipliers: Array, tuples: Tuples) -> Array:
        """(n, m) that function, for these (variable.size,) multipliers of the entries."""
        rows = np.atleast_2d(self.coefficients(multipliers))
        if len(self.given) == 1:
            ((name, basis),) = self.given.items()
            return np.column_stack([basis.function(row, tuples[name]) for row in rows])
        return np.column_stack([*map(self.table(tuples).combined, rows)])


class Expectations:
    """What `constraints` is called with. It is called again for each refinement of the features."""

    def __init__(
        self, probes: Tuples, features: Callable[[Sequence[str]], tuple[dict[str, Basis], Array]]
    ) -> None:
        self._probes, self._features = probes, features
        self.moments: list[Moment] = []

    def expect(
        self, function: Callable[..., Any], given: str | Sequence[str] = ()
    ) -> cp.Expression:
        """The mean of a function under the coupling, as an affine CVXPY expression.

        Args:
            function: takes an (n, d) array for any of the marginals, by name, and returns (n,) or
                (n, m).
            given: a marginal's name, for the mean given its value. The expression then has a row
                for each of its features, which holds the mean near one place. So compare it with a
                constant, or put it in a convex function of each row. Given several names, compare
                it with 0.

        Returns:
            An expression of shape () or (m,); with `given`, (features,) or (features, m). One
            column counts as none.

        Raises:
            InputError: `given` names no marginal, or the function's result cannot be used.
        """
        names = [given] if isinstance(given, str) else list(dict.fromkeys(given or ()))
        if unknown := [name for name in names if name not in self._probes]:
            raise InputError(f"given names {unknown}; the marginals are {list(self._probes)}.")
        named = NamedFunction(function, list(self._probes), "The function in expect")
        values, (bases, masses) = named(self._probes), self._features(names)
        typical = np.sqrt(np.mean(values.reshape(len(values), -1) ** 2, axis=0))
        variable = cp.Variable((len(masses),) * bool(names) + values.shape[1:] * (len(typical) > 1))
        self.moments.append(
            Moment(named, bases, masses, np.where(typical > 0, typical, 1.0), variable)
        )
        return variable


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The constraints on the vector m of all the `moments`' entries.

    The linear ones are `rows` @ m = `limits`, or ≤ where `is_bound`. Each row is scaled to be about
    as large as a marginal's features. The `others` are left to CVXPY.
    """

    moments: list[Moment]
    rows: sparse.csr_array
    limits: Array
    is_bound: np.ndarray
    others: list[cp.Constraint]

    @classmethod
    def of(cls, constraints: Constraints | None, model: Expectations) -> "Restrictions":
        given = [] if constraints is None else constraints(model)
        listed = list(given) if isinstance(given, Iterable) else [given]
        moments = model.moments
        own = {moment.variable.id: moment for moment in moments}
        for moment in moments:
            moment.variable.value = np.zeros(moment.variable.shape)
        sizes = np.concatenate(
            [[], *(np.outer(m.typical, m.masses**-0.5).ravel() for m in moments)]
        )
        rows, limits, is_bound, others = [sparse.csr_array((0, len(sizes)))], [], [], []
        for constraint in map(_checked, listed):
            used = [own.get(variable.id) for variable in constraint.variables()]
            is_linear = isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality)
            if is_linear := is_linear and constraint.expr.is_affine() and all(used):
                row, limit = _affine(constraint.expr, moments)
                is_upper = isinstance(constraint, cp.constraints.Inequality)
                kept = ~(np.isposinf(limit) & is_upper)
                rows.append(row[kept])
                limits += list(limit[kept])
                is_bound += [is_upper] * kept.sum()
            else:
                others.append(constraint)
            if any(m and len(m.given) > 1 for m in used) and (
                not is_linear or len(used) > 1 or limit.any()
            ):
                raise InputError(
                    "An expectation given several marginals can only be compared with 0."
                )
        if not np.isfinite(limits).all():
            raise InputError("A constraint holds NaN, or an inf that is no bound on its open side.")
        matrix = sparse.vstack(rows, format="csr")
        lengths = np.sqrt((matrix * matrix) @ sizes**2)
        lengths[lengths == 0] = 1.0
        matrix = sparse.csr_array(sparse.diags_array(1 / lengths) @ matrix)
        return cls(moments, matrix, np.array(limits) / lengths, np.array(is_bound, bool), others)

    def matrix(self, tuples: Tuples) -> sparse.csr_array:
        """(len(m), n) what a unit of mass at each tuple adds to m."""
        empty = sparse.csr_array((len(next(iter(tuples.values()))), 0))
        return sparse.hstack([empty, *(m.matrix(tuples) for m in self.moments)], format="csc").T

    def split(self, multipliers: Array) -> list[Array]:
        """Those of m, for each moment."""
        return np.split(multipliers, np.cumsum([m.variable.size for m in self.moments]))[:-1]


def _checked(constraint: Any) -> cp.Constraint:
    if not isinstance(constraint, cp.Constraint):
        raise InputError(
            "constraints must return a list of CVXPY constraints, such as [m.expect(f) == 0]; it "
            f"holds {constraint!r:.60}."
        )
    if not constraint.is_dcp() or any(p.value is None for p in constraint.parameters()):
        raise InputError(
            f"A constraint must be convex by CVXPY's rules, with a value for each parameter: "
            f"{constraint!s:.80}"
        )
    return constraint


def _affine(expression: cp.Expression, moments: list[Moment]) -> tuple[sparse.csr_array, Array]:
    """The G and g with expression = Gm − g. The variables' values are 0."""
    slopes = {variable.id: slope for variable, slope in expression.grad.items()}
    blocks = [sparse.csr_array((0, expression.size))]
    for moment in moments:
        shape, slope = (moment.variable.size, expression.size), slopes.get(moment.variable.id)
        if slope is not None and not sparse.issparse(slope):
            slope = np.reshape(slope, shape)
        blocks.append(sparse.csr_array(shape if slope is None else slope))
    return sparse.csr_array(sparse.vstack(blocks).T), -np.ravel(expression.value, order="F")

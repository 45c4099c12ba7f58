"""CVXPY expressions that know their rows and columns, and so match a table by its labels."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import as_pandas, is_numbered, listed, names_among


class Axis(NamedTuple):
    """The labels of the points, or of their coordinates."""

    labels: pd.Index
    is_rows: bool = False


Axes = Sequence[Axis | None]


def _entrywise(operation: Callable[[Any, Any], Any], *, is_reflected: bool = False) -> Any:
    def method(self: "Named", other: Any) -> Any:
        other = _matched(other, self.axes)
        result = operation(other, self.args[0]) if is_reflected else operation(self.args[0], other)
        # CVXPY's * between two arrays is the matrix product.
        if isinstance(result, cp.Constraint) or (operation is operator.mul and other.shape):
            return result
        sizes = zip(self.axes, self.shape, result.shape[result.ndim - self.ndim :], strict=True)
        return named(result, [axis if old == new else None for axis, old, new in sizes])

    return method


class Named(cp.reshape):  # type: ignore[misc]
    """An expression with an `Axis` or None for each of its axes. To CVXPY it reshapes nothing.

    The labels pass through arithmetic and indexing. CVXPY's functions give plain expressions.
    """

    __pandas_priority__ = 5000  # so that a table on the left leaves the operation to this class
    __hash__ = cp.reshape.__hash__

    @cached_property
    def axes(self) -> Axes:
        """CVXPY's own copies have no labels."""
        return (None,) * self.ndim

    __eq__, __le__, __ge__ = map(_entrywise, (operator.eq, operator.le, operator.ge))
    __add__, __radd__ = (_entrywise(operator.add, is_reflected=r) for r in (False, True))
    __sub__, __rsub__ = (_entrywise(operator.sub, is_reflected=r) for r in (False, True))
    __mul__, __rmul__ = (_entrywise(operator.mul, is_reflected=r) for r in (False, True))
    __lshift__, __rlshift__ = (_entrywise(operator.lshift, is_reflected=r) for r in (False, True))
    __rshift__, __rrshift__ = (_entrywise(operator.rshift, is_reflected=r) for r in (False, True))
    __truediv__ = _entrywise(operator.truediv)

    def __neg__(self) -> "Named":
        return named(-self.args[0], self.axes)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other := as_pandas(other), pd.DataFrame | pd.Series):
            other = _matched(other.T, self.axes[-1:]).T
        product = self.args[0] @ other
        return named(product, self.axes[:-1]) if product.ndim < self.ndim else product

    def __rmatmul__(self, other: Any) -> Any:
        product = _matched(other, self.axes[-2:][:1]) @ self.args[0]
        return named(product, self.axes[-1:]) if self.ndim > 1 else product

    def __getitem__(self, key: Any) -> Any:
        """An axis that is cut or reordered loses its labels: t[:, ::-1] == t means positions."""
        part, keys = self.args[0][key], list(key) if isinstance(key, tuple) else [key]
        at = next((j for j, each in enumerate(keys) if each is Ellipsis), len(keys))
        keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + (at < len(keys)))
        axes = [
            axis if isinstance(each, slice) and each == slice(None) else None
            for axis, each in zip(self.axes, keys, strict=False)
            if not isinstance(each, int | np.integer)
        ]
        # NumPy's rules move the axes about for None, masks of several axes and lists in a stack.
        odd = [each for each in keys if not isinstance(each, int | np.integer | slice)]
        is_plain = not odd or (len(odd) == 1 and np.ndim(odd[0]) == 1 and self.ndim < 3)
        return named(part, axes) if is_plain else part


Named.__name__ = "reshape"  # one of CVXPY's compilers knows an atom by its class's name


def named(expression: cp.Expression, axes: Axes) -> Named:
    """With labels on its last axes."""
    result = Named(expression, expression.shape, order="F")
    result.axes = (*[None] * (expression.ndim - len(axes)), *axes)
    return result


def _matched(other: Any, axes: Axes) -> cp.Expression:
    """The other operand in the order of `axes`. The last axes pair up, as they broadcast."""
    if isinstance(other, Named):
        # Two sets of points are paired as the user lined them up, so only their columns move.
        for back, (own, axis) in enumerate(zip(other.axes[::-1], axes[::-1], strict=False)):
            if own and axis and not (own.is_rows or axis.is_rows):
                order = _order(own.labels, axis)
                if not isinstance(order, slice):
                    other = other[(..., order, *[slice(None)] * back)]
        return other.args[0] if isinstance(other, Named) else other
    if isinstance(other := as_pandas(other), pd.DataFrame | pd.Series):
        for at, axis in zip(reversed(range(other.ndim)), axes[::-1], strict=False):
            if axis and not isinstance(order := _order(other.axes[at], axis), slice):
                other = other.take(order, axis=1 if at else 0)
        try:
            other = other.to_numpy(float)
        except (TypeError, ValueError):
            raise InputError(
                "A table in a constraint or a penalty holds values that are not numbers. Give "
                "only its coordinates."
            ) from None
    return cp.Expression.cast_to_const(other)


def _order(have: pd.Index, axis: Axis) -> list[int] | slice:
    """Where the axis's labels are among those that the operand has; a slice for by position."""
    want = axis.labels
    if have.equals(want):
        return slice(None)
    if axis.is_rows:
        # Known pairs come from two tables, whose rows have labels of their own.
        if not (want.is_unique and len(have) == len(want) and set(have) == set(want)):
            return slice(None)
        if is_numbered(want) or is_numbered(have):
            raise InputError(
                "A table in a constraint or a penalty has the points' row numbers in another "
                "order. Give table.loc[points.index] to pair the rows by number, or give both "
                "reset_index(drop=True) to pair them as they stand."
            )
    elif names_among(have, tuple(want)) is None or _folded(have).isdisjoint(_folded(want)):
        return slice(None)
    elif any(list(have).count(label) != 1 for label in want):
        raise InputError(
            f"A table in a constraint or a penalty has the columns {listed(have)}, but the "
            f"expression has {listed(want)}. Give it each of those once, or use its to_numpy() "
            "to go by position."
        )
    places = {label: j for j, label in enumerate(have)}
    return [places[label] for label in want]


def _folded(labels: pd.Index) -> set[str]:
    return {str(label).strip().casefold() for label in labels}

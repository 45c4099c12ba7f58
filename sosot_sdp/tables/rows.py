"""Which of the user's rows became samples, so that a value for each row can follow them."""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import POSITION, foreign, in_row_order, positions
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.tables.containers import Container


@dataclass(frozen=True, eq=False)
class Rows:
    """`kept` (n,) marks the complete rows of positive weight, and `index` labels all n.

    `mass` is the kept rows' total weight, or 1 where no weights were given.
    """

    kept: np.ndarray
    index: pd.Index
    mass: float = 1.0

    @classmethod
    def all(cls, count: int) -> "Rows":
        return cls(np.ones(count, bool), positions(count))

    def pick(self, values: Any, name: str) -> pd.DataFrame:
        """The kept rows of (n,) or (n, k) values. Those of pandas are matched by their index."""
        frame = _as_frame(values, name)
        places = pd.Series(np.arange(len(frame)), frame.index)
        if isinstance(values, pd.DataFrame | pd.Series):
            places = in_row_order(places, self.index, name)
        if len(places) != len(self.kept):
            raise InputError(
                f"{name} has {len(frame)} rows, but there are {len(self.kept)} points; give a "
                "value for each, with None where it is not known."
            )
        return frame.iloc[places.to_numpy()[self.kept]]


def from_neighbours(known: Samples, values: pd.Series, points: Array, neighbours: int) -> pd.Series:
    """At (k, d) points, from the nearest `known` points whose value is not missing.

    Floats get their weighted mean. Any other values are labels, and get their weighted vote.
    """
    present = values.notna().to_numpy()
    if not present.any():
        raise InputError("Every value is missing, so there is nothing to transfer.")
    values, count = values[present], min(neighbours, int(present.sum()))
    near = KDTree(known.points[present]).query(points, range(1, count + 1), workers=-1)[1]
    masses = known.weights[present][near]
    if values.dtype.kind == "f":
        means = np.sum(values.to_numpy(float)[near] * masses, axis=1) / masses.sum(axis=1)
        return pd.Series(means, name=values.name)
    codes = pd.factorize(values)[0][near]
    votes = [np.sum(masses * (codes == codes[:, [k]]), axis=1) for k in range(count)]
    # A tie goes to the nearest.
    return values.iloc[near[np.arange(len(near)), np.argmax(votes, axis=0)]].reset_index(drop=True)


def like_values(found: pd.DataFrame, values: Any, points: Container) -> Any:
    """A row for each of the `points`, with their index, in the type that `values` came in."""
    if not points.is_point and points.index.name != POSITION:
        found = found.set_axis(points.index)
    if isinstance(values, pd.DataFrame):
        return found
    if (table := foreign(values)) is not None:
        columns = {str(name): column.to_numpy() for name, column in found.items()}
        return nw.from_dict(columns, backend=table.implementation).to_native()
    if isinstance(values, pd.Series):
        return (
            found.iloc[0, 0] if points.is_point else pd.Series(found.iloc[:, 0], name=values.name)
        )
    array = found.to_numpy() if np.ndim(values) == 2 else found.iloc[:, 0].to_numpy()
    return array[0] if points.is_point else array


def _as_frame(values: Any, name: str) -> pd.DataFrame:
    """Whole numbers stay so beside a gap, since floats are averaged and labels are not."""
    if isinstance(values, pd.MultiIndex):
        return pd.DataFrame({0: values.to_flat_index()})
    if not isinstance(values, pd.DataFrame | pd.Series):
        if (table := foreign(values)) is not None:
            return pd.DataFrame({k: pd.array(table[k].to_list()) for k in table.columns})
        if np.ndim(values) not in (1, 2):
            raise InputError(f"{name} must hold a value for each row, not {values!r:.60}.")
        if np.ndim(values) == 1 and not isinstance(values, np.ndarray):
            values = pd.array(values.to_pylist() if hasattr(values, "to_pylist") else list(values))
    return pd.DataFrame(values)

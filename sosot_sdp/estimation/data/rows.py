"""Which of the user's rows became samples, so that a value for each row can follow them."""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import by_label
from sosot_sdp._support.pickling import Versioned
from sosot_sdp._support.validation import as_floats
from sosot_sdp.geometry.measures import Samples


@dataclass(frozen=True, eq=False)
class Rows(Versioned):
    """`kept` (n,) marks the complete rows of positive weight, and `index` labels all n.

    `mass` is the kept rows' total weight, or 1 where no weights were given.
    """

    kept: np.ndarray
    index: pd.Index
    mass: float

    @classmethod
    def of(cls, values: Any, weights: Any) -> "Rows":
        """For input that `checked_samples` has accepted."""
        if isinstance(values, Samples):
            return cls(np.ones(len(values), bool), pd.RangeIndex(len(values)), 1.0)
        table, weights = by_label(values, weights, "weights")
        points = as_floats(table, "points")
        kept, mass = np.asarray(np.isfinite(points.reshape(len(points), -1)).all(axis=1)), 1.0
        if weights is not None:
            weights = as_floats(weights, "weights")
            kept &= np.isfinite(weights) & (weights > 0)
            mass = sum(weights[kept].tolist())
        is_table = isinstance(table, pd.DataFrame | pd.Series)
        return cls(kept, table.index if is_table else pd.RangeIndex(len(kept)), mass)

    def pick(self, values: Any, name: str) -> pd.DataFrame:
        """The kept rows of (n,) or (n, k) values. Those of pandas are matched by their index."""
        frame = _as_frame(values, name)
        places = pd.Series(np.arange(len(frame)), frame.index)
        if isinstance(values, pd.DataFrame | pd.Series):
            places = by_label(pd.Series(self.kept, self.index), places, name)[1]
        if len(places) != len(self.kept):
            raise InputError(
                f"{name} has {len(frame)} rows, but there are {len(self.kept)} points; give a "
                "value for each, with None where it is not known."
            )
        return frame.iloc[places.to_numpy()[self.kept]]


def _as_frame(values: Any, name: str) -> pd.DataFrame:
    """Whole numbers stay so beside a gap, since floats are averaged and labels are not."""
    if not isinstance(values, pd.DataFrame | pd.Series):
        foreign = nw.from_native(values, pass_through=True, allow_series=True)
        if isinstance(foreign, nw.DataFrame):
            return pd.DataFrame({k: pd.array(foreign[k].to_list()) for k in foreign.columns})
        if np.ndim(values) not in (1, 2):
            raise InputError(f"{name} must hold a value for each row, not {values!r:.60}.")
        if np.ndim(values) == 1 and not isinstance(values, np.ndarray):
            values = pd.array(values.to_pylist() if hasattr(values, "to_pylist") else list(values))
    return pd.DataFrame(values)

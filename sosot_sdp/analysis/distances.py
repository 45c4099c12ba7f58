"""The result of `pairwise`: a row for each pair, and the matrices that they fill."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from sosot_sdp._support.pickling import Versioned
from sosot_sdp.files.records import Schema

VERIFIED, UNVERIFIED, FAILED = "verified", "unverified", "failed"
SCHEMA: Schema = {
    "source": str,
    "target": str,
    "status": str,
    **dict.fromkeys(("w2", "w2_low", "w2_high", "cost", "cost_low", "cost_high"), float),
    "stage": str,
    "n_source": int,
    "n_target": int,
    "seconds": float,
    "message": str,
    "pair": int,
    "computation": str,
}


@dataclass(frozen=True, eq=False, repr=False)
class Distances(Versioned):
    """Symmetric (k, k) matrices with a zero diagonal, and NaN for a pair that failed.

    Attributes:
        table: a row for each pair, with its `status`, and its warnings or error as `message`.
        notes: what else a reader of the result should know.
    """

    names: tuple[Hashable, ...]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        groups, pairs, failed = len(self.names), len(self.table), len(self.failed)
        return f"Distances({groups=}, {pairs=}, {failed=})"

    @property
    def w2(self) -> pd.DataFrame:
        return self._matrix("w2")

    @property
    def w2_interval(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The low and the high ends of each distance's 95% interval."""
        return self._matrix("w2_low"), self._matrix("w2_high")

    @property
    def cost(self) -> pd.DataFrame:
        """W₂²/2."""
        return self._matrix("cost")

    @property
    def interval(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The low and the high ends of each cost's 95% interval."""
        return self._matrix("cost_low"), self._matrix("cost_high")

    @property
    def failed(self) -> pd.DataFrame:
        """The rows of `table` that have no distance."""
        return self.table[self.table["status"] == FAILED]

    def summary(self, *, remarks: bool = True) -> str:
        """The matrix of W₂ with its intervals; with `remarks`, the notes and messages too."""
        rows = self.table.to_dict("records")
        cells = np.full((len(self.names),) * 2, "0", dtype=object)
        upper = np.triu_indices(len(cells), 1)
        cells[upper] = cells.T[upper] = [_describe(row) for row in rows]
        labels = list(map(str, self.names))
        lines = ["W2 (95% interval)", pd.DataFrame(cells, labels, labels).to_string()]
        if remarks:
            lines += [f"note: {note}" for note in self.notes]
            lines += [
                f"{r['source']} to {r['target']}: {r['message']}" for r in rows if r["message"]
            ]
        return "\n".join(lines)

    def _matrix(self, column: str) -> pd.DataFrame:
        labels = list(self.names)
        return pd.DataFrame(squareform(self.table[column].to_numpy(float)), labels, labels)


def _describe(row: dict[Any, Any]) -> str:
    if row["status"] == FAILED:
        return "FAILED"
    verdict = "" if row["status"] == VERIFIED else " NOT VERIFIED"
    return f"{row['w2']:.4g} ({row['w2_low']:.4g} to {row['w2_high']:.4g}){verdict}"

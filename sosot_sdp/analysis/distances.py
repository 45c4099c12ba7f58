"""`pairwise`: the distance between every two groups, from a CSV that is filled in as they come."""

import math
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform
from tqdm import tqdm

from sosot_sdp._support.errors import AccuracyWarning, SosotError, UnverifiedWarning, warn
from sosot_sdp._support.validation import PathLike, positive
from sosot_sdp._version import __version__
from sosot_sdp.analysis.pairs import in_children
from sosot_sdp.api.estimate import checked_options
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.task import Task
from sosot_sdp.backends import Backend
from sosot_sdp.estimation import Options
from sosot_sdp.jobs.dispatch import chosen_executor
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.jobs.journal import Journal, open_journal
from sosot_sdp.storage.records import ColumnTypes, Record, to_frame
from sosot_sdp.tables.groups import ByGroup, Groups, read_groups
from sosot_sdp.tables.reader import Data, Reading, unit_notes

VERIFIED, UNVERIFIED, FAILED = "verified", "unverified", "failed"
_COLUMNS: ColumnTypes = {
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
class Distances:
    """The result of `pairwise`: the distance between every two of k samples.

    Each matrix is a symmetric (k, k) DataFrame with a zero diagonal, and NaN for a failed pair.

    Attributes:
        names: the samples' names, which label the matrices.
        table: a row for each pair, with its `status` ("verified", "unverified" or "failed"), and
            its warnings or error as `message`.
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
        """The (k, k) distances W₂."""
        return self._matrix("w2")

    @property
    def w2_interval(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The low and the high ends of each distance's 95% interval."""
        return self._matrix("w2_low"), self._matrix("w2_high")

    @property
    def cost(self) -> pd.DataFrame:
        """The (k, k) costs W₂²/2."""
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


def pairwise(
    samples: Groups,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
    weights: ByGroup = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
    groups: ByGroup = None,
    independent: bool = False,
    backend: str | Backend = "ipm",
    seed: int = 0,
    effort: float = 1.0,
    refine: bool = True,
    time_limit: float = 3600.0,
    out: PathLike | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Distances:
    """W₂ with its interval between every two samples. A pair that fails costs only itself.

    Args:
        samples: (n, d) samples in a dict by name or in a list, or one table or AnnData to split.
        by: its column of group names.
        columns, layer, obsm, components: as in `estimate`. All the groups share the components.
        weights: the name of the column of weights, or a dict of (n,) weights by group name.
        standardize: divide each column by its spread pooled over all groups, so that every pair
            is in the same units.
        groups: the unit that was sampled, as in `estimate`, and given as `weights` are.
        drop_incomplete, counts, independent, backend, seed, effort, refine: as in `estimate`.
        time_limit: seconds for each pair, after which its process is ended.
        out: a CSV that gets each pair as it comes. The same call resumes from it, and tries the
            failed pairs again.
        executor: runs several at once. `scheduler` does so on the Dask cluster at that address.
        progress: whether to show a bar on standard error; by default only in a terminal.

    Returns:
        The (k, k) matrices and a row for each pair. One warning sums up the pairs' own.

    Raises:
        InputError: the groups or an argument cannot be used, or `out` holds another computation.
        BackendUnavailableError: the backend is not installed.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> north = np.random.default_rng(0).normal(size=(100, 2))
        >>> found = sosot.pairwise({"north": north, "south": north + [3, 4]}, effort=0.1)
        >>> print(found.w2.loc["north", "south"].round(1))
        5.0
    """
    options = checked_options(backend, seed, effort, refine, keep_support=False)
    time_limit = positive(time_limit, "time_limit")
    reading = Reading(
        columns, layer, obsm, components, standardize, drop_incomplete, counts, independent
    )
    data = read_groups(samples, by, reading, weights, units=groups)
    for text in data.warnings:
        warn(text, AccuracyWarning)
    notes = (*data.notes, *unit_notes(data.schema, [each.samples for each in data.inputs.values()]))
    with (
        chosen_executor(executor, scheduler) as pool,
        open_journal(out, _COLUMNS, _key(data, options)) as journal,
    ):
        _complete(journal, data, options, time_limit, pool, progress)
    result = Distances(tuple(data.inputs), to_frame(journal.records, _COLUMNS), notes)
    _warn_of(result)
    return result


def _complete(
    journal: Journal,
    data: Data,
    options: Options,
    time_limit: float,
    executor: Executor | None,
    progress: bool | None,
) -> None:
    """Fit each pair that the journal does not hold yet."""
    pairs = list(combinations(data.inputs, 2))
    done = {
        record["pair"]: record
        for record in journal.records
        if record.get("status") in (VERIFIED, UNVERIFIED)
        and record.get("pair") in range(len(pairs))
    }
    journal.rewrite(done.values())

    def tasks() -> Iterator[tuple[Record, Task]]:
        for number, (source, target) in enumerate(pairs):
            if number not in done:
                x, y = data.inputs[source], data.inputs[target]
                row = {"pair": number, "source": str(source), "target": str(target)}
                sizes = {"n_source": len(x.samples), "n_target": len(y.samples)}
                yield row | sizes, Task(data.schema, x, y, options)

    hidden = None if progress is None else not progress
    with (
        tqdm(total=len(pairs), initial=len(done), unit="pair", disable=hidden) as bar,
        closing(in_children(tasks(), executor, time_limit)) as results,
    ):
        for row, fit, seconds in results:
            journal.append(row | _cells(fit) | {"seconds": seconds})
            bar.update()
    journal.rewrite(sorted(journal.records, key=lambda record: record["pair"]))


def _cells(fit: Fit | SosotError) -> Record:
    """A message is on one line, as the CSV will have it."""
    if isinstance(fit, SosotError):
        kind = "" if type(fit) is SosotError else f"{type(fit).__name__}: "
        return {"status": FAILED, "message": kind + " ".join(str(fit).split())}
    low, high = fit.interval
    return {
        "status": VERIFIED if fit.verified else UNVERIFIED,
        "w2": fit.w2,
        "w2_low": math.sqrt(2 * low),
        "w2_high": math.sqrt(2 * high),
        "cost": fit.cost,
        "cost_low": low,
        "cost_high": high,
        "stage": fit.stage,
        "message": " ".join(" ".join(fit.warnings).split()),
    }


def _key(data: Data, options: Options) -> str:
    samples = {str(name): each.samples for name, each in data.inputs.items()}
    arrays = [(name, s.points, s.weights, s.observations, s.groups) for name, s in samples.items()]
    settings = {"seed": options.seed, "effort": options.effort, "refine": options.refine}
    solver = (type(options.backend), options.backend.name, vars(options.backend))
    # The letter keeps a spreadsheet from making it a number.
    return "p" + fingerprint(__version__, settings, solver, arrays)


def _warn_of(result: Distances) -> None:
    remarked = result.table[result.table["message"] != ""]
    for status, what, category in (
        (FAILED, "failed, and are NaN", UnverifiedWarning),
        (UNVERIFIED, "are not verified", UnverifiedWarning),
        (VERIFIED, "have warnings", AccuracyWarning),
    ):
        if len(rows := remarked[remarked["status"] == status]):
            first = rows.iloc[0]
            warn(
                f"{len(rows)} of {len(result.table)} pairs {what}; the column `message` says why. "
                f"The first is x = {first['source']}, y = {first['target']}: {first['message']}",
                category,
            )


def _describe(row: dict[Any, Any]) -> str:
    if row["status"] == FAILED:
        return "FAILED"
    verdict = "" if row["status"] == VERIFIED else " NOT VERIFIED"
    return f"{row['w2']:.4g} ({row['w2_low']:.4g} to {row['w2_high']:.4g}){verdict}"

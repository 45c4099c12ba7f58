"""`pairwise`: estimate each pair that its CSV does not hold yet, each in a process of its own."""

import hashlib
import math
import warnings
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from tqdm import tqdm

from .._version import __version__
from ..backends import Backend, get_backend
from ..comparison.running.child import Clock
from ..comparison.running.dispatch import chosen_executor, run_jobs
from ..comparison.running.isolation import End, Ending, Job, Limits, Steps
from ..errors import AccuracyWarning, BackendUnavailableError, SosotWarning, UnverifiedWarning, warn
from ..estimation import estimate
from ..estimation.inputs import Cloud, pooled_spread, unit_notes
from ..files.journal import Journal, open_journal
from ..files.records import Record, to_frame
from ..files.writing import PathLike
from ..validation import positive, whole_number
from .collecting import Groups, Weights, collect
from .distances import FAILED, SCHEMA, UNVERIFIED, VERIFIED, Distances


def pairwise(
    groups: Groups,
    *,
    by: Hashable = None,
    weights: Weights = None,
    standardize: bool = False,
    drop_incomplete: bool = False,
    counts: bool = False,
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
    """W₂ with its interval between every two groups. A pair that fails costs only itself.

    Args:
        groups: (n, d) samples in a dict by name or in a list, or one DataFrame to split.
        by: that DataFrame's column of group names. Every other column is a coordinate.
        weights: the name of the column of weights, or a dict of (n,) weights by group name.
        standardize: divide each column by its spread pooled over all groups, so that every pair
            is in the same units.
        drop_incomplete, counts, backend, seed, effort, refine: as in `estimate`.
        time_limit: seconds for each pair, after which its process is ended.
        out: a CSV that gets each pair as it comes. The same call resumes from it, and tries the
            failed pairs again.
        executor: runs several at once. `scheduler` does so on the Dask cluster at that address.
        progress: whether to show a bar on standard error; by default only in a terminal.
    """
    clouds, notes = collect(groups, by, weights, drop_incomplete=drop_incomplete, counts=counts)
    scales = pooled_spread(list(clouds.values())) if standardize else None
    if scales is not None:
        clouds = {name: cloud.divided_by(scales) for name, cloud in clouds.items()}
    notes += unit_notes(list(clouds.values()), scales)
    solver = get_backend(backend)
    if reason := solver.unavailable_reason():
        raise BackendUnavailableError(reason)
    settings = {
        "seed": whole_number(seed, "seed", least=0),
        "effort": positive(effort, "effort"),
        "refine": bool(refine),
    }
    limits = Limits(positive(time_limit, "time_limit"))
    key = _fingerprint(clouds, settings | {"backend": solver.name})
    with chosen_executor(executor, scheduler) as pool, open_journal(out, SCHEMA, key) as journal:
        _complete(journal, clouds, settings | {"backend": solver}, limits, pool, progress)
    result = Distances(tuple(clouds), to_frame(journal.records, SCHEMA), tuple(notes))
    _warn_of(result)
    return result


def _complete(
    journal: Journal,
    clouds: Mapping[Hashable, Cloud],
    settings: dict[str, Any],
    limits: Limits,
    executor: Executor | None,
    progress: bool | None,
) -> None:
    pairs = list(combinations(clouds, 2))
    done = {
        record["pair"]: record
        for record in journal.records
        if record.get("status") in (VERIFIED, UNVERIFIED)
        and record.get("pair") in range(len(pairs))
    }
    journal.rewrite(done.values())

    def jobs() -> Iterator[tuple[Record, Job]]:
        for number, (source, target) in enumerate(pairs):
            if number not in done:
                x, y = clouds[source], clouds[target]
                row = {"pair": number, "source": str(source), "target": str(target)}
                sizes = {"n_source": len(x.samples), "n_target": len(y.samples)}
                yield row | sizes, Job.of(partial(_estimate_pair, x, y, settings), limits)

    hidden = None if progress is None else not progress
    with (
        tqdm(total=len(pairs), initial=len(done), unit="pair", disable=hidden) as bar,
        closing(run_jobs(jobs(), executor)) as endings,
    ):
        for row, ending in endings:
            journal.append(row | _outcome(ending))
            bar.update()
    journal.rewrite(sorted(journal.records, key=lambda record: record["pair"]))


def _estimate_pair(x: Cloud, y: Cloud, settings: dict[str, Any]) -> Steps:
    yield Clock.START
    warnings.simplefilter("ignore", SosotWarning)  # they travel in the row
    try:
        if x.total is None or y.total is None:
            fit = estimate(x.samples, y.samples, progress=False, **settings)
        else:
            counts = np.round(x.samples.weights * x.total), np.round(y.samples.weights * y.total)
            points = x.samples.points, y.samples.points
            fit = estimate(*points, *counts, counts=True, progress=False, **settings)
    except Exception as error:
        yield {"status": FAILED, "message": f"{type(error).__name__}: {error}"}
        return
    low, high = fit.interval
    yield {
        "status": VERIFIED if fit.verified else UNVERIFIED,
        "w2": fit.w2,
        "w2_low": math.sqrt(2 * low),
        "w2_high": math.sqrt(2 * high),
        "cost": fit.cost,
        "cost_low": low,
        "cost_high": high,
        "stage": fit.stage,
        "message": " ".join(fit.warnings),
    }


def _outcome(ending: Ending) -> Record:
    is_whole = ending.end is End.FINISHED
    facts = ending.facts if is_whole else {"status": FAILED, "message": ending.reason}
    # On one line, as the CSV will have it.
    return facts | {
        "message": " ".join(facts["message"].split()),
        "seconds": ending.clocked_seconds,
    }


def _fingerprint(clouds: Mapping[Hashable, Cloud], settings: dict[str, Any]) -> str:
    digest = hashlib.sha256(repr((__version__, settings)).encode())
    for name, cloud in clouds.items():
        digest.update(repr((str(name), cloud.samples.points.shape, cloud.total)).encode())
        digest.update(cloud.samples.points.tobytes() + cloud.samples.weights.tobytes())
    return f"p{digest.hexdigest()[:16]}"  # the letter keeps a spreadsheet from making it a number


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

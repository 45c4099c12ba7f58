"""`pairwise`: estimate each pair that its CSV does not hold yet, in child processes."""

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import combinations
from typing import Any

from tqdm import tqdm

from sosot_sdp._support.errors import (
    AccuracyWarning,
    SosotWarning,
    UnverifiedWarning,
    warn,
)
from sosot_sdp._support.validation import PathLike, positive
from sosot_sdp._version import __version__
from sosot_sdp.analysis.collecting import Groups, Weights, chosen_groups, collect, fit_settings
from sosot_sdp.analysis.distances import FAILED, SCHEMA, UNVERIFIED, VERIFIED, Distances
from sosot_sdp.backends import Backend
from sosot_sdp.estimation import estimate
from sosot_sdp.estimation.data.choosing import checked_selection
from sosot_sdp.estimation.data.inputs import pooled_spread, unit_notes
from sosot_sdp.files.records import Record, to_frame
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.dispatch import chosen_executor, run_jobs
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.jobs.isolation import Job, JobResult, ResourceLimits, Steps, Termination
from sosot_sdp.jobs.journal import Journal, open_journal


def pairwise(
    groups: Groups,
    *,
    by: Hashable = None,
    columns: Iterable[Hashable] | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    components: int | None = None,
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
        groups: (n, d) samples in a dict by name or in a list, or one table or AnnData to split.
        by: its column of group names.
        columns, layer, obsm, components: as in `estimate`. All the groups share the components.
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
    chosen = chosen_groups(
        groups,
        by,
        weights,
        checked_selection(columns, layer, obsm),
        components,
        standardize=standardize,
        drop_incomplete=drop_incomplete,
    )
    clouds, dropped = collect(
        chosen.tables, None, weights, drop_incomplete=drop_incomplete, counts=counts
    )
    notes = [*chosen.notes, *dropped]
    for text in chosen.warnings:
        warn(text, AccuracyWarning)
    scales = pooled_spread(list(clouds.values())) if standardize and not components else None
    if scales is not None:
        clouds = {name: cloud.moved(cloud.points / scales) for name, cloud in clouds.items()}
    notes += unit_notes(list(clouds.values()), scales)
    settings = fit_settings(backend, seed, effort, refine)
    solver = settings.pop("backend")
    limits = ResourceLimits(positive(time_limit, "time_limit"))
    key = _key(clouds, settings, solver)
    with chosen_executor(executor, scheduler) as pool, open_journal(out, SCHEMA, key) as journal:
        _complete(journal, clouds, settings | {"backend": solver}, limits, pool, progress)
    result = Distances(tuple(clouds), to_frame(journal.records, SCHEMA), tuple(notes))
    _warn_of(result)
    return result


def _complete(
    journal: Journal,
    clouds: Mapping[Hashable, Samples],
    settings: dict[str, Any],
    limits: ResourceLimits,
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
                sizes = {"n_source": len(x), "n_target": len(y)}
                yield row | sizes, Job.of(partial(_estimate_pair, x, y, settings), limits)

    hidden = None if progress is None else not progress
    with (
        tqdm(total=len(pairs), initial=len(done), unit="pair", disable=hidden) as bar,
        closing(run_jobs(jobs(), executor, reuse=True)) as results,
    ):
        for row, result in results:
            journal.append(row | _outcome(result))
            bar.update()
    journal.rewrite(sorted(journal.records, key=lambda record: record["pair"]))


def _estimate_pair(x: Samples, y: Samples, settings: dict[str, Any]) -> Steps:
    yield Clock.START
    warnings.simplefilter("ignore", SosotWarning)  # they travel in the row
    try:
        fit = estimate(x, y, progress=False, **settings)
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


def _outcome(result: JobResult) -> Record:
    is_whole = result.termination is Termination.FINISHED
    facts = result.facts if is_whole else {"status": FAILED, "message": result.reason}
    # On one line, as the CSV will have it.
    return facts | {
        "message": " ".join(facts["message"].split()),
        "seconds": result.clocked_seconds,
    }


def _key(clouds: Mapping[Hashable, Samples], settings: dict[str, Any], backend: Backend) -> str:
    data = [(str(name), c.points, c.weights, c.observations) for name, c in clouds.items()]
    solver = (type(backend), backend.name, vars(backend))
    # The letter keeps a spreadsheet from making it a number.
    return "p" + fingerprint(__version__, settings, solver, data)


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

"""Which rows of a CSV are runs of this sweep, and whether the others may stay beside them."""

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.backends import Backend
from sosot_sdp.comparison.sweep import Run, Sweep
from sosot_sdp.comparison.table import FORMAT, UNAVAILABLE, identity
from sosot_sdp.files.records import Record


def extend(
    records: list[Record], sweep: Sweep, path: PathLike | None
) -> tuple[list[Record], list[tuple[Run, Record]]]:
    """The rows so far, numbered anew; and each missing run, with the start of its row.

    Rows that this sweep does not plan come first.
    """
    names = _stored_names(records, sweep)
    planned = [(run, sweep.settings_of(run) | names.get(run.case.name, {})) for run in sweep.runs]
    backends = {identity(row): run.backend for run, row in planned}
    records = [r for r in records if not _is_available_now(r, backends.get(identity(r)))]
    for column, key, what in (
        ("problem", "problem_key", "data or settings"),
        ("backend", "solver_key", "code, version or options"),
    ):
        keys = {record[column]: record.get(key) for record in records}
        for _, row in planned:
            if keys.get(row[column], row[key]) != row[key]:
                raise InputError(
                    f"{path} holds another sweep: its {column} {row[column]!r} has other "
                    f"{what}. Give this one another name, delete those rows, or give another path."
                )
    done = {identity(record): record for record in records}
    if len(done) < len(records):
        raise InputError(f"{path} has two rows for one run. Delete one, or give another path.")
    rows = [record for key, record in done.items() if key not in backends]
    rows += [done.get(identity(row), row) for _, row in planned]
    for number, row in enumerate(rows):
        row |= {"run": number, "runs": len(rows)}
    return records, [(run, row) for run, row in planned if identity(row) not in done]


def differences(record: Record, sweep: Sweep) -> str:
    """Why a row's `sweep` key is not this sweep's."""
    if record.get("format") != FORMAT:
        return "another release wrote it, so it can be reported but not extended"
    ours = sweep.limits
    names = [k for k, value in ours.items() if k != "accept" and record.get(k) != value]
    was = [f"{name} was {record.get(name, 'not set')}" for name in names or ["accept"]]
    return f"its {' and '.join(was)}, and all the rows of a table have the same limits"


def _stored_names(records: list[Record], sweep: Sweep) -> dict[str, Record]:
    """A described problem's name lists the settings that vary, so the file may have another."""
    stored = {record.get("problem_key"): record["problem"] for record in records}
    described = (case for case in sweep.cases if not case.is_built and case.key in stored)
    return {case.name: {"problem": stored[case.key]} for case in described}


def _is_available_now(record: Record, backend: Backend | None) -> bool:
    """Whether a planned run was left out for want of a solver or a licence that has come since."""
    if record["status"] != UNAVAILABLE or "rank" not in record:  # no rank: no SDP was built
        return False
    if backend is None or record.get("kind") not in backend.problem_kinds:
        return False
    return backend.unavailable_reason() is None

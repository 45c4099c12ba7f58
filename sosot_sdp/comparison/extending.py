"""Which rows of a CSV are runs of this sweep, and whether the others may stay beside them."""

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.comparison.sweep import Run, Sweep
from sosot_sdp.comparison.table import FORMAT, identity
from sosot_sdp.files.records import Record


def extend(
    records: list[Record], sweep: Sweep, path: PathLike | None
) -> tuple[list[Record], list[tuple[Run, Record]]]:
    """The rows so far, numbered anew; and each missing run, with the start of its row.

    Rows that this sweep does not plan come first.
    """
    records = _renamed(records, sweep)
    planned = [(run, sweep.settings_of(run)) for run in sweep.runs]
    for column, key, what in (
        ("problem", "problem_key", "data or settings"),
        ("backend", "solver_key", "code, version or options"),
    ):
        keys = {row[column]: row[key] for _, row in planned}
        for record in records:
            if keys.get(record[column], record.get(key)) != record.get(key):
                raise InputError(
                    f"{path} holds another sweep: its {column} {record[column]!r} has other "
                    f"{what}. Give this one another name, delete those rows, or give another path."
                )
    done, wanted = {identity(r): r for r in records}, {identity(row) for _, row in planned}
    if len(done) < len(records):
        raise InputError(f"{path} has two rows for one run. Delete one, or give another path.")
    rows = [record for key, record in done.items() if key not in wanted]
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


def _renamed(records: list[Record], sweep: Sweep) -> list[Record]:
    """A problem's name lists the settings that vary, so it changes when one more starts to."""
    stored = {(record["problem"], record.get("problem_key", "")) for record in records}
    planned = {(case.name, case.key): case for case in sweep.cases}
    new = {case.key: case for pair, case in planned.items() if pair not in stored}
    moved = {
        old: new.pop(old[1]) for old in sorted(stored - planned.keys(), key=str) if old[1] in new
    }
    renamed = []
    for record in records:
        pair = (record["problem"], record.get("problem_key", ""))
        case = planned.get(pair) or moved.get(pair)
        names = {"problem": case.name, "family": case.settings["family"]} if case else {}
        renamed.append(record | names)
    return renamed

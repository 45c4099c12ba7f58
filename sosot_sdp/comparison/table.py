"""The table of results: its columns, those that depend on other rows, and reading it back."""

import math
from collections.abc import Iterable
from datetime import datetime

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.backends import FORMULATIONS
from sosot_sdp.sdp.solution import Status
from sosot_sdp.storage.records import Record, read_records, to_frame

# Raise it when a column goes or changes its meaning, and convert older files in `read_results`.
FORMAT = 2

TOO_LARGE, CRASHED, UNAVAILABLE = "too_large", "crashed", "unavailable"
STATUSES = (*(status.value for status in Status), TOO_LARGE, CRASHED, UNAVAILABLE)


def _columns(kind: type, names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), kind)


SCHEMA: dict[str, type] = {
    **_columns(str, "problem backend formulation"),
    "tol": float,
    "repeat": int,
    "status": str,
    **_columns(bool, "verified solved"),
    **_columns(int, "iterations retries"),
    **_columns(float, "total_time compile_time solve_time retry_time cpu_time build_time"),
    **_columns(float, "peak_memory_mb base_memory_mb cost primal_value dual_value"),
    **_columns(float, "certificate_error gap residual primal_infeasibility dual_infeasibility"),
    **_columns(float, "least_eigenvalue_b least_eigenvalue_s value_error cost_error"),
    **_columns(float, "true_cost true_cost_error true_map_error unexplained_variance"),
    **_columns(str, "native_status message kind family data"),
    **_columns(int, "d n_source n_target n_fill rank landmarks"),
    **_columns(str, "design kernel"),
    **_columns(float, "lambda1 lambda2 ridge scale cost_unit"),
    "seed": int,
    **_columns(float, "accept time_limit memory_limit_gb"),
    **_columns(int, "max_iter threads"),
    "ignores_formulation": bool,
    **_columns(str, "options solver_version solver_info worker host"),
    "shared_machine": bool,
    **_columns(datetime, "started finished"),
    **_columns(str, "machine versions"),
    **_columns(int, "run runs format"),
    **_columns(str, "family_key problem_key solver_key sweep"),
}
# Release 0.2 wrote the same format without these. Its files can be extended.
ADDED = ("retries", "retry_time")
_SINCE_VERSION_2 = (
    *ADDED,
    *("solved", "unexplained_variance", "kind", "data", "landmarks", "design", "cost_unit"),
    *("ignores_formulation", "options", "family_key", "problem_key", "solver_key"),
)
_NEVER_EMPTY = (
    *("problem", "backend", "formulation", "tol", "repeat", "status", "verified"),
    *("accept", "time_limit", "run", "runs"),
)


def make_table(records: Iterable[Record], extra_columns: Iterable[str] = ()) -> pd.DataFrame:
    """The rows in the sweep's order, with the columns that compare them filled in."""
    table = to_frame(records, SCHEMA | dict.fromkeys(extra_columns, str))
    table = table.sort_values("run", kind="stable", ignore_index=True)
    best = best_runs(table)
    value, cost = (
        table["problem"].map(best[name]).astype(float) for name in ("dual_value", "cost")
    )
    unit = table["cost_unit"].fillna(1.0)
    table["value_error"] = (table["dual_value"] - value).abs() / (unit + value.abs())
    table["cost_error"] = (table["cost"] - cost).abs()
    table["solved"] = is_solved(table)
    table["shared_machine"] |= _overlaps(table)
    return table


def best_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Each problem's verified run with the best certificate, by the problem's name."""
    verified = table[table["verified"]].sort_values("certificate_error", kind="stable")
    return verified.drop_duplicates("problem").set_index("problem")


def is_solved(table: pd.DataFrame) -> "pd.Series[bool]":
    """The one rule by which every count, ranking and chart takes a run for a success."""
    return table["verified"] & (table["total_time"] <= table["time_limit"])


def identity(record: Record) -> tuple[object, ...]:
    """What makes two rows the same run."""
    formulation = "" if record.get("ignores_formulation") else record["formulation"]
    return record["problem"], record["backend"], formulation, record["tol"], record["repeat"]


def disagreeing(table: pd.DataFrame) -> list[str]:
    """The verified runs that lie further from the best than their certificates should allow."""
    is_off = table["verified"] & (table["value_error"] > 10 * table["accept"])
    return list((table["backend"] + " on " + table["problem"])[is_off].unique())


def read_results(path: PathLike) -> pd.DataFrame:
    """Read the results of a comparison, finished or not.

    Args:
        path: the CSV that was `compare`'s `out`.

    Returns:
        The table as `compare` returns it, with its columns' types.

    Raises:
        InputError: the file is no such table, is damaged, or is from a later release.
    """
    header, records = read_records(path, SCHEMA, "sweep")
    if any(record.get("format", FORMAT) > FORMAT for record in records):
        raise InputError(f"{path} was written by a later release. Upgrade sosot_sdp to read it.")
    if missing := [name for name in SCHEMA if name not in [*header, *_SINCE_VERSION_2]]:
        raise InputError(f"{path} lacks the columns {missing}. Use the CSV as it was written.")
    if len({record["sweep"] for record in records}) > 1:
        raise InputError(f"{path} mixes several sweeps. Keep one value of the column 'sweep'.")
    check_rows(records, path)
    records = [r if r.get("format") == FORMAT else _from_version_1(r) for r in records]
    return make_table(records, [name for name in header if name not in SCHEMA])


def _from_version_1(record: Record) -> Record:
    """It ran the in-house backends once for each formulation; those rows count as repeats."""
    kind = {"block": "block", "changed": "conic"}.get(record.get("family", "").split(" ")[0])
    # Release 0.1 had only the dense SDP and no `cost_unit`, and a user may have named it anything.
    kind = kind if kind and "cost_unit" in record else "dense"
    return record | {"kind": kind, "ignores_formulation": record["backend"] in ("ipm", "barrier")}


def check_rows(records: list[Record], path: PathLike | None) -> None:
    """Refuse rows that an edit has left without a meaning."""
    seen = set()
    for number, record in enumerate(records, 1):
        if empty := [name for name in _NEVER_EMPTY if name not in record]:
            fault = f"has no {empty[0]}"
        elif record["verified"] and not 0 < record.get("total_time", 0) < math.inf:
            fault = "is verified, but its total_time is no number above 0"
        elif record["verified"] and "n_fill" not in record:
            fault = "has no n_fill"
        elif record["formulation"] not in FORMULATIONS:
            fault = f"has the unknown formulation {record['formulation']!r}"
        elif record["status"] not in STATUSES:
            fault = f"has the unknown status {record['status']!r}"
        elif record["run"] in seen:
            fault = f"repeats run {record['run']}"
        else:
            seen.add(record["run"])
            continue
        raise InputError(f"{path}: row {number} {fault}. Mend or delete that row.")


def _overlaps(table: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each run went on while another of the sweep did, on the same host."""
    shared = pd.Series(False, table.index)
    for _, runs in table.dropna(subset="started").sort_values("started").groupby("host"):
        began_early = runs["started"] < runs["finished"].cummax().shift()
        shared.loc[runs.index] = began_early | (runs["finished"] > runs["started"].shift(-1))
    return shared

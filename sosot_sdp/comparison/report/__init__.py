"""The report: one HTML page that needs no network and no script."""

import pandas as pd

from sosot_sdp._support.validation import PathLike
from sosot_sdp.comparison.report.page import SIGNATURE, render
from sosot_sdp.comparison.summary import DEFAULT_SHIFT
from sosot_sdp.files.records import format_line
from sosot_sdp.files.writing import replacing, require_replaceable

_SUMMARY_SIGNATURE = "backend,formulation,tol,runs,"


def write_report(table: pd.DataFrame, path: PathLike, *, shift: float = DEFAULT_SHIFT) -> None:
    """Write the page for a table from `compare` or `read_results`. Only a report is replaced."""
    page = render(table, shift)
    with replacing(path, SIGNATURE) as stream:
        stream.write(page)


def write_summary(summary: pd.DataFrame, path: PathLike) -> None:
    """Write what `summarize` returned as a CSV in which names stay text."""
    with replacing(path, _SUMMARY_SIGNATURE) as stream:
        stream.writelines(map(format_line, [summary.columns, *summary.to_numpy(object)]))


def require_room_for(report: PathLike, summary: PathLike) -> None:
    """Refuse now the paths that the two writers would refuse after a long sweep."""
    require_replaceable(report, SIGNATURE)
    require_replaceable(summary, _SUMMARY_SIGNATURE)

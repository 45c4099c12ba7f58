"""A table of results as a web page, as LaTeX and PDF files, or as one chart.

matplotlib is imported only once something is to be drawn.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike, positive
from sosot_sdp.comparison.summary import DEFAULT_SHIFT, for_ranking
from sosot_sdp.comparison.table import UNAVAILABLE
from sosot_sdp.files.atomic import replacing, replacing_bytes, require_replaceable
from sosot_sdp.storage.records import format_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sosot_sdp.comparison.report.contents import Contents

_PAGE_SIGNATURE = '<!DOCTYPE html>\n<html lang="en" data-generator="sosot">'
_SUMMARY_SIGNATURE = "backend,formulation,tol,runs,"


def write_report(table: pd.DataFrame, path: PathLike, *, shift: float = DEFAULT_SHIFT) -> None:
    """Write the page for a table from `compare` or `read_results`. Only a report is replaced."""
    from sosot_sdp.comparison.report.page import render

    page = _PAGE_SIGNATURE + render(_contents(table, shift))
    with replacing(path, _PAGE_SIGNATURE) as stream:
        stream.write(page)


def write_paper(
    table: pd.DataFrame, folder: PathLike, *, shift: float = DEFAULT_SHIFT
) -> list[Path]:
    """Write booktabs tables, PDF figures and `comparison.tex`, which shows them all; list them."""
    from sosot_sdp.comparison.report import latex

    require_paper_folder(folder)
    files = {
        Path(folder, name): body for name, body in latex.files(_contents(table, shift)).items()
    }
    for path, body in files.items():
        require_replaceable(path, latex.SIGNATURE if isinstance(body, str) else "%PDF")
    for path, body in files.items():
        with replacing_bytes(path) as stream:
            stream.write(body.encode(errors="replace") if isinstance(body, str) else body)
    return list(files)


def plot_comparison(table: pd.DataFrame, chart: str = "precision") -> "Figure":
    """One of the report's charts: "precision", "times", "profile" or "growth"."""
    from sosot_sdp.comparison.report.canvas import styles_of
    from sosot_sdp.comparison.report.figures import CHARTS, charts

    if not isinstance(chart, str) or chart not in CHARTS:
        raise InputError(f"chart must be one of {', '.join(CHARTS)}, not {chart!r}.")
    runs = for_ranking(table)
    styles, runs = styles_of(runs), runs[runs["status"] != UNAVAILABLE]
    if chart == "profile" and runs["kind"].nunique() > 1:
        raise InputError('A profile is of one kind of problem: give table[table["kind"] == ...].')
    for drawn in charts(runs, styles, [chart]):
        return drawn.figure
    sizes = " at two values of ℓ in one family" if chart == "growth" else ""
    raise InputError(f"There is nothing to draw: the {chart} chart needs solved runs{sizes}.")


def write_summary(summary: pd.DataFrame, path: PathLike) -> None:
    """Write what `summarize` returned as a CSV in which names stay text."""
    with replacing(path, _SUMMARY_SIGNATURE) as stream:
        stream.writelines(map(format_line, [summary.columns, *summary.to_numpy(object)]))


def require_report_paths(report: PathLike, summary: PathLike) -> None:
    """Refuse now the paths that the two writers would refuse after a long sweep."""
    require_replaceable(report, _PAGE_SIGNATURE)
    require_replaceable(summary, _SUMMARY_SIGNATURE)


def require_paper_folder(folder: PathLike) -> None:
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the tables and the figures.")


def _contents(table: pd.DataFrame, shift: float) -> "Contents":
    from sosot_sdp.comparison.report.contents import Contents

    return Contents.of(table, positive(shift, "shift", or_zero=True))

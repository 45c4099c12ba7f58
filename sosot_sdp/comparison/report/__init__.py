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
    """Write a comparison as one HTML page, which needs no network.

    Args:
        table: from `compare` or `read_results`.
        path: the file to write. Only an earlier report is replaced.
        shift: the seconds by which the mean time is shifted, as in `summarize`.

    Raises:
        InputError: `table` holds no results, or `path` cannot be written or holds another file.
    """
    from sosot_sdp.comparison.report.page import render

    page = _PAGE_SIGNATURE + render(_contents(table, shift))
    with replacing(path, _PAGE_SIGNATURE) as stream:
        stream.write(page)


def write_paper(
    table: pd.DataFrame, folder: PathLike, *, shift: float = DEFAULT_SHIFT
) -> list[Path]:
    """Write a comparison as LaTeX tables in booktabs style, and as PDF figures.

    Args:
        table: from `compare` or `read_results`.
        folder: where to write. Its `comparison.tex` shows all the tables and figures.
        shift: the seconds by which the mean time is shifted, as in `summarize`.

    Returns:
        The paths of the files.

    Raises:
        InputError: `table` holds no results, `folder` is a file, or a `.tex` file of yours would
            be replaced.
    """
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
    """Draw one of the charts of a comparison's report.

    Args:
        table: from `compare` or `read_results`.
        chart: "precision" for time against the certificate's error, "times" for the time on each
            problem, "profile" for the performance profile, or "growth" for time against ℓ.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: there is no such chart, the table has no solved runs for it, or a profile is
            asked of several kinds of problem.
    """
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
    """Write a comparison's summary as a CSV in which names stay text.

    Args:
        summary: what `summarize` returned.
        path: the file to write. Only an earlier summary is replaced.

    Raises:
        InputError: `path` cannot be written, or holds another file.
    """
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

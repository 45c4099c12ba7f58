"""The report as one HTML page. Every cell and name passes through `escape`."""

import io
import warnings
from collections.abc import Iterable
from html import escape
from importlib import resources

from matplotlib import rc_context

from sosot_sdp.comparison.report.canvas import styled
from sosot_sdp.comparison.report.contents import Contents
from sosot_sdp.comparison.report.figures import Chart
from sosot_sdp.comparison.report.tables import Best, Failure, ReportTable

_CLASSES: dict[type, str] = {Failure: " failure", Best: " best"}


def render(contents: Contents) -> str:
    """All that follows the opening <html> tag."""
    style_sheet = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    parts = [
        f'<h1>Solver comparison</h1><p class="lead">{escape(contents.lead)}</p>',
        *(f'<p class="caveat">{escape(note)}</p>' for note in contents.caveats),
    ]
    for section in contents.sections:
        ranking, *others = (_table(table, "h3") for table in section.tables)
        figures = (_figure(chart, section.kind) for chart in section.charts)
        parts += [f"<h2>{escape(section.title)}</h2>", ranking, *figures, *others]
    parts += [_table(t, "h2") for t in (contents.failures, contents.machine) if t.rows[1:]]
    return (
        '<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Solver comparison</title><style>{style_sheet}</style></head>\n"
        "<body><main>" + "\n".join(parts) + "</main></body></html>\n"
    )


def _figure(chart: Chart, kind: str) -> str:
    stream, no_metadata = io.StringIO(), dict.fromkeys(["Creator", "Date", "Format", "Type"])
    # The salt keeps one chart's ids from another's, and the same from run to run.
    with styled(), rc_context({"svg.hashsalt": kind + chart.name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        chart.figure.savefig(stream, format="svg", metadata=no_metadata)
    svg = stream.getvalue().partition("<svg")[2]
    return (
        f'<figure><h3>{escape(chart.title)}</h3><svg class="chart" role="img" '
        f'aria-label="{escape(chart.title)}"{svg}'
        f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
    )


def _table(table: ReportTable, heading: str) -> str:
    def line(cells: Iterable[str], tag: str) -> str:
        parts = []
        for index, cell in enumerate(cells):
            kind = "text" if index < table.text_columns else "figure"
            kind += _CLASSES.get(type(cell), "")
            parts.append(f'<{tag} class="{kind}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    head, body = line(table.rows[0], "th"), "".join(line(row, "td") for row in table.rows[1:])
    note = table.note and f'<p class="note">{escape(table.note)}</p>'
    return (
        f"<{heading}>{escape(table.title)}</{heading}>{note}"
        f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    )

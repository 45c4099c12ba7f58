"""The report for a paper: a booktabs table or a PDF figure a file, and a document that has all."""

import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from sosot_sdp.comparison.report.canvas import styled
from sosot_sdp.comparison.report.contents import Contents
from sosot_sdp.comparison.report.figures import Chart
from sosot_sdp.comparison.report.tables import Best, Failure, ReportTable

SIGNATURE = "% Written by sosot report."
DOCUMENT = "comparison.tex"

_ROWS_A_PAGE = 40
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
% Shrinks what is wider than the text.
\newcommand{\fit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}
\begin{document}
\section*{Solver comparison}"""
_SYMBOLS = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    # After a row's end [ and * would be its arguments; the others would join into ligatures.
    **{char: f"{{{char}}}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "ℓ": r"$\ell$",
    "λ": r"$\lambda$",  # Unicode spells it "lamda"
    "±": r"$\pm$",
    "÷": r"$\div$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "’": "'",
    **{chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)},
    **{char: f"${{}}^{digit}$" for digit, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{
        char: f"$\\{unicodedata.name(char).split()[-1].lower()}$"
        for char in "αβγδεζηθικμνξπρστυφχψω"
    },
    **{char: f"$\\{unicodedata.name(char).split()[-1].title()}$" for char in "ΓΔΘΞΠΣΦΨΩ"},
}
# What pdfLaTeX sets in the T1 encoding: the letters of Latin-1 and most of Latin Extended-A.
_NATIVE = re.compile("(?![ĦħĸĿŀŉŦŧſ])[ -~À-ſ]")


def escape(text: str) -> str:
    """Text that LaTeX prints as it is. pdfLaTeX shows a letter that it lacks by its code point."""

    def character(char: str) -> str:
        if char in _SYMBOLS or _NATIVE.match(char):
            return _SYMBOLS.get(char, char)
        code = f"{{[U+{ord(char):04X}]}}"
        return rf"\ifdefined\Umathchar {char}\else{code}\fi{{}}" if char.isprintable() else code

    apart = re.split(r"(?<=-)(?=-)|(?<=,)(?=,)|(?<=')(?=')", unicodedata.normalize("NFC", text))
    return "{}".join("".join(map(character, part)) for part in apart)


def files(contents: Contents) -> dict[str, str | bytes]:
    """What each file holds, by its name."""
    made: dict[str, str | bytes] = {}
    lines = [SIGNATURE, _PREAMBLE, *(f"{escape(t)}\n" for t in [contents.lead, *contents.caveats])]
    lines += [
        rf"\noindent\textbf{{{escape(k)}}}: {escape(v)}\par" for k, v in contents.machine.rows[1:]
    ]
    for section in contents.sections:
        for table in (page for whole in section.tables for page in _pages(whole)):
            made[name := f"{section.kind}-{table.name}.tex"] = tabular(table)
            caption = _caption(f"{section.title}. {table.title}. {table.note}")
            lines.append(_float("table", caption, rf"\fit{{\input{{{name}}}}}"))
        for chart in section.charts:
            made[name := f"{section.kind}-{chart.name}.pdf"] = _pdf(chart)
            caption = _caption(f"{section.title}. {chart.title}. {chart.caption}")
            lines.append(_float("figure", rf"\fit{{\includegraphics{{{name}}}}}", caption))
        lines.append(r"\clearpage")
    return made | {DOCUMENT: "\n".join([*lines, r"\end{document}", ""])}


def tabular(table: ReportTable) -> str:
    def cell(text: str) -> str:
        command = {Best: r"\textbf", Failure: r"\textit"}.get(type(text))
        return f"{command}{{{escape(text)}}}" if command else escape(text)

    header, *body = (" & ".join(map(cell, row)) + r" \\" for row in table.rows)
    columns = "l" * table.text_columns + "r" * (len(table.rows[0]) - table.text_columns)
    lines = [f"{SIGNATURE} It needs the package booktabs.", rf"\begin{{tabular}}{{{columns}}}"]
    lines += [r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}%", ""]
    return "\n".join(lines)


def _pages(table: ReportTable) -> Iterator[ReportTable]:
    header, *body = table.rows
    for page, start in enumerate(range(0, len(body), _ROWS_A_PAGE), 1):
        name = table.name if page == 1 else f"{table.name}-page{page}"
        yield replace(table, name=name, rows=[header, *body[start : start + _ROWS_A_PAGE]])


def _caption(text: str) -> str:
    return rf"\caption{{{escape(text)}}}\smallskip"


def _float(kind: str, first: str, second: str) -> str:
    return "\n".join(
        [rf"\begin{{{kind}}}[!htbp]", r"\centering", first, second, rf"\end{{{kind}}}"]
    )


def _pdf(chart: Chart) -> bytes:
    stream = io.BytesIO()
    with styled():
        about = {"Title": chart.title, "Subject": chart.caption, "CreationDate": None}
        chart.figure.savefig(stream, format="pdf", metadata=about)
    return stream.getvalue()

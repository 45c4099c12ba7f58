"""The report's charts, for the runs at one tolerance."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sosot_sdp.comparison.report.svg import Axis, Series, Style, chart, swatch
from sosot_sdp.comparison.summary import performance_profile, with_solved_time
from sosot_sdp.comparison.wording import seconds

Styles: TypeAlias = Mapping[tuple[Any, ...], Style]

_LINE = ["backend", "formulation"]
_ERROR_RANGE = (1e-16, 1e8)


def assign_styles(table: pd.DataFrame) -> Styles:
    backends = list(table["backend"].unique())
    return {
        (backend, formulation): Style(backends.index(backend), formulation == "primal")
        for backend, formulation in table[_LINE].drop_duplicates().to_numpy()
    }


def figures(runs: pd.DataFrame, styles: Styles) -> str:
    runs = with_solved_time(runs)
    legend = "".join(
        f"<li>{swatch(style)}{escape(' '.join(line))}</li>" for line, style in styles.items()
    )
    panels = "".join(
        f"<figure><h3>{escape(title)}</h3>{svg}<figcaption>{caption}</figcaption></figure>"
        for draw in (_profile, _accuracy, _growth)
        for title, svg, caption in draw(runs, styles)
    )
    if not panels:
        return "<p>No run returned a point to draw.</p>"
    return f'<ul class="legend">{legend}</ul><div class="figures">{panels}</div>'


def _profile(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, str]]:
    profile = performance_profile(runs)
    if profile.empty:
        return
    x_axis = Axis.around("time ÷ the fastest solver's", [1, 1.1 * profile["ratio"].max()])
    series = []
    for line, steps in profile.groupby(_LINE):
        points, level = [(1.0, 0.0, "")], 0.0
        for ratio, share in zip(steps["ratio"], steps["share"], strict=True):
            hint = f"{_name(line)}: {share:.0%} within {ratio:.3g} times the fastest"
            points += [(ratio, level, ""), (ratio, share, hint)]
            level = share
        series.append(Series(styles[line], [*points, (x_axis.ticks[-1], level, "")]))
    yield (
        "Performance profile",
        chart(x_axis, Axis("problems solved", (0, 0.25, 0.5, 0.75, 1), is_log=False), series),
        "Dolan-Moré: the share of problems verified within each multiple of the fastest time. "
        "Higher and further left is better.",
    )


def _accuracy(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, str]]:
    runs = runs[np.isfinite(runs["certificate_error"]) & (runs["total_time"] > 0)]
    if runs.empty:
        return
    runs = runs.assign(shown=runs["certificate_error"].clip(*_ERROR_RANGE))
    series = []
    for line, own in runs.groupby(_LINE):
        points = [
            (time, shown, f"{_name(line)} on {problem}: {error:.1e} in {seconds(time)}")
            for problem, time, error, shown in own[
                ["problem", "total_time", "certificate_error", "shown"]
            ].to_numpy()
        ]
        series.append(Series(styles[line], points, is_joined=False))
    x_axis = Axis.around("seconds", runs["total_time"].tolist())
    yield (
        "Accuracy against time",
        chart(x_axis, Axis.around("certificate error", runs["shown"].tolist()), series),
        f"Every run that returned a point. It is verified at {runs['accept'].max():g} or below. "
        "Lower and further left is better.",
    )


def _growth(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, str]]:
    solved = runs[np.isfinite(runs["solved_time"])]
    has_sizes = solved.groupby("family")["n_fill"].transform("nunique") > 1
    for family, members in (solved[has_sizes] if has_sizes.any() else solved).groupby("family"):
        series = []
        for line, own in members.groupby(_LINE):
            times = own.groupby("n_fill")["solved_time"].median()
            points = [
                (float(size), time, f"{_name(line)} at ℓ = {size}: {seconds(time)}")
                for size, time in zip(times.index, times, strict=True)
            ]
            series.append(Series(styles[line], points))
        x_axis = Axis.around("ℓ, the number of fill pairs", members["n_fill"].tolist())
        yield (
            f"Time against ℓ: {family}",
            chart(x_axis, Axis.around("seconds", members["solved_time"].tolist()), series),
            "The median time to compile and solve, over the runs that were verified in time.",
        )


def _name(line: tuple[Any, ...]) -> str:
    return " ".join(line)

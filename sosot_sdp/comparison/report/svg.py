"""Line and scatter charts as inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_WIDTH, _HEIGHT = 520, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 502, 12, 292
_MOST_TICKS = 8


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: Sequence[float]
    is_log: bool = True

    @classmethod
    def around(cls, label: str, values: Sequence[float]) -> "Axis":
        """A logarithmic axis whose round ticks enclose the positive `values`."""
        least, most = min(values), max(max(values), 1.01 * min(values))
        low, high = math.floor(math.log10(least)), math.ceil(math.log10(most))
        if most / least > 100:
            step = math.ceil((high - low) / _MOST_TICKS)
            return cls(label, [10.0**power for power in range(low, high + step, step)])
        ticks = [m * 10.0**power for power in range(low - 1, high + 1) for m in (1, 2, 5)]
        first = max(tick for tick in ticks if tick <= least)
        last = min(tick for tick in ticks if tick >= most)
        return cls(label, [tick for tick in ticks if first <= tick <= last])

    def place(self, value: float, start: float, end: float) -> float:
        scale = math.log if self.is_log else float
        low, high = scale(self.ticks[0]), scale(self.ticks[-1])
        return round(start + (end - start) * (scale(value) - low) / (high - low), 1)

    def name(self, tick: float) -> str:
        if not self.is_log:
            return f"{tick:.0%}"
        return f"{tick:,g}" if 1e-3 <= tick < 1e5 else f"{tick:.0e}".replace("e-0", "e-")


@dataclass(frozen=True)
class Style:
    """A colour and a shape for the backend; dashed and hollow for the primal."""

    index: int
    is_hollow: bool

    @property
    def classes(self) -> str:
        return f"series c{self.index % 8}{' hollow' if self.is_hollow else ''}"

    def marker(self, x: float, y: float, hint: str = "") -> str:
        outline = (
            "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
            "m-3.5-3.5h7v7h-7z",
            "m0-5l4.5 8h-9z",
            "m0-5l5 5-5 5-5-5z",
            "m0 5l4.5-8h-9z",
        )[self.index % 5]
        return f'<path class="mark" d="M{x} {y}{outline}"><title>{escape(hint)}</title></path>'


@dataclass(frozen=True)
class Series:
    """Points as (x, y, hint). One without a hint is a corner of the line, and gets no marker."""

    style: Style
    points: Sequence[tuple[float, float, str]]
    is_joined: bool = True


def chart(x_axis: Axis, y_axis: Axis, series: Sequence[Series]) -> str:
    parts = []
    for tick in x_axis.ticks:
        x = x_axis.place(tick, _LEFT, _RIGHT)
        parts.append(f'<path class="grid" d="M{x} {_TOP}V{_BOTTOM}"/>')
        parts.append(f'<text x="{x}" y="{_BOTTOM + 18}">{x_axis.name(tick)}</text>')
    for tick in y_axis.ticks:
        y = y_axis.place(tick, _BOTTOM, _TOP)
        parts.append(f'<path class="grid" d="M{_LEFT} {y}H{_RIGHT}"/>')
        parts.append(f'<text class="end" x="{_LEFT - 9}" y="{y + 4}">{y_axis.name(tick)}</text>')
    x_label, y_label = escape(x_axis.label), escape(y_axis.label)
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 8}">{x_label}</text>')
    parts.append(f'<text transform="translate(13 {(_TOP + _BOTTOM) / 2}) rotate(-90)">')
    parts.append(f"{y_label}</text>")
    parts += [_draw(one, x_axis, y_axis) for one in series]
    return (
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'aria-label="{y_label} against {x_label}">{"".join(parts)}</svg>'
    )


def swatch(style: Style) -> str:
    return (
        f'<svg width="36" height="14" class="{style.classes}" aria-hidden="true">'
        f'<path class="line" d="M0 7H36"/>{style.marker(18, 7)}</svg>'
    )


def _draw(series: Series, x_axis: Axis, y_axis: Axis) -> str:
    placed = [
        (x_axis.place(x, _LEFT, _RIGHT), y_axis.place(y, _BOTTOM, _TOP), hint)
        for x, y, hint in series.points
    ]
    corners = " ".join(f"{x},{y}" for x, y, _ in placed)
    line = f'<polyline class="line" points="{corners}"/>' if series.is_joined else ""
    markers = "".join(series.style.marker(x, y, hint) for x, y, hint in placed if hint)
    return f'<g class="{series.style.classes}">{line}{markers}</g>'

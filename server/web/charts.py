"""The geometry of the charts. The template draws them as SVG, which needs no script."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from driveagent.collector.signals import SIGNALS
from driveagent.model.verdict import LEVELS
from driveagent.model.wording import percentage, quantity
from driveagent.server.fleet.telemetry import Point
from driveagent.support.clock import DAY

WIDTH, HEIGHT = 600, 120
# How many strips answer a resting pointer with their time and value.
STRIPS = 60
# These rise on every drive, so a chart of them would say nothing.
ROUTINE = (
    "power_on_hours",
    "power_cycles",
    "load_cycles",
    "head_flying_hours",
    "written_bytes",
    "read_bytes",
)

Series = Sequence[tuple[float, float]]


class Strip(NamedTuple):
    """A vertical band of a chart, with the text that a resting pointer shows."""

    x: float
    width: float
    text: str


class Chart(NamedTuple):
    """One chart's labels and SVG paths."""

    name: str
    title: str
    latest: str
    top: str
    start: str
    end: str
    line: str
    area: str
    strips: list[Strip]


def charts_of(points: Sequence[Point]) -> Iterator[Chart]:
    """A drive's charts: the risk first, then each signal that has changed."""
    if not points:
        return
    draw = partial(_chart, span=(points[0].time, points[-1].time))
    if risks := [(point.time, point.risk) for point in points if point.risk is not None]:
        yield draw("risk", "30-day risk", risks, _percent, least_top=0.05)._replace(
            latest=percentage(risks[-1][1])
        )
    elif scores := [(point.time, point.score) for point in points if point.score is not None]:
        yield draw("risk", "Score, not a probability of failure", scores, "{:.3g}".format, least_top=0.05)
    for name in sorted(SIGNALS, key=lambda name: bool(SIGNALS[name].unit)):
        series = [(point.time, point.signals[name]) for point in points if name in point.signals]
        if name not in ROUTINE and len({quantity(name, value) for _, value in series}) > 1:
            label = SIGNALS[name].label
            yield draw(name, label[0].upper() + label[1:], series, partial(quantity, name), least_top=1)


def level_charts(by_day: Mapping[int, Mapping[str, int]]) -> Iterator[Chart]:
    """A chart of the fleet's drives at each level, the worst first. It takes two days to make any."""
    if len(by_day) < 2:
        return
    # A day's figure holds until that day's end.
    span = (min(by_day) * DAY, (max(by_day) + 1) * DAY - 1)
    for level in reversed(LEVELS):
        series = [(day * DAY, counts[level]) for day, counts in by_day.items()]
        series.append((span[1], series[-1][1]))
        yield _chart(level, level.capitalize(), series, "{:,.0f}".format, 1, span)


def _percent(risk: float) -> str:
    """A risk as a percentage for an axis."""
    return f"{round(risk * 100, 2):g}%"


def _chart(
    name: str,
    title: str,
    series: Series,
    words: Callable[[float], str],
    least_top: float,
    span: tuple[float, float],
) -> Chart:
    """The chart of one series over the span of time. `words` turns a value into its label."""
    start, end = span
    top = _round_up(max(least_top, *(value for _, value in series)))

    def x_of(moment: float) -> float:
        return round((moment - start) / (end - start) * WIDTH, 1) if end > start else 0

    # A value holds until the next reading, so the line has steps.
    heights = [round(HEIGHT * (1 - max(value, 0) / top), 1) for _, value in series]
    steps = (
        f"H{x_of(moment)}V{y}"
        for (moment, _), y, before in zip(series[1:], heights[1:], heights)
        if y != before
    )
    first, last = x_of(series[0][0]), x_of(series[-1][0]) or WIDTH
    line = f"M{first},{heights[0]}{''.join(steps)}H{last}"
    sampled = list({int(x_of(moment) / WIDTH * STRIPS): (moment, value) for moment, value in series}.values())
    edges = [first, *(x_of(moment) for moment, _ in sampled[:-1]), last]
    strips = [
        Strip(left, round(right - left, 1), f"{_when(moment, '%Y-%m-%d %H:%M UTC')}: {words(value)}")
        for (moment, value), left, right in zip(sampled, edges, edges[1:])
    ]
    form = "%b %-d, %H:%M" if end - start < 3 * DAY else "%b %-d, %Y" if end - start > 180 * DAY else "%b %-d"
    area = f"{line}V{HEIGHT}H{first}Z"
    return Chart(
        name,
        title,
        words(series[-1][1]),
        words(top),
        _when(start, form),
        _when(end, form),
        line,
        area,
        strips,
    )


def _when(moment: float, form: str) -> str:
    """A time in UTC, in this strftime format."""
    return time.strftime(form, time.gmtime(moment))


def _round_up(value: float) -> float:
    """The next round number at or above the value, for the top of an axis."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1, 2, 3, 4, 5, 6, 8, 10) if step * unit >= value * (1 - 1e-9))

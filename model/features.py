"""Features, declared as data, and their plain-Python computation.

A feature's name is its declaration: `pending_sectors`, or `pending_sectors__delta_7d`. The trainer computes
the same declarations with Polars.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import NamedTuple

from driveagent.collector.histories.backblaze import is_attribute_column
from driveagent.collector.reports.ata_attributes import attributes_for
from driveagent.collector.signals import ERROR_COUNTS, SIGNALS
from driveagent.model.history import WINDOW_DAYS, History, Series, series_of
from driveagent.support.errors import ModelError

MISSING = math.nan
_VALUE = itemgetter(1)


class Feature(NamedTuple):
    """One input of a model: a signal, or an operation on it over a span of days."""

    signal: str
    operation: str = "value"
    span_days: int = 0

    @property
    def name(self) -> str:
        if self.operation == "value":
            return self.signal
        return f"{self.signal}__{self.operation}_{self.span_days}d"


def since_baseline(series: Series, span_days: int) -> Series:
    """The series from its baseline on: the last value at least `span_days` old, or else the oldest."""
    return series[max(_span_start(series, span_days) - 1, 0) :]


def _without_fall(series: Series, span_days: int) -> Series:
    """The baseline and today, with the baseline lowered to the lowest count since.

    A count that was reset, has wrapped or has fallen would otherwise hide its growth after that.
    """
    points = since_baseline(series, span_days)
    return [(points[0][0], min(points, key=_VALUE)[1]), points[-1]]


def _span_start(series: Series, span_days: int) -> int:
    """The index of the first point within the last `span_days` days."""
    return bisect_left(series, (series[-1][0] - span_days + 1,))


def _days_of_growth(series: Series, span_days: int) -> set[int]:
    """The days within the span on which the value rose."""
    points = since_baseline(series, span_days)
    return {day for (_, before), (day, value) in zip(points, points[1:]) if value > before}


def _value(series: Series, _span_days: int) -> float:
    """The signal's current value."""
    return series[-1][1]


def _delta(series: Series, span_days: int) -> float:
    """The change since the baseline, or an error count's growth since its lowest. It is 0 at first."""
    return series[-1][1] - since_baseline(series, span_days)[0][1]


def _rate(series: Series, span_days: int) -> float:
    """The change per day since the baseline. It is missing on the first day."""
    (then, before), (today, value) = since_baseline(series, span_days)[0], series[-1]
    return (value - before) / (today - then) if today > then else MISSING


def _rises(series: Series, span_days: int) -> float:
    """On how many days of the span the signal grew."""
    return len(_days_of_growth(series, span_days))


def _quiet(series: Series, span_days: int) -> float:
    """Days since the signal last grew. It is missing where it did not grow within the span."""
    days = _days_of_growth(series, span_days)
    return series[-1][0] - max(days) if days else MISSING


def _steady(series: Series, span_days: int) -> float:
    """The days for which the signal is known not to have grown, up to the span.

    A count that is 0 and has not grown gets the whole span.
    """
    (then, _), (today, value) = since_baseline(series, span_days)[0], series[-1]
    if days := _days_of_growth(series, span_days):
        return today - max(days)
    return min(today - then, span_days) if value else span_days


def _max(series: Series, span_days: int) -> float:
    """The signal's highest value within the span."""
    return max(value for _, value in series[_span_start(series, span_days) :])


def _mean(series: Series, span_days: int) -> float:
    """The signal's mean within the span."""
    points = series[_span_start(series, span_days) :]
    return sum(value for _, value in points) / len(points)


OPERATIONS: dict[str, Callable[[Series, int], float]] = {
    "value": _value,
    "delta": _delta,
    "rate": _rate,
    "rises": _rises,
    "quiet": _quiet,
    "steady": _steady,
    "max": _max,
    "mean": _mean,
}


def parse_feature(name: str) -> Feature:
    """Parses a name such as `pending_sectors__delta_7d`. Raises ModelError for an unknown one."""
    signal, derived, suffix = name.partition("__")
    if signal not in SIGNALS and not is_attribute_column(signal):
        from difflib import get_close_matches

        guesses = get_close_matches(signal, SIGNALS, n=1)
        fix = f'did you mean "{guesses[0]}"?' if guesses else "name it as a signal, or like smart_5_raw"
        raise ModelError(f'unknown feature "{name}"; {fix}')
    if not derived:
        return Feature(signal)
    operations = [operation for operation in OPERATIONS if operation != "value"]
    match = re.fullmatch(r"([a-z_]+)_([1-9][0-9]{0,2})d", suffix)
    if not match or match[1] not in operations or int(match[2]) > WINDOW_DAYS:
        raise ModelError(
            f'unknown feature "{name}"; write it like {signal}__delta_7d, '
            f"with one of {', '.join(operations)} and 1 to {WINDOW_DAYS} days"
        )
    return Feature(signal, match[1], int(match[2]))


def signal_of(name: str) -> str:
    """The signal that a disk's column such as smart_5_raw stands for. Any other name is returned as it is."""
    rows = attributes_for("hdd", "")
    return next((row.signal for row in rows if name.startswith(f"smart_{row.id}_")), name)


def compute(features: Iterable[Feature], history: History) -> list[float]:
    """The features' values at the history's last reading, with NaN for what is missing."""
    extracted: dict[str, Series] = {}
    row = []
    for signal, operation, span_days in features:
        if signal not in extracted:
            extracted[signal] = series_of(history, signal)
        series = extracted[signal]
        if series and operation in ("delta", "rate") and signal in ERROR_COUNTS:
            series = _without_fall(series, span_days)
        row.append(float(OPERATIONS[operation](series, span_days)) if series else MISSING)
    return row

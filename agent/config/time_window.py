"""Parses a weekly span of time, such as "Sat 01:00-06:00"."""

from __future__ import annotations

import re

from driveagent.collector.settings import TimeWindow
from driveagent.support.clock import DAY, HOUR, MINUTE
from driveagent.support.yaml_settings import Setting, text

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"
_EXPECTED = 'days and hours such as "Sat 01:00-06:00", "Mon-Fri 22:00-02:00" or "01:00-06:00"'


def time_window(setting: Setting) -> TimeWindow:
    """Parse optional days, and the times at which the window opens and closes."""
    written = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text(setting).lower())
    if not (match := re.fullmatch(rf"(?:(.+?)\s+)?{_TIME}-{_TIME}", written)):
        raise setting.must_be(_EXPECTED)
    start, end = (int(match[group]) * HOUR + int(match[group + 1]) * MINUTE for group in (2, 4))
    if start in (end, DAY):
        raise setting.must_be('a span of time; a whole day is "00:00-24:00"')
    days: set[int] = set()
    for span in re.findall(r"[^,\s]+", match[1] or "mon-sun"):
        first, _, last = span.partition("-")
        first_day, last_day = _day(setting, first), _day(setting, last or first)
        days.update((first_day + step) % 7 for step in range((last_day - first_day) % 7 + 1))
    if not days:
        raise setting.must_be(_EXPECTED)
    return TimeWindow(tuple(sorted(days)), start, (end - start) % DAY or DAY)


def _day(setting: Setting, name: str) -> int:
    """The number of a day of the week, from its English name or at least three letters of it."""
    for number, day in enumerate(_DAYS):
        if len(name) >= 3 and day.startswith(name):
            return number
    raise setting.must_be(_EXPECTED)

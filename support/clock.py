"""The clock, which tests replace to run weeks in seconds, and the formats of times and days."""

from __future__ import annotations

import select
import time
from datetime import date, datetime, timedelta

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_EPOCH = date(1970, 1, 1)


class Clock:
    def now(self) -> float:
        return time.time()

    def elapsed(self) -> float:
        """Return the seconds since the boot, including any suspend. Setting the time does not change them."""
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    def wait(self, seconds: float, interrupt: int) -> None:
        """Sleep for `seconds`, or until the descriptor `interrupt` can be read."""
        select.select([interrupt], [], [], seconds)


def timestamp(moment: float | None) -> str | None:
    """Format a Unix time as RFC 3339, in UTC."""
    return None if moment is None else time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment))


def moment_of(text: str) -> float:
    """Turn what `timestamp` gives back into a Unix time."""
    return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()


def local_time(moment: float) -> str:
    """Format a Unix time for people, in the local time zone."""
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment))


def ago(moment: float, now: float) -> str:
    """Say how long ago a moment was, such as "3 h ago"."""
    seconds = now - moment
    if seconds < -60:
        return f"at {local_time(moment)}, which is in the future"
    for length, unit, least in ((86400, "days", 2), (3600, "h", 2), (60, "min", 1)):
        if seconds >= least * length:
            return f"{seconds // length:.0f} {unit} ago"
    return "just now"


def day_of(time: float) -> int:
    """Return the day of a Unix time, counted in UTC from 1970-01-01."""
    return int(time // DAY)


def date_of(day: int) -> date:
    """Turn a day that is counted from 1970-01-01 into a date."""
    return _EPOCH + timedelta(days=day)


def day_number(when: date) -> int:
    """Count the days from 1970-01-01 to a date."""
    return (when - _EPOCH).days


def utc_time(moment: float) -> str:
    """Format a Unix time for people, in UTC."""
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(moment))

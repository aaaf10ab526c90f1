"""When self-tests start: which drives are due, whose turn it is, and how a window changes both."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from driveagent.collector.settings import TimeWindow
from driveagent.support.clock import DAY, MINUTE

# A backlog is worked off at so many times the steady pace.
CATCH_UP = 2
_WEEK = 7 * DAY
# The ATA and SCSI logs keep the hour in 16 bits.
_HOUR_WRAP = 1 << 16


def hours_since_test(
    tests: Iterable[Mapping[str, Any]], length: str, hours_now: float | None
) -> float | None:
    """The power-on hours since the last finished test of at least this length, from the drive's log."""
    for test in tests if hours_now is not None else ():
        if test["type"] in (length, "long") and test["outcome"] != "unfinished" and "hour" in test:
            return float((hours_now - test["hour"]) % _HOUR_WRAP)
    return None


def due_after(period: float, window: TimeWindow | None) -> float:
    """The time from one test until the next is due.

    A test that falls due while the window is open is due from its opening. It would otherwise start a little
    later each time, and in the end miss the window.
    """
    if window is None or period <= window.length:
        return period
    return max(period - window.length, window.length)


def take_turns(
    due: Sequence[str],
    drive_count: int,
    period: float,
    since_last_start: float,
    poll_interval: float,
    window: TimeWindow | None = None,
) -> Sequence[str]:
    """The due drives that may start a test now.

    Starts are spread over the time in which they are allowed, so that an array is never all busy.
    """
    if window:
        period = window.length * max(1, period / _WEEK * len(window.days))
        poll_interval = min(poll_interval, window.length)
    gap = period / drive_count / CATCH_UP
    if since_last_start < gap:
        return ()
    return due[: max(1, round(min(poll_interval, since_last_start) / gap))]


def wait_for_poll(wait: float, window: TimeWindow | None, now: float) -> float:
    """The seconds until the next poll: `wait`, or less where that would pass over the whole window."""
    if window is None or window.contains(now + wait):
        return wait
    # From a second past each minute, as the timer and the clock may differ a little.
    for seconds in range(MINUTE + 1 - int(now) % MINUTE, int(wait), MINUTE):
        if window.contains(now + seconds) and not window.contains(now + seconds - MINUTE):
            return seconds
    return wait

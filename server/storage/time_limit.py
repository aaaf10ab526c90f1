"""How long the running request may still wait for the database. Jobs and commands have no limit."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Past its limit, a request that was only slow still gets this long for each answer of the database.
GRACE = 2


class TimeLimit:
    """A number of seconds, and the moment at which they run out."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.restart()

    def restart(self) -> None:
        """Counts the seconds from now."""
        self.end = time.monotonic() + self._seconds


_CURRENT: ContextVar[TimeLimit | None] = ContextVar("time limit", default=None)


@contextmanager
def time_limit(seconds: float) -> Iterator[TimeLimit]:
    """Limits the waits for the database within the block, also in the threads that inherit its context."""
    token = _CURRENT.set(limit := TimeLimit(seconds))
    try:
        yield limit
    finally:
        _CURRENT.reset(token)


def seconds_left() -> float | None:
    """How long the next wait for the database may take, or None outside of any limit."""
    limit = _CURRENT.get()
    return None if limit is None else max(GRACE, limit.end - time.monotonic())

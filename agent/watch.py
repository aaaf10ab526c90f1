"""Decides when an extra poll is due, from the kernel's events. Its limits bound what a flood can cost."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection, Hashable
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, Union

from driveagent.agent.state.drive import SECOND_LOOK
from driveagent.collector.sources.kernel_log import JournalPosition, latest_messages
from driveagent.collector.task_runner import TaskRunner
from driveagent.collector.watch.changes import (
    Change,
    States,
    differences,
    disk_states,
    logged_changes,
    pool_states,
)
from driveagent.collector.watch.listener import Feed, Listener
from driveagent.support.clock import MINUTE, Clock
from driveagent.support.process import InterruptedRunError

# ZFS gives its events only to root, so its pools are looked at on a timer.
Look = Union[Feed, Literal["pools"]]
# The least seconds between two looks. Every program's log line fires the journal's feed.
LOOK_GAPS: dict[Look, float] = {"devices": 2, "md": 2, "journal": 15, "pools": 15}
LOOK_TIMEOUT = 5
# One pulled drive gives a handful of events, and udev needs a moment to probe a new one.
SETTLE = 3

log = logging.getLogger("driveagent")


class Limit(NamedTuple):
    """A token bucket: so many polls in a row, and then one in each period."""

    burst: int
    period: float


# Each drive and each array has its own bucket, so that one that flaps delays no news of another.
LIMITS = {"presence": Limit(8, 5 * MINUTE), "array": Limit(8, 5 * MINUTE), "error": Limit(3, 15 * MINUTE)}
HOST_LIMIT = Limit(20, MINUTE)


class Watch:
    """The changes that await an extra poll, and the drives that await a second look."""

    def __init__(self, root: Path, tasks: TaskRunner, clock: Clock) -> None:
        self._root, self._tasks, self._clock = root, tasks, clock
        self._listener = Listener(root)
        # Can be read when `due` has work.
        self.events = self._listener.events
        self._states: dict[Callable[[Path], States], States] = {}
        self._position: JournalPosition | None = None
        self._last_looks: dict[Look, float] = {}
        # These three say when each thing is due.
        self._looks: dict[Look, float] = {}
        self._changes: dict[Change, float] = {}
        self._second_looks: dict[str, float] = {}
        # When each bucket is full again. The host's own is under None.
        self._refilled: dict[Hashable, float] = {}

    def start(self) -> None:
        """Listen to the feeds that the host has by now. The first call also notes the present state."""
        self._listener.connect()
        if not self._states:
            self._guarded(self._look_at_journal)
            self._guarded(self._look_at_disks)

    def due(self) -> tuple[set[Change], set[str]]:
        """Take in the events, and hand out the changes and the ids of the drives that need a poll now."""
        now = self._clock.elapsed()
        for feed in self._listener.fired():
            self._looks[feed] = self._last_looks.get(feed, -math.inf) + LOOK_GAPS[feed]
        for look in [each for each, time in self._looks.items() if time <= now]:
            del self._looks[look]
            self._last_looks[look] = now
            self._guarded(partial(self._look, look))
        if self._next_poll() > now:
            return set(), set()
        changes = {each for each, time in self._changes.items() if time <= now + SETTLE}
        drives = {each for each, time in self._second_looks.items() if time <= now}
        for change in changes:
            del self._changes[change]
            self._spend(change, LIMITS[change.kind])
        for drive in drives:
            del self._second_looks[drive]
        return changes, drives

    def note_poll(self, unsettled: Collection[str]) -> None:
        """Count an extra poll, and plan a second look at the drives that it found absent or unreadable."""
        self._spend(None, HOST_LIMIT)
        for drive in unsettled:
            self._second_looks.setdefault(drive, self._clock.elapsed() + SECOND_LOOK)

    def seconds_until_due(self) -> float:
        return max(0, min([self._next_poll(), *self._looks.values()]) - self._clock.elapsed())

    def postponed(self, next_poll: float) -> float:
        """The time for the scheduled poll, which must not call a drive missing before its second look."""
        return max([next_poll, *(min(time, next_poll + SECOND_LOOK) for time in self._second_looks.values())])

    def close(self) -> None:
        self._listener.close()

    def _next_poll(self) -> float:
        """When the next extra poll is due. A second look is exempt from the limits, so that it is on time."""
        first_change = max(min(self._changes.values(), default=math.inf), self._allowed(None, HOST_LIMIT))
        return min([first_change, *self._second_looks.values()])

    def _look(self, look: Look) -> None:
        """Read what has changed, after a feed has fired or on the pools' timer."""
        if look == "pools":
            self._look_at_pools()
            return
        self._listener.rearm(look)
        if look != "journal" or self._look_at_journal():
            self._listener.connect()
            self._look_at_disks()

    def _look_at_journal(self) -> bool:
        """Note the errors that were logged since the last look. Return whether the kernel said anything."""
        is_first = not self._states
        read = partial(latest_messages, self._root, self._position)
        self._position, messages = self._tasks.call("watch journal", read, LOOK_TIMEOUT)
        self._add(() if is_first else logged_changes(messages))
        return bool(messages)

    def _look_at_disks(self) -> None:
        self._look_at_pools()
        self._compare(disk_states)

    def _look_at_pools(self) -> None:
        self._looks["pools"] = self._clock.elapsed() + LOOK_GAPS["pools"]
        if not self._compare(pool_states):
            del self._looks["pools"]

    def _compare(self, read: Callable[[Path], States]) -> States:
        """Read some states, note how they differ from the last time, and return them."""
        states = self._tasks.call(read.__name__, partial(read, self._root), LOOK_TIMEOUT)
        self._add(differences(self._states.get(read, states), states))
        self._states[read] = states
        return states

    def _guarded(self, look: Callable[[], object]) -> None:
        """Take a look. What a failed one misses is left to the scheduled poll."""
        try:
            look()
        except InterruptedRunError:
            raise
        except Exception:
            log.debug("cannot follow an event", exc_info=True)

    def _add(self, changes: Collection[Change]) -> None:
        settled = self._clock.elapsed() + SETTLE
        for change in changes:
            self._changes.setdefault(change, max(settled, self._allowed(change, LIMITS[change.kind])))

    def _allowed(self, bucket: Hashable, limit: Limit) -> float:
        """When a bucket next has a token."""
        return self._refilled.get(bucket, -math.inf) - (limit.burst - 1) * limit.period

    def _spend(self, bucket: Hashable, limit: Limit) -> None:
        now = self._clock.elapsed()
        self._refilled = {key: time for key, time in self._refilled.items() if time > now}
        self._refilled[bucket] = self._refilled.get(bucket, now) + limit.period

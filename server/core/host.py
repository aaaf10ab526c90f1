"""A host as the server knows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from driveagent.support.clock import DAY, HOUR

# A host is silent when it has missed so many polls, and the config's `silent_after` has passed too.
MISSED_POLLS = 3


class Machine(NamedTuple):
    """One of the machines that have lately reported under a host's id, known by some of its drives."""

    instance: str | None
    drives: tuple[str, ...]
    seq: int
    seen: float


class Host(NamedTuple):
    """One host of the fleet. storage/tables.py explains each field."""

    number: int
    id: str
    name: str
    agent: str | None
    last_contact: float
    poll_time: float | None
    poll_interval: float | None
    check_in_interval: float | None
    retired: bool
    in_outage: bool
    thinned_seq: int | None
    current_id: str | None
    instance: str | None
    epoch: int | None
    seq: int | None
    clash: float | None
    skew: float | None
    skewed: float | None
    skewed_by: float | None
    muted_until: float | None
    tag_muted_until: float | None
    released: float | None
    problems: tuple[str, ...]
    tags: Mapping[str, str]
    bundles: Mapping[str, str]
    machines: tuple[Machine, ...]
    known_orders: tuple[str, ...] | None

    @property
    def contact_interval(self) -> float:
        """The seconds between the host's requests for orders, counted as at most a day."""
        intervals = (self.check_in_interval, self.poll_interval or HOUR, DAY)
        return min(each for each in intervals if each and each > 0)

    @property
    def quiet_until(self) -> float:
        """The end of the longest mute on the host or on one of its tags, or 0."""
        return max(self.muted_until or 0, self.tag_muted_until or 0)

    def is_silent(self, silent_after: float, now: float) -> bool:
        """Whether the host is in service, and has not reported for too long."""
        overdue = max(silent_after, MISSED_POLLS * (self.poll_interval or 0))
        return not self.retired and (self.in_outage or now - self.last_contact > overdue)


class Context(NamedTuple):
    """What a step needs to know beside the drives and alerts that it changes."""

    now: float
    # The hosts that have reported any of those drives or alerts, by number.
    hosts: Mapping[int, Host]
    silent_after: float

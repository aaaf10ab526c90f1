"""An alert as it is stored, with its acknowledgement."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from driveagent.collector.signals import Signals
from driveagent.model.news import BAD_BATCH, HOST
from driveagent.model.verdict import Level, Reason

# A subject is a drive's id, or starts with HOST or WATCH. A drive's `watch` reasons have an alert of their
# own, and only where a channel asks for that level.
WATCH = "watch:"
# The subject of the alert on a failing scan, and the start of a bad batch's.
SMARTCTL, BATCH = f"{HOST}smartctl", HOST + BAD_BATCH
# The code of news that is no finding of its own, such as growth since an acknowledgement.
REMARK = "remark"


class Acknowledgement(NamedTuple):
    """An operator's acceptance of an alert, with the level and the damage that it had then."""

    time: float
    level: Level
    codes: tuple[str, ...]
    # The counters then, or their best since.
    damage: Signals
    note: str | None = None
    until: float | None = None
    # Who gave it on the server.
    by: str | None = None


class Evidence(NamedTuple):
    """One kind of finding that an alert has told of: its worst level, and when it last held."""

    code: str
    level: Level
    time: float


class Alert(NamedTuple):
    """An alert on a drive, an array or the host, from its opening to its resolution."""

    id: str
    subject: str
    title: str
    level: Level
    reasons: tuple[Reason, ...]
    opened: float
    last_critical: float | None = None
    acknowledgement: Acknowledgement | None = None
    resolved: float | None = None
    # Counts the changes worth telling, so that a channel that missed one can catch up.
    revision: int = 0
    # The most drives that an alert on the host has stood for, and the ids of all that it has named.
    drive_count: int = 0
    drives: tuple[str, ...] = ()
    # None in the alerts of 0.1.0.
    evidence: tuple[Evidence, ...] | None = None
    # What the last revision added, and the acknowledgement that it ended.
    news: tuple[Reason, ...] = ()
    ended_acknowledgement: Acknowledgement | None = None
    # Since when its reasons have been gone. It stays open for a while, in case they come back.
    cleared: float | None = None
    # Why it resolved, as a sentence.
    resolution: str | None = None
    # It ended because other alerts carry on its trouble, so its end is no all-clear.
    taken_over: bool = False
    # For an array: the drive to replace first, as a command takes it.
    replace_first: str | None = None

    @property
    def summary(self) -> str:
        """The alert in one line: its title, and its reasons or why it resolved."""
        why = self.resolution if self.resolved is not None else None
        return f"{self.title}: {why or '; '.join(reason.text for reason in self.reasons)}"

    @property
    def standing_news(self) -> list[Reason]:
        """The last revision's news, without the findings that have gone since."""
        codes = {REMARK, *(reason.code for reason in self.reasons)}
        return [each for each in self.news if each.code in codes]

    @property
    def drive_id(self) -> str | None:
        """The id of the alert's drive, or None for an alert on the host."""
        return None if self.subject.startswith(HOST) else self.subject.removeprefix(WATCH)


class Change(NamedTuple):
    """Something to tell: opened, escalated, returned, acknowledged, unacknowledged or resolved."""

    kind: str
    alert: Alert


def alerts_on(drive_id: str, alerts: Mapping[str, Alert]) -> list[Alert]:
    """The open alerts on a drive: its own, or else those that it shares, or else its `watch` alert."""
    if drive_id in alerts:
        return [alerts[drive_id]]
    shared = [alert for alert in alerts.values() if drive_id in alert.drives]
    return shared or [alert for subject, alert in alerts.items() if subject == WATCH + drive_id]

"""An alert as the server knows it, and the news that people get about alerts and swaps."""

from __future__ import annotations

import secrets
from typing import NamedTuple

from driveagent.model.news import ARRAY, HOST, News
from driveagent.model.verdict import Level, Reason
from driveagent.server.core.drive import Acknowledgement, Position, SwapRefusal

# The subjects of the alerts that the server raises on a host.
SILENT, CLASH = f"{HOST}silent", f"{HOST}clash"
# The title of an alert on the host itself.
THIS_HOST = "this host"

# A host's number, and an alert's id there.
AlertKey = tuple[int, str]


class Alert(NamedTuple):
    """An alert that a host or the server has raised."""

    host: int
    id: str
    subject: str
    title: str
    level: Level
    reasons: tuple[Reason, ...]
    opened: float
    # Of the last event that changed it.
    position: Position
    # The number of its drive, and whether that was missing or unreadable at the host's last report.
    drive: int | None = None
    absent: bool = False
    # The host's ids of the drives that an alert on a host or an array stands for.
    drives: tuple[str, ...] = ()
    # The host's sentences on its last change, beside the reasons.
    remarks: tuple[str, ...] = ()
    acknowledgement: Acknowledgement | None = None
    # The end of a mute that was set on the host.
    muted_until: float | None = None
    # Since when its reasons have been gone, while it is still open.
    cleared: float | None = None
    resolved: float | None = None
    resolution: str | None = None
    # It ended because other alerts carry on its trouble, so its end is no all-clear.
    taken_over: bool = False

    # The rest is the server's own.
    by_server: bool = False
    # Its acknowledgement was given, or taken back, on the server, and its host has yet to follow.
    unconfirmed: bool = False
    taken_back: bool = False
    # Another open alert leads for the same drive.
    duplicate: bool = False
    # Alerts that took each other's place form a thread. These are its first alert's id, and its worst level.
    thread_id: str | None = None
    peak: Level | None = None
    # When people were last told, and whether there is news that waits for the end of a mute.
    told: float | None = None
    untold: bool = False
    # The end of a mute or a swap that keeps it quiet on the server.
    maintenance: float | None = None
    # It has got worse during its drive's swap, so that swap keeps it quiet no longer.
    outranks_swap: bool = False
    # The id that the alerts of hosts which fell silent together share. They are told as one piece of news.
    outage: str | None = None

    @property
    def key(self) -> AlertKey:
        """What identifies the alert in the fleet."""
        return self.host, self.id

    @property
    def is_open(self) -> bool:
        """Whether the alert has not resolved."""
        return self.resolved is None

    @property
    def leads(self) -> bool:
        """Whether it is the one open alert on its drive or subject that people are told of."""
        return self.is_open and not self.duplicate

    @property
    def has_own_title(self) -> bool:
        """Whether the alert is on a drive or an array, and not on the host as a whole."""
        return self.subject.startswith(ARRAY) or not f"{self.subject}:".startswith(HOST)

    @property
    def quiet_until(self) -> float:
        """The end of the longest mute or swap that keeps the alert quiet, or 0."""
        return max(self.muted_until or 0, self.maintenance or 0)

    def is_firing(self, now: float) -> bool:
        """Whether the alert leads, and is neither acknowledged nor kept quiet."""
        return self.leads and not self.acknowledgement and self.quiet_until <= now


Alerts = dict[AlertKey, Alert]


class AlertNews(NamedTuple):
    """A change of an alert that people are to be told of."""

    kind: News
    alert: Alert
    before: Alert | None = None


class RefusalNews(NamedTuple):
    """A host's refusal of a swap that was started on the server."""

    host: int
    drive: int
    refusal: SwapRefusal
    started_by: str | None


Change = AlertNews | RefusalNews


def server_alert(host: int, subject: str, level: Level, reasons: tuple[Reason, ...], now: float) -> Alert:
    """A new alert that the server raises, for trouble that the host cannot know of."""
    identifier, position = secrets.token_hex(6), Position(now, 0, None)
    return Alert(host, identifier, subject, THIS_HOST, level, reasons, now, position, by_server=True)

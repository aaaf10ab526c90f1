"""A batch from a host, as typed records. ingest/wire.py reads it, and older_agents.py completes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from driveagent.model.swap import Outcome
from driveagent.model.verdict import Level, Reason
from driveagent.server.core.drive import Acknowledgement, Report


class StatedAlert(NamedTuple):
    """An alert as its host states it. The ends of a mute and an acknowledgement are on its host's clock."""

    id: str
    subject: str
    title: str
    level: Level
    reasons: tuple[Reason, ...]
    absent: bool
    opened: float
    acknowledgement: Acknowledgement | None
    muted_until: float | None
    cleared: float | None
    resolved: float | None
    resolution: str | None
    # Whether other alerts carry on its trouble. An older agent does not say.
    taken_over: bool | None
    remarks: tuple[str, ...]
    drives: tuple[str, ...]


class StatedLabel(NamedTuple):
    """How a host says that a drive left."""

    outcome: Outcome
    note: str | None


class Event(NamedTuple):
    """One event of a batch."""

    seq: int
    # One of the types in docs/reference/wire-format.md, or one that a later agent has added.
    type: str
    # As the host dated it, and the same without a date in the future.
    time: float
    at: float
    # The whole event, as it is stored.
    body: bytes
    report: Report | None = None
    # The drive's id exactly as it was sent.
    sent_id: str = ""
    # The alert that the event is about, or that its drive names, and how the host says that it changed.
    alert: StatedAlert | None = None
    change: str | None = None
    label: StatedLabel | None = None
    # For `history`: each past reading's time, and its body.
    past: Sequence[tuple[float, bytes]] = ()
    # Whether the drive's alert is acknowledged, and until when the drive is muted, on the host.
    acknowledged: bool = False
    muted_until: float | None = None
    # The host has just met the drive, and asks for its history.
    lacks_window: bool = False
    # The host's id for the drive that was in this drive's bay before.
    replaces: str | None = None

    @property
    def is_poll_result(self) -> bool:
        """Whether the event gives a drive's state, with or without a new reading."""
        return self.type in ("reading", "state")

    @property
    def is_departure(self) -> bool:
        """Whether the event says that the host has taken the drive off its list."""
        return self.type in ("label", "removed")


class Answer(NamedTuple):
    """What a host says of an order that it has dealt with."""

    # Why it has not carried the order out, and whether it tried.
    refusal: str | None
    failed: bool
    # Its words on an order that it has carried out, and whether starting a swap has lit the bay.
    message: str | None
    lit: bool


class Present(NamedTuple):
    """All that a host has now."""

    seq: int
    drives: frozenset[str]
    # The drives that have left and the open alerts, each as the event that the server may have missed.
    forgotten: Sequence[Event]
    alerts: Sequence[Event]
    # By the order's id.
    answers: Mapping[str, Answer]


class Abilities(NamedTuple):
    """What a host's agent can do. The defaults are those of this release."""

    # Its seq alone orders its events, because it says when its state has begun anew.
    orders_by_seq: bool = True
    # It states all its drives and open alerts, and not only their changes.
    states_present: bool = True
    # It says when it lacks a drive's history, and takes that history from the server.
    asks_for_history: bool = True
    # It repeats the author and the note of an acknowledgement from the server.
    signs_acknowledgements: bool = True


class Rejection(NamedTuple):
    """An event that could not be read, and why."""

    seq: int | None
    message: str


class Batch(NamedTuple):
    """One request's worth of a host's events, with what the host says of itself."""

    host_id: str
    host: str
    agent: str | None
    poll_time: float | None
    poll_interval: float | None
    problems: tuple[str, ...]
    events: Sequence[Event]
    rejected: Sequence[Rejection]
    instance: str | None
    former_ids: tuple[str, ...]
    # The host's clock when it sent the batch.
    sent: float | None
    tags: Mapping[str, str] | None
    bundles: Mapping[str, str] | None
    present: Present | None
    # The kinds of order that its agent knows. An older one does not say.
    known_orders: tuple[str, ...] | None
    check_in_interval: float | None
    # Whether the batch only asks for orders.
    is_check_in: bool
    abilities: Abilities = Abilities()
    # The subjects of the host's alerts that its last poll shows to be over, where it will not say so itself.
    ended_subjects: tuple[str, ...] = ()

    @property
    def attached_drives(self) -> set[str]:
        """The ids of the drives that the host can reach, and that have a real serial number."""
        return {
            report.id
            for event in self.events
            if (report := event.report)
            and report.portable
            and not report.is_absent
            and (event.is_poll_result or event.type == "alert")
        }

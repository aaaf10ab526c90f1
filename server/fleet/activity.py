"""Reads the action log back, and puts its entries into words."""

from __future__ import annotations

from typing import NamedTuple

from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import actions, drives, hosts

_WORDS = {
    "acknowledge": "Acknowledged {}",
    "unacknowledge": "Acknowledgement taken back {}",
    "mute": "Muted for {}",
    "unmute": "Unmuted",
    "mute_tag": "Muted the hosts with {}",
    "unmute_tag": "Unmuted the hosts with {}",
    "mark": "Marked as {}",
    "note": "Note",
    "replace": "Replacement started {}",
    "cancel_replacement": "Replacement cancelled",
    "replacement_ended": "Replacement called off",
    "replaced": "Replaced by {}",
    "locate": "Asked to turn the LED {}",
    "self_test": "Asked for a {} self-test",
    "poll": "Asked for a poll",
    "done": "Done on its host: {}",
    "refused": "Refused by its host: {}",
    "failed": "Failed on its host: {}",
    "reject_claim": "Claim of {} rejected",
    "accept_claim": "Claim of {} allowed again",
    "release_level": "Kept level released",
    "retire": "Host retired",
    "release": "Host released for enrolment",
    "enroll": "Host enrolled",
    "create_token": "Token created: {}",
    "revoke_token": "Token revoked: {}",
    "add_user": "Login set: {}",
    "remove_user": "Login removed: {}",
}
_DETAILS = {"forced": "by force", "checked": "after a check by hand"}
# The entries that no person is the author of.
_OBSERVED = ("replaced", "done", "refused", "failed", "replacement_ended")


class Entry(NamedTuple):
    """One entry of the action log, with the names of its host and drive."""

    time: float
    # None for someone on the host.
    author: str | None
    action: str
    detail: str | None
    note: str | None
    drive: int | None
    host_id: str | None
    host_name: str | None
    drive_id: str | None
    serial: str | None
    drive_name: str | None


def select_actions(drive: int | None = None, host: int | None = None) -> Query[Entry]:
    """The query for the log's entries, the newest first: all, or those on one drive or host."""
    own = actions.c["time", "author", "action", "detail", "note", "drive"]
    query = (
        records(Entry, *own, *hosts.c["id", "name"], *drives.c["id", "serial", "name"])
        .join(hosts, hosts.c.number == actions.c.host, outer=True)
        .join(drives, drives.c.number == actions.c.drive, outer=True)
        .order_by(actions.c.number.desc())
    )
    if drive is not None:
        query = query.where(actions.c.drive == drive)
    return query if host is None else query.where(actions.c.host == host)


def what_of(entry: Entry) -> str:
    """What was done, such as "Marked as failed"."""
    return in_words(entry.action, entry.detail)


def in_words(action: str, detail: str | None) -> str:
    """An action of the log with its detail, in words."""
    if detail == "in_service":
        return "Mark undone"
    return _WORDS.get(action, action).format(_DETAILS.get(detail or "", detail or "")).strip()


def who_of(entry: Entry) -> str:
    """Who did it, such as "by ada" or "on its host"."""
    return "" if entry.action in _OBSERVED else f"by {entry.author}" if entry.author else "on its host"


def sentence_of(entry: Entry) -> str:
    """The entry in one line: what, who, and the note."""
    return ": ".join(filter(None, (f"{what_of(entry)} {who_of(entry)}".strip(), entry.note)))

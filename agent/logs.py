"""What the daemon logs of each poll, with the fields that the journal keeps."""

from __future__ import annotations

import logging

from driveagent.agent.cycle import CycleResult
from driveagent.agent.state.alert import Change
from driveagent.agent.state.drive import Drive
from driveagent.agent.views.summary import tally
from driveagent.collector.reading import SCAN_FAILED, Poll

# For `journalctl MESSAGE_ID=...`. They are promises, like any other name.
MESSAGE_IDS = {
    "opened": "6f1d0c5a8e2b4b7c9a3e51d7c04f82b1",
    "escalated": "b83a47e19c5d4f20a6d2e8f3157c90ad",
    "returned": "2c9e6b04d7a1438f85b0c3a9e6d41f72",
    "resolved": "e45f92c7106b4ad3b8794c2d0a5e63f8",
    "unreadable": "7a0b3d58f6c24e91ad15e9b7c8023d46",
}

log = logging.getLogger("driveagent")


def log_poll(poll: Poll, outcome: CycleResult, is_extra: bool) -> None:
    """Log a poll's scan error, newly unreadable drives, changed alerts and summary."""
    drives = {drive.id: drive for drive in (*outcome.known, *outcome.drives)}
    if poll.scan_error:
        log.error("%s", poll.scan_error)
    for drive in () if is_extra else outcome.drives:
        if drive.failed_polls == 1 and drive.cause_code != SCAN_FAILED and not drive.absent_scans:
            fields = _journal_fields("unreadable", drive.verdict.level, drive)
            log.warning("cannot read %s: %s", drive.title, drive.cause, extra=fields)
    for change in outcome.changes:
        _log_change(change, drives.get(change.alert.drive_id or ""))
    log.info("%s: %s", "looked again" if is_extra else "polled", tally(outcome.drives))


def _log_change(change: Change, drive: Drive | None) -> None:
    """Log an alert's change, at the priority of its level."""
    kind, alert = change
    if kind == "resolved":
        priority, text, level = logging.INFO, alert.summary, drive.verdict.level if drive else "ok"
    else:
        priority = {"critical": logging.CRITICAL, "warning": logging.WARNING}.get(alert.level, logging.INFO)
        text, level = alert.summary, alert.level
    fields = {**_journal_fields(kind, level, drive), "ALERT_ID": alert.id}
    log.log(priority, "alert %s %s: %s", alert.id, kind, text, extra=fields)


def _journal_fields(kind: str, level: str, drive: Drive | None) -> dict[str, str]:
    """Build the structured fields of a journal entry."""
    fields = {"MESSAGE_ID": MESSAGE_IDS[kind], "LEVEL": level}
    if drive:
        fields.update(DRIVE_ID=drive.id, DEVICE=drive.source, SERIAL=drive.identity.serial or "")
    return fields

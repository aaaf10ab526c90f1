"""Makes the server's copy of a host's alerts agree with a batch: with its events, and with its present."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from driveagent.model.news import WORSENINGS
from driveagent.model.verdict import severity
from driveagent.server.core.alert import CLASH, SILENT, Alert, AlertKey, Alerts, server_alert
from driveagent.server.core.batch import Batch, Event, Present, StatedAlert
from driveagent.server.core.clones import CLASH_REASON
from driveagent.server.core.drive import Acknowledgement, Drive, Drives, Report
from driveagent.server.core.log_entry import LogEntry, Signature, Target
from driveagent.server.core.sender import Sender


class Update(NamedTuple):
    """The alerts that one step has changed, with the log entries for what was done to them on the host."""

    alerts: Sequence[Alert] = ()
    entries: Sequence[LogEntry] = ()
    # The alerts of which the host has said that they got worse.
    worsened: Sequence[AlertKey] = ()


def apply_to_alerts(
    known: Alerts, batch: Batch, events: Iterable[Event], drives: Drives, sender: Sender
) -> Update:
    """All the alerts after a batch, of which `events` are those that were not applied before."""
    alerts, entries, worsened = dict(known), list[LogEntry](), list[AlertKey]()

    def apply(update: Update) -> None:
        alerts.update((each.key, each) for each in update.alerts)
        entries.extend(update.entries)
        worsened.extend(update.worsened)

    apply(_after_contact(alerts, sender))
    for event in events:
        drive = drives[event.report.id] if event.report else None
        if event.type != "alert" and event.report and alerts:
            apply(_after_report(alerts, event, event.report, sender))
        if event.alert and (event.type == "alert" or _is_unknown(alerts, event, drive, sender)):
            apply(_after_statement(alerts, event, event.alert, drive, sender))
    if present := batch.present:
        by_local_id = {each.report.local_id: each for each in drives.values()} if present.alerts else {}
        for event in present.alerts:
            if stated := event.alert:
                apply(_after_statement(alerts, event, stated, by_local_id.get(stated.subject), sender, True))
        apply(_no_longer_stated(alerts, present, sender))
    elif sender.names_all_drives and not sender.is_clashing:
        ended = (each for subject in batch.ended_subjects for each in _open_on(subject, alerts, sender))
        apply(
            Update(
                _resolved((each for each in ended if each.position.time < (batch.poll_time or 0)), sender.now)
            )
        )
    return Update(list(alerts.values()), entries, worsened)


def _after_contact(alerts: Alerts, sender: Sender) -> Update:
    """Resolves the alert on the host's silence, and opens or resolves the one on clones that share its id."""
    changed = _resolved(_open_on(SILENT, alerts, sender), sender.now, "the host reports again")
    clashes = _open_on(CLASH, alerts, sender)
    if not sender.is_clashing:
        changed += _resolved(clashes, sender.now, "only one machine reports under this name now")
    elif not clashes:
        changed.append(server_alert(sender.number, CLASH, "warning", (CLASH_REASON,), sender.now))
    return Update(changed)


def _after_report(alerts: Alerts, event: Event, report: Report, sender: Sender) -> Update:
    """Updates or resolves a drive's open alerts from a report on the drive."""
    changed, health = [], report.health
    for alert in _open_on(report.local_id, alerts, sender):
        if alert.by_server or not sender.is_later(event, alert.position):
            continue
        alert = alert._replace(
            position=sender.position_of(event),
            absent=report.is_absent,
            muted_until=sender.on_server_clock(event.muted_until),
        )
        is_named = report.alert == alert.id
        # The host keeps naming an alert for a while after its drive has recovered.
        if event.is_departure or (not is_named and (not health.is_alarming or sender.poll_time)):
            alert = alert._replace(resolved=event.at)
        elif is_named and health.is_alarming and not (report.is_absent or sender.abilities.states_present):
            alert = alert._replace(level=health.level, reasons=health.alarming_reasons)
        changed.append(alert)
    return Update(changed)


def _is_unknown(alerts: Alerts, event: Event, drive: Drive | None, sender: Sender) -> bool:
    """Whether a listed drive's report names an alert that is not open on the server.

    That alert opened before the host had a server, or its drive is back on the lists.
    """
    known = alerts.get((sender.number, event.alert.id)) if event.alert else None
    return event.is_poll_result and drive is not None and drive.is_listed and not (known and known.is_open)


def _after_statement(
    alerts: Alerts,
    event: Event,
    stated: StatedAlert,
    drive: Drive | None,
    sender: Sender,
    is_present: bool = False,
) -> Update:
    """Stores an alert as its host states it, in an event or in its present."""

    def is_superseded(alert: Alert) -> bool:
        return not alert.by_server and (is_present or sender.is_later(event, alert.position))

    known = alerts.get((sender.number, stated.id))
    if known and not is_superseded(known):
        return Update()
    alert = _as_alert(stated, event, drive.number if drive else known.drive if known else None, sender)
    entries: list[LogEntry] = []
    if known and known.is_open:
        alert, entries = _with_acknowledgement(
            _with_server_fields(alert, known), known, event, sender, is_present
        )
    elif alert.acknowledgement and not known:
        entries = [_log_entry("acknowledge", alert, alert.acknowledgement, sender)]
    # An agent whose state was wiped never resolves the alerts that it had before.
    earlier = _open_on(alert.subject, alerts, sender) if alert.is_open and not sender.is_clashing else []
    replaced = _resolved((each for each in earlier if each.id != alert.id and is_superseded(each)), event.at)
    return Update([*replaced, alert], entries, [alert.key] if event.change in WORSENINGS else [])


def _no_longer_stated(alerts: Alerts, present: Present, sender: Sender) -> Update:
    """Resolves the host's alerts that its present leaves out, unless it leaves their drives out too."""
    stated = {event.alert.id for event in present.alerts if event.alert}
    is_in_doubt = sender.is_clashing or sender.is_other_machine
    ended = (
        each
        for each in alerts.values()
        if each.is_open and each.host == sender.number and not each.by_server and each.id not in stated
        if (each.subject in present.drives if each.drive else not is_in_doubt)
    )
    return Update(_resolved(ended, sender.now))


def _as_alert(stated: StatedAlert, event: Event, drive: int | None, sender: Sender) -> Alert:
    """A host's statement as an alert of the server, with its times on the server's clock."""
    given = stated.acknowledgement
    return Alert(
        sender.number,
        stated.id,
        stated.subject,
        stated.title,
        stated.level,
        stated.reasons,
        stated.opened,
        sender.position_of(event),
        drive=drive,
        absent=stated.absent,
        drives=stated.drives,
        remarks=stated.remarks,
        acknowledgement=given._replace(until=sender.on_server_clock(given.until)) if given else None,
        muted_until=sender.on_server_clock(stated.muted_until),
        cleared=stated.cleared,
        resolved=stated.resolved,
        resolution=stated.resolution,
        taken_over=bool(stated.taken_over),
    )


def _with_server_fields(alert: Alert, known: Alert) -> Alert:
    """A newly stated alert, with what the server had added to its earlier copy."""
    return alert._replace(
        opened=known.opened,
        duplicate=known.duplicate,
        thread_id=known.thread_id,
        peak=known.peak,
        told=known.told,
        untold=known.untold,
    )


def _with_acknowledgement(
    alert: Alert, known: Alert, event: Event, sender: Sender, is_present: bool
) -> tuple[Alert, list[LogEntry]]:
    """A newly stated alert with the acknowledgement that counts, and a log entry if the host changed that.

    What an operator did on the server counts until the host has heard of it.
    """
    theirs, ours = alert.acknowledgement, known.acknowledgement
    as_on_server = alert._replace(acknowledgement=ours, unconfirmed=known.unconfirmed)
    if theirs is None:
        if event.change == "unacknowledged":
            taken_back = _log_entry("unacknowledge", known, Acknowledgement(sender.now), sender)
            return alert, [taken_back] if ours else []
        is_news = event.change in ("opened", *WORSENINGS) or severity(alert.level) > severity(known.level)
        return alert if is_news or (is_present and not known.unconfirmed) else as_on_server, []
    is_signed = sender.abilities.signs_acknowledgements
    is_given_on_host = event.change == "acknowledged" and not known.unconfirmed and not theirs.by
    if known.taken_back and not (is_given_on_host and is_signed):
        return as_on_server._replace(taken_back=True), []
    if ours is None or is_given_on_host:
        return alert, [_log_entry("acknowledge", alert, theirs, sender)]
    is_confirmed = not is_signed or (theirs.by, theirs.note) == (ours.by, ours.note)
    return as_on_server._replace(unconfirmed=known.unconfirmed and not is_confirmed), []


def _log_entry(action: str, alert: Alert, given: Acknowledgement, sender: Sender) -> LogEntry:
    """The log entry for an acknowledgement that was given or taken back on the host."""
    target = Target(f"{alert.title} on {sender.name}", alert.host, alert.drive)
    return LogEntry(action, target, Signature(given.by, given.note, given.time))


def _open_on(subject: str, alerts: Alerts, sender: Sender) -> list[Alert]:
    """The sender's open alerts with this subject."""
    return [
        each
        for each in alerts.values()
        if each.subject == subject and each.host == sender.number and each.is_open
    ]


def _resolved(alerts: Iterable[Alert], time: float, resolution: str | None = None) -> list[Alert]:
    """The alerts, each resolved at this time."""
    return [each._replace(resolved=time, resolution=resolution) for each in alerts]

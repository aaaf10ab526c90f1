"""Stores one batch: reads and locks what it concerns, applies the core's steps to that, and saves it."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection

from driveagent.server.config import Config
from driveagent.server.core.alert import Alerts, Change
from driveagent.server.core.batch import Batch, Event
from driveagent.server.core.departures import apply_departures
from driveagent.server.core.drive import Drives
from driveagent.server.core.drive_events import apply_event, new_drive
from driveagent.server.core.host import Context, Host
from driveagent.server.core.host_alerts import apply_to_alerts
from driveagent.server.core.leading_alerts import settle_alerts
from driveagent.server.core.log_entry import LogEntry
from driveagent.server.core.orders import apply_answers
from driveagent.server.core.sender import Sender, note_contact
from driveagent.server.core.successors import has_come_or_gone, link_successors, stated_successors
from driveagent.server.core.swaps import swap_entries, with_swap_progress
from driveagent.server.ingest import reply
from driveagent.server.ingest.daily_rows import add_days
from driveagent.server.ingest.host_identity import Binding, identify
from driveagent.server.ingest.wire import under_id
from driveagent.server.storage import drive_rows, tables
from driveagent.server.storage.action_log import record
from driveagent.server.storage.alert_rows import lock_alerts_of_host, lock_open_alerts, save_alerts
from driveagent.server.storage.bulk_insert import BulkInsert
from driveagent.server.storage.host_rows import hosts_behind, read_tag_mutes, save_contact, with_tag_mutes
from driveagent.server.storage.order_rows import save_answers, unanswered_orders
from driveagent.support.json_fields import Document

# The types of event that retention never deletes.
PERMANENT = ("alert", "label", "removed")
_ADD_EVENTS = BulkInsert(
    tables.events,
    ("host", "seq", "type", "time", "received", "permanent", "drive", "body"),
    lambda insert: insert.on_conflict_do_nothing().returning(tables.events.c.seq),
)


class Stored(NamedTuple):
    """How many of a batch's events were new, what people are to be told, and the JSON for the host."""

    events: int
    changes: list[Change]
    reply: Document


def store_batch(connection: Connection, batch: Batch, now: float, config: Config, binding: Binding) -> Stored:
    """Applies a batch to its host's drives and alerts. The caller commits, and replies only after that."""
    # Read and lock: the host, its drives and their alerts.
    known, has_orders = identify(connection, batch, binding, now)
    batch = under_id(batch, known.id)
    host, sender = note_contact(known, batch, now)
    if host.tags != known.tags:
        host = with_tag_mutes(host, read_tag_mutes(connection))
    old_drives = _lock_drives(connection, batch, sender)
    events, stored = _add_events(connection, batch, old_drives, host, now - config.retention.hourly)
    old_alerts = _lock_alerts(connection, batch, old_drives, sender)
    hosts = hosts_behind(connection, old_drives.values(), old_alerts.values(), [host])
    context = Context(now, hosts, config.silent_after)
    orders = unanswered_orders(connection, host.number) if batch.present and has_orders else []

    # The drives: what the host says of each, which have gone, and how their swaps stand.
    drives = dict(old_drives)
    for event in events:
        if report := event.report:
            drives[report.id] = apply_event(drives[report.id], event, report, sender, context)
    drives = apply_departures(drives, batch, sender, context)
    answered = apply_answers(drives, orders, batch.present.answers if batch.present else {}, sender)
    drives = {key: with_swap_progress(drive, now) for key, drive in answered.drives.items()}
    drives, links = _link_successors(connection, events, old_drives, drives, sender)

    # The alerts: what the host says of each, which one leads for each drive, and what is news.
    stated = apply_to_alerts(old_alerts, batch, events, drives, sender)
    alerts, drives, news = settle_alerts(old_alerts, stated.alerts, drives, context, stated.worsened)

    # Save. The reply comes first, as it reads the daily rows that this batch overwrites.
    answer = reply.reply_to(connection, batch, drives, old_drives, alerts, answered.unanswered, sender)
    save_contact(connection, known, host)
    add_days(connection, events, drives, sender)
    drive_rows.save_drives(connection, old_drives, drives)
    save_alerts(connection, old_alerts, alerts)
    save_answers(connection, host.number, answered.orders)
    for entry in (*answered.entries, *links, *stated.entries, *swap_entries(old_drives, drives, now)):
        record(connection, *entry)
    return Stored(stored, [*answered.refusals, *news], answer)


def _lock_drives(connection: Connection, batch: Batch, sender: Sender) -> Drives:
    """Locks the drives that the batch names or may leave out, and first adds those that are new."""
    events = [
        *sorted(batch.events, key=attrgetter("seq")),
        *(batch.present.forgotten if batch.present else ()),
    ]
    first = {event.report.id: (event, event.report) for event in reversed(events) if event.report}
    drives = drive_rows.lock_drives(connection, first, sender.number if sender.names_all_drives else None)
    if new := sorted(first.keys() - drives.keys()):
        drive_rows.add_drives(connection, (new_drive(*first[each], sender) for each in new))
        drives.update(drive_rows.lock_drives(connection, new))
    return drives


def _lock_alerts(connection: Connection, batch: Batch, drives: Drives, sender: Sender) -> Alerts:
    """Locks the host's alerts that are open or named, and other hosts' open alerts on the same drives."""
    events = (*batch.events, *(batch.present.alerts if batch.present else ()))
    alerts = lock_alerts_of_host(connection, sender.number, {each.alert.id for each in events if each.alert})
    if shared := [each.number for each in drives.values() if each.by_host or each.host != sender.number]:
        alerts.update(lock_open_alerts(connection, tables.alerts.c.drive.in_(shared)))
    return alerts


def _add_events(
    connection: Connection, batch: Batch, drives: Drives, host: Host, horizon: float
) -> tuple[list[Event], int]:
    """Stores the batch's events. Returns those to apply, in their order, and the number that were stored.

    An event from before `horizon` that retention has passed is applied again, but is not stored again.
    """
    # Of two events with one seq the first counts, as it would across two batches.
    events = sorted({event.seq: event for event in reversed(batch.events)}.values(), key=attrgetter("seq"))
    last_thinned = -1 if host.thinned_seq is None else host.thinned_seq
    thinned = {
        each.seq
        for each in events
        if each.seq <= last_thinned and each.time < horizon and each.type not in PERMANENT
    }
    rows = [
        (
            host.number,
            event.seq,
            event.type,
            event.at,
            host.last_contact,
            event.type in PERMANENT,
            drives[event.report.id].number if event.report else None,
            event.body,
        )
        for event in events
        if event.seq not in thinned
    ]
    added = {seq for (seq,) in _ADD_EVENTS.run(connection, rows)}
    return [event for event in events if event.seq in added or event.seq in thinned], len(added)


def _link_successors(
    connection: Connection, events: Sequence[Event], before: Drives, drives: Drives, sender: Sender
) -> tuple[Drives, list[LogEntry]]:
    """Links the host's new drives to those that left their bays, also where they left in an earlier batch."""
    stated = stated_successors(events, drives)
    if not (stated or has_come_or_gone(before, drives, sender.number)):
        return drives, []
    earlier = drive_rows.unreplaced_drives(connection, sender.number)
    linked, entries = link_successors({**earlier, **drives}, stated, sender)
    for key in earlier.keys() - drives.keys():
        if linked[key].successor:
            drive_rows.save_successor(connection, linked[key])
    return {key: linked[key] for key in drives}, entries

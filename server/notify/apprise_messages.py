"""Queues a notice of each change for Apprise's receivers, in the transaction that makes the change."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import product

from sqlalchemy import Connection, exists, func, select

from driveagent.model.verdict import worst
from driveagent.server.core.alert import AlertNews, Change, RefusalNews
from driveagent.server.notify.messages import Message, Subject, alert_message, refusal_message, subjects_of
from driveagent.server.notify.outage_messages import outage_message
from driveagent.server.notify.receivers import Target, Targets
from driveagent.server.storage.alert_rows import ALERTS, is_firing
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import alerts, drives, notices


def queue_notifications(
    connection: Connection, targets: Targets, changes: Sequence[Change], public_url: str | None, now: float
) -> None:
    """Queues a notice of each change for every receiver that wants it. An outage's hosts share one."""
    if not (targets and changes):
        return
    subjects = subjects_of(
        connection, [each.alert if isinstance(each, AlertNews) else each for each in changes]
    )
    pieces: dict[Hashable, list[tuple[Change, Subject]]] = defaultdict(list)
    for place, (change, subject) in enumerate(zip(changes, subjects)):
        is_shared = isinstance(change, AlertNews) and change.alert.outage
        pieces[(_topic(change), _levels(change)) if is_shared else place].append((change, subject))
    rows = []
    for piece, (digest, target) in product(pieces.values(), targets.items()):
        level, audience = _levels(piece[0][0])
        wanted = [(change, subject) for change, subject in piece if target.wants(audience, subject.host.tags)]
        if wanted and (target.receiver.send_resolved or level != "ok"):
            message = _message(connection, wanted, target, public_url)
            notice = {**message._asdict(), "level": level, "topic": _topic(piece[0][0])}
            rows.append({**notice, "target": digest, "created": now, "attempts": 0, "due": now})
    if rows:
        connection.execute(notices.insert(), rows)


def _message(
    connection: Connection, piece: Sequence[tuple[Change, Subject]], target: Target, public_url: str | None
) -> Message:
    """The message on one piece of news: a single change, or the same change of an outage's hosts."""
    change, subject = piece[0]
    if isinstance(change, RefusalNews):
        return refusal_message(change.refusal.cause, change.started_by, subject, public_url)
    if change.alert.outage and len(piece) > 1:
        about = [each.host for _, each in piece]
        return outage_message(connection, change.kind, change.alert.outage, about, target, public_url)
    return alert_message(change, subject, public_url)


def _levels(change: Change) -> tuple[str, str]:
    """The level that a change's message shows, and the level that decides which receivers get it."""
    if isinstance(change, RefusalNews):
        # Someone may be about to pull the drive, so every receiver hears of it.
        return "warning", "critical"
    alert = change.alert
    # Whoever has heard of an alert hears how it goes on.
    audience = alert.level if change.kind == "reminder" else worst([alert.level, alert.peak or "ok"])
    return "ok" if change.kind == "resolved" else alert.level, audience


def queue_reminders(connection: Connection, targets: Targets, public_url: str | None, now: float) -> None:
    """Queues a reminder of each firing alert that is due one.

    There is none for a drive that is being replaced, nor for a receiver that has yet to get a notice of it.
    """
    pauses = {digest: pause for digest, each in targets.items() if (pause := each.receiver.remind)}
    if not pauses:
        return
    told = func.coalesce(alerts.c.told, alerts.c.opened)
    in_swap = exists().where(
        drives.c.number == alerts.c.drive, drives.c.plan.is_not(None) | drives.c.replacement.is_not(None)
    )
    waiting = records(lambda *values: values, ALERTS, told, alerts.c.reminded).where(
        is_firing(now), alerts.c.cleared.is_(None), told <= now - min(pauses.values()), ~in_swap
    )
    undelivered = {tuple(row) for row in connection.execute(select(*notices.c["target", "topic"]))}
    reminders: dict[str, list[Change]] = defaultdict(list)
    for alert, since, reminded in waiting.order_by(alerts.c.level, alerts.c.opened).all(connection):
        last, reminder = json.loads(reminded or "{}"), AlertNews("reminder", alert)
        if due := [
            each
            for each, pause in pauses.items()
            if now - max(since, last.get(each, 0)) >= pause and (each, _topic(reminder)) not in undelivered
        ]:
            for each in due:
                reminders[each].append(reminder)
            update = alerts.update().where(alerts.c.host == alert.host, alerts.c.id == alert.id)
            connection.execute(update.values(reminded=json.dumps({**last, **dict.fromkeys(due, now)})))
    for digest, changes in reminders.items():
        queue_notifications(connection, {digest: targets[digest]}, changes, public_url, now)


def _topic(change: Change) -> str:
    """What a change is about: a drive, an outage, or else a subject on a host."""
    if isinstance(change, RefusalNews):
        return f"drive {change.drive}"
    alert = change.alert
    if alert.outage:
        return f"outage {alert.outage}"
    return f"drive {alert.drive}" if alert.drive else f"host {alert.host} {alert.subject}"

"""Decides what each notification channel is to be told, and queues it."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from driveagent.agent.alerts.messages import compose
from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.documents import SCHEMA, alert_document, drive_document
from driveagent.agent.state import outbox, store
from driveagent.agent.state.alert import WATCH, Alert
from driveagent.agent.state.attempts import load_queue
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.agent.state.mutes import alert_muted_until, load_mutes
from driveagent.model.news import WORSENINGS, evidence_codes, is_told_during_swap, worsening
from driveagent.model.verdict import Level, severity
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import Document

# Polls come a little early or late, and a daily reminder should not slip by a whole poll for that.
REMINDER_SLACK = 0.95

log = logging.getLogger("driveagent")


class LastNotification(NamedTuple):
    """What a channel last heard of an alert."""

    revision: int
    level: Level
    time: float
    messages: int
    # The findings that it has heard of, or that were acknowledged. 0.1.0 kept none.
    codes: Sequence[str] | None = None


# By the name of the channel, and then by the id of the alert.
_TOLD: Fact[Mapping[str, Mapping[str, LastNotification]]] = Fact(
    "told", by_key(by_key(reviver(LastNotification))), {}
)


def due(
    channel: Channel, alert: Alert, told: LastNotification | None, is_muted: bool, now: float
) -> str | None:
    """Return the kind of message that a channel is due about an alert, such as "opened", or None.

    What happened during a mute is told after it, if it still holds.
    """
    if alert.resolved is not None:
        # An alert that others have taken over is no all-clear.
        is_wanted = channel.keeps_state or (channel.send_resolved and not alert.taken_over)
        return "resolved" if told and is_wanted else None
    if not (is_muted or alert.acknowledgement or alert.cleared is not None):
        if told is None:
            return "opened" if severity(alert.level) >= severity(channel.level) else None
        has_risen = severity(alert.level) > severity(told.level)
        # 0.1.0 kept no news, so a revision without any is told too.
        is_outdated = alert.news and not (alert.standing_news or has_risen or alert.ended_acknowledgement)
        # A finding that came and went during a mute is no news to the alert when it comes back.
        hard = evidence_codes(reason for reason in alert.reasons if not reason.predicted)
        is_unheard = told.codes is not None and not hard.issubset(told.codes)
        if is_unheard or (told.revision != alert.revision and not is_outdated):
            return worsening(has_risen=has_risen, was_acknowledged=bool(alert.ended_acknowledgement))
        if channel.remind and abs(now - told.time) >= REMINDER_SLACK * channel.remind:
            return "reminder"
    return "reminder" if told and channel.keeps_state else None


def queue_notifications(database: Database, config: Config, drives: Iterable[Drive], now: float) -> None:
    """Put every message that is due into the outbox, and record what each channel has been told."""
    channels = [channel for channel in config.notify if channel.type != "heartbeat"]
    outbox.drop_other_channels(database, [channel.name for channel in channels])
    before, after = get_fact(database, _TOLD), {}
    by_id, mutes = {drive.id: drive for drive in drives}, load_mutes(database, now)
    for channel in channels:
        heard = before.get(channel.name, {})
        still_open = {}
        alerts = store.open_alerts_and(database, heard)
        unsent = {each.alert_id for each in load_queue(database, channel.name) if not each.delivered_to}
        # What is only worth watching waits while the same drive has a worse alert.
        covered = {
            WATCH + key for each in alerts if each.resolved is None for key in (each.subject, *each.drives)
        }
        for alert in alerts:
            told = heard.get(alert.id)
            is_muted = alert.subject in covered or alert_muted_until(mutes, alert) is not None
            change = due(channel, alert, told, is_muted, now)
            drive = by_id.get(alert.drive_id or "")
            if (
                change
                and drive
                and drive.is_leaving
                and not (is_told_during_swap(change) or channel.keeps_state)
            ):
                change = None
            is_heard = alert.acknowledgement is not None or (told is not None and told.codes is None)
            # Reminders do not pile up behind a channel that is down.
            if change and not (change == "reminder" and alert.id in unsent):
                message = notification(config, change, alert, drive, told, now)
                outbox.put(database, channel.name, outbox.next_seq(database), alert.id, message, now)
                messages, codes = (told.messages, told.codes) if told else (0, None)
                told, is_heard = LastNotification(alert.revision, alert.level, now, messages + 1, codes), True
            if told and is_heard:
                told = told._replace(codes=sorted(evidence_codes(alert.reasons).union(told.codes or ())))
            if told and alert.resolved is None:
                still_open[alert.id] = told
        after[channel.name] = still_open
        if dropped := outbox.drop_oldest_resolved(database, channel.name):
            log.warning("%s: dropped %d old messages about alerts that have resolved", channel.name, dropped)
    if after != before:
        set_fact(database, _TOLD, after)


def notification(
    config: Config, change: str, alert: Alert, drive: Drive | None, told: LastNotification | None, now: float
) -> Document:
    """Build the JSON document that a webhook receives, and that other channels make their messages from."""
    level = "resolved" if change == "resolved" else alert.level
    title, text = compose(config.host_name, change, alert, drive)
    ended = alert.ended_acknowledgement if change in WORSENINGS else None
    return {
        "schema": SCHEMA,
        "host": config.host_name,
        "time": timestamp(now),
        "change": change,
        "title": title,
        "text": text,
        "summary": f"{level} on {config.host_name}: {alert.summary}",
        "earlier_messages": told.messages if told else 0,
        "earlier_level": told.level if told else None,
        "ended_acknowledgement": ended
        and {"time": timestamp(ended.time), "by": ended.by, "note": ended.note},
        "alert": alert_document(alert),
        "drive": drive and drive_document(drive, alert),
    }

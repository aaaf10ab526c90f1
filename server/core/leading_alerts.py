"""Chooses one leading alert for each drive or subject, and finds the news in how that alert has changed.

A drive may have alerts from several hosts, and from the server. People hear only of the leading one, so an
alert that takes another's place, as after a move, is neither news nor a resolution.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from typing import NamedTuple

from driveagent.model.news import News, has_new_findings, is_told_during_swap, worsening
from driveagent.model.verdict import severity
from driveagent.server.core.alert import Alert, AlertKey, AlertNews, Alerts
from driveagent.server.core.alert_life import Trigger, advance, state_of
from driveagent.server.core.drive import Drive, Drives
from driveagent.server.core.drive_alerts import alerts_following_drive, is_known_only_to_server
from driveagent.server.core.host import Context
from driveagent.support.clock import DAY

# A swap that was started on the host keeps its drive's alert quiet for this long after each report.
HOST_SWAP_LASTS = DAY


class Settled(NamedTuple):
    """The alerts and drives to store, and what people are to be told."""

    alerts: list[Alert]
    drives: Drives
    news: list[AlertNews]


def settle_alerts(
    before: Alerts,
    after: Iterable[Alert],
    drives: Drives,
    context: Context,
    worsened: Container[AlertKey] = (),
) -> Settled:
    """Finds the news between two states of the alerts, and gives each drive its alert's acknowledgement.

    `before` has every open alert on these drives. `worsened` are those that their hosts say have got worse.
    """
    by_number, settled = {each.number: each for each in drives.values()}, Settled([], dict(drives), [])
    groups: dict[Hashable, list[Alert]] = defaultdict(list)
    for alert in after:
        groups[alert.drive or (alert.host, alert.subject)].append(alert)
    for each in filter(is_known_only_to_server, drives.values()):
        groups.setdefault(each.number, [])
    for key, group in groups.items():
        drive = by_number.get(key) if isinstance(key, int) else None
        was = next((old for each in group if (old := before.get(each.key)) and old.leads), None)
        group = alerts_following_drive(group, drive, context) if drive else group
        group = [_with_maintenance(each, drive, context) for each in group]
        if lead := _leading_alert(group, was):
            lead, news = _next_alert_state(lead, was, lead.key in worsened, drive, context.now)
            settled.alerts.extend(
                lead if each.key == lead.key else _beside(each, lead, was) for each in group
            )
            if drive:
                given = lead.acknowledgement._replace(until=None) if lead.acknowledgement else None
                settled.drives[drive.id] = drive._replace(acknowledgement=given)
        elif was:
            last, news = _ended(
                next(each for each in group if each.key == was.key), was, drive, drives, context.now
            )
            settled.alerts.extend(last if each.key == last.key else each for each in group)
            if drive and drive.is_listed:
                settled.drives[drive.id] = drive._replace(acknowledgement=None)
        else:
            settled.alerts.extend(group)
            continue
        settled.news.extend([news] if news else [])
    return settled


def _with_maintenance(alert: Alert, drive: Drive | None, context: Context) -> Alert:
    """An open alert with the end of the mute that its host or its drive has on the server."""
    if not alert.is_open:
        return alert
    ends = (context.hosts[alert.host].quiet_until, drive.muted_until if drive else None)
    return alert._replace(maintenance=max(filter(None, ends), default=None))


def _leading_alert(group: Sequence[Alert], was: Alert | None) -> Alert | None:
    """The open alert that leads: one whose reasons still stand, then the worst, then the one that led."""
    return max(
        (each for each in group if each.is_open),
        key=lambda each: (
            each.cleared is None,
            severity(each.level),
            was is not None and each.key == was.key,
        ),
        default=None,
    )


def _beside(alert: Alert, lead: Alert, was: Alert | None) -> Alert:
    """An alert that does not lead, marked as a duplicate of the leading one or as replaced by it."""
    if alert.is_open:
        return alert._replace(duplicate=True)
    has_led = was is not None and alert.key == was.key
    return (
        alert._replace(resolution=f"the alert {lead.id} has taken its place", taken_over=True)
        if has_led
        else alert
    )


def _next_alert_state(
    lead: Alert, was: Alert | None, is_worse: bool, drive: Drive | None, now: float
) -> tuple[Alert, AlertNews | None]:
    """The leading alert as it is to be stored, and the news that people get of it now, if any."""
    kind = _kind_of_news(lead, was, is_worse)
    lead = _with_inherited_acknowledgement(_in_thread(lead, was), was, kind, drive)
    lead = _during_swap(lead, was, kind, drive, now)
    if kind is None:
        return lead, None
    unheard = Trigger.MUTED_NEWS if lead.quiet_until > now else Trigger.NEWS
    lead, tells = advance(
        lead, state_of(was), Trigger.ACKNOWLEDGED_NEWS if lead.acknowledgement else unheard, now
    )
    return lead, AlertNews(kind, lead, was) if tells else None


def _kind_of_news(lead: Alert, was: Alert | None, is_worse: bool) -> News | None:
    """Whether the leading alert has opened, escalated or returned since the one that led before.

    `is_worse` is what its host has said. A host that says nothing of a level that has only come back to its
    peak has found it to be no news.
    """
    if was is None:
        return "opened"
    has_risen = severity(lead.level) > severity(was.level)
    if lead.key != was.key:
        is_worse = has_risen or has_new_findings(lead.reasons, was.reasons)
    elif has_risen and (lead.by_server or lead.level != was.peak):
        is_worse = True
    return worsening(has_risen=has_risen, was_acknowledged=bool(was.acknowledgement)) if is_worse else None


def _in_thread(lead: Alert, was: Alert | None) -> Alert:
    """The leading alert as the next of its thread, with what people were told of the one before."""
    if was is None:
        return lead._replace(duplicate=False, thread_id=lead.thread_id or lead.id, peak=lead.level)
    return lead._replace(
        duplicate=False,
        thread_id=was.thread_id or lead.id,
        peak=max(lead.level, was.peak or lead.level, key=severity),
        told=was.told,
        untold=was.untold,
    )


def _with_inherited_acknowledgement(
    lead: Alert, was: Alert | None, kind: News | None, drive: Drive | None
) -> Alert:
    """The leading alert with the acknowledgement of the one before it, or of its drive, if that applies."""
    if was is None:
        given = drive.acknowledgement if drive and not lead.absent else None
        given = given if given and given.by else None
    elif kind is None:
        given = was.acknowledgement if lead.key != was.key else None
    else:
        # That an acknowledged drive is gone is no news once its successor is in the bay.
        given = was.acknowledgement if drive and drive.successor and lead.absent else None
    if lead.acknowledgement or not given:
        return lead
    return lead._replace(acknowledgement=given, unconfirmed=not lead.by_server)


def _during_swap(lead: Alert, was: Alert | None, kind: News | None, drive: Drive | None, now: float) -> Alert:
    """The leading alert, kept quiet during its drive's swap, unless the drive gets worse meanwhile."""
    if not (drive and drive.swap):
        return lead._replace(outranks_swap=False)
    has_news = kind is not None and is_told_during_swap(kind)
    # That the drive is gone is the plan.
    if not lead.absent and (has_news or (was and was.outranks_swap)):
        return lead._replace(outranks_swap=True)
    until = drive.plan.until if drive.plan else now + HOST_SWAP_LASTS
    return lead._replace(outranks_swap=False, maintenance=max(lead.maintenance or 0, until))


def _ended(
    last: Alert, was: Alert, drive: Drive | None, drives: Drives, now: float
) -> tuple[Alert, AlertNews | None]:
    """The last alert of a thread with why it ended, and the news of its resolution, if people get any."""
    has_vanished = last.taken_over or (not last.resolution and _findings_remain(last, drive, drives))
    last = last._replace(resolution=last.resolution or "its host no longer reports it")
    last, tells = advance(last, state_of(was), Trigger.VANISHES if has_vanished else Trigger.RESOLVES, now)
    # The hosts of an outage return one by one, and core/outages.py finds the moment to tell of them all.
    return last, AlertNews("resolved", last, was) if tells and not last.outage else None


def _findings_remain(ended: Alert, drive: Drive | None, drives: Drives) -> bool:
    """Whether the drive, or any that the ended alert stood for, still shows that alert's findings."""
    if drive is None:
        named = (each for each in drives.values() if each.report.local_id in ended.drives and not each.gone)
        return any(each.health.is_alarming for each in named)
    codes = {each.code for each in drive.health.reasons}
    return drive.health.is_alarming or any(each.code in codes for each in ended.reasons)

"""Finds and lists alerts."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, exists, func, or_

from driveagent.collector.topology.arrays.membership import CONSEQUENCES
from driveagent.model.news import ARRAY
from driveagent.model.verdict import LEVELS, severity
from driveagent.server.core.alert import SILENT, Alert
from driveagent.server.errors import Refusal
from driveagent.server.fleet.drive_queries import DriveFilter, conditions_of
from driveagent.server.fleet.host_queries import (
    HOST_BRIEFS,
    IS_HOST_TROUBLE,
    HostBrief,
    Tags,
    find_host,
    hosts_with,
    on_hosts,
)
from driveagent.server.storage import alert_rows
from driveagent.server.storage.alert_rows import IS_OPEN, is_firing
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import alerts, drives, hosts
from driveagent.server.storage.values import text

STATES = ("firing", "acknowledged", "muted", "resolved")
_IS_ON_ARRAY, _IS_SILENCE = alerts.c.subject.startswith(ARRAY), alerts.c.subject == SILENT
# What an alert can be on.
SUBJECTS = {
    "drive": alerts.c.drive.is_not(None),
    "array": _IS_ON_ARRAY,
    "host": alerts.c.drive.is_(None) & ~_IS_ON_ARRAY & ~_IS_SILENCE,
    "silence": _IS_SILENCE,
}
_NEWEST_FIRST = (alerts.c.opened.desc(), alerts.c.host, alerts.c.id)
# Within a level, an outage comes after the drives, however much newer it is.
_WORST_FIRST = (
    ~IS_OPEN,
    alerts.c.resolved.desc(),
    case({level: severity(level) for level in LEVELS}, value=alerts.c.level).desc(),
    alerts.c.acknowledged.is_not(None) | alerts.c.cleared.is_not(None),
    _IS_SILENCE,
    ~_IS_ON_ARRAY,
    func.coalesce(drives.c.consequence, CONSEQUENCES.index("unknown")),
    *_NEWEST_FIRST,
)


class ListedAlert(NamedTuple):
    """An alert with its host, and the id of its drive if it has one."""

    alert: Alert
    host: HostBrief
    drive_id: str | None


_ALERTS = (
    records(ListedAlert, alert_rows.ALERTS, HOST_BRIEFS, drives.c.id)
    .join(hosts, hosts.c.number == alerts.c.host)
    .join(drives, drives.c.number == alerts.c.drive, outer=True)
)
# Of several alerts on one drive, a list has only the leading one.
_LEADING = _ALERTS.where(~alerts.c.duplicate)


class AlertFilter(NamedTuple):
    """Which alerts a list is to show."""

    # Words that must all occur in the alert's title or reasons, in its drive, or in its host's name or tags.
    search: str = ""
    host: str = ""
    tags: Tags = ()
    levels: Collection[str] = ()
    # A key of SUBJECTS, and one of STATES.
    on: str = ""
    state: str = ""
    resolved_too: bool = False
    # The time at which `state` is to hold.
    now: float = 0


def select_alerts(wanted: AlertFilter) -> Query[ListedAlert]:
    """The query for the wanted alerts: the open ones worst first, and then the resolved ones newest first."""
    query = _LEADING.where(on_hosts(alerts.c.host, wanted.tags, wanted.host))
    for word in wanted.search.split()[:8]:
        texts = (alerts.c.title, alerts.c.id, drives.c.search)
        named = or_(*(each.icontains(word, autoescape=True) for each in texts))
        query = query.where(named | _has_reason_with(word) | alerts.c.host.in_(hosts_with(word)))
    if wanted.levels:
        query = query.where(alerts.c.level.in_(wanted.levels))
    if wanted.on:
        query = query.where(SUBJECTS[wanted.on])
    if wanted.state:
        query = query.where(_is_in_state(wanted.state, wanted.now))
    elif not wanted.resolved_too:
        query = query.where(IS_OPEN)
    return query.order_by(*_WORST_FIRST)


def _has_reason_with(word: str) -> ColumnElement[bool]:
    """The condition that the text of one of an alert's reasons has this word."""
    # The column holds JSON, whose keys must not match.
    return alerts.c.reasons.regexp_match(rf'(?i)"text": ?"([^"\\]|\\.)*{re.escape(word)}')


def _is_in_state(state: str, now: float) -> ColumnElement[bool]:
    """The condition that an alert is in this one of STATES."""
    is_unacknowledged = IS_OPEN & alerts.c.acknowledged.is_(None)
    return {
        "firing": is_firing(now),
        "acknowledged": IS_OPEN & ~is_unacknowledged,
        "muted": is_unacknowledged & ~is_firing(now),
        "resolved": ~IS_OPEN,
    }[state]


def select_history(drive: int) -> Query[ListedAlert]:
    """The query for all the alerts that a drive has had, the newest first."""
    return _LEADING.where(alerts.c.drive == drive).order_by(*_NEWEST_FIRST)


def select_other_alerts(wanted: DriveFilter) -> Query[ListedAlert]:
    """The query for the open alerts that no list of drives shows: on a host, or on a recovered drive."""
    query = select_alerts(AlertFilter(wanted.search, wanted.host, wanted.tags, wanted.levels))
    beside_words = DriveFilter(
        model=wanted.model, kind=wanted.kind, culprit=wanted.culprit, replacing=wanted.replacing, removed=None
    )
    listed = drives.alias()
    has_row = exists().where(listed.c.number == alerts.c.drive, listed.c.severity >= severity("warning"))
    return query.where(~has_row, *conditions_of(beside_words))


def troubles_by_host(connection: Connection, numbers: Iterable[int]) -> dict[int, list[Alert]]:
    """The standing alerts that these hosts have raised on themselves or their arrays, by host."""
    found: dict[int, list[Alert]] = {each: [] for each in numbers}
    raised = select_alerts(AlertFilter()).where(IS_HOST_TROUBLE, ~alerts.c.own, alerts.c.host.in_(found))
    for each in raised.all(connection):
        found[each.alert.host].append(each.alert)
    return found


def find_alert(connection: Connection, host: str, alert_id: str) -> ListedAlert:
    """The alert with this id, on the host with this id or name. It refuses an unknown one with 404."""
    named = (alerts.c.host == find_host(connection, host).number) & (alerts.c.id == text(alert_id, 300))
    if alert := _ALERTS.where(named).first(connection):
        return alert
    raise Refusal(404, "this host has no alert with this id")

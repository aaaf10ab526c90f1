"""Finds and lists alerts."""

from __future__ import annotations

from typing import NamedTuple

from sqlalchemy import Connection, exists

from driveagent.model.verdict import severity
from driveagent.server.core.alert import Alert
from driveagent.server.errors import Refusal
from driveagent.server.fleet.drive_queries import DriveFilter
from driveagent.server.fleet.host_queries import HOST_BRIEFS, HostBrief, Tags, has_id, on_hosts
from driveagent.server.storage import alert_rows
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import (
    alerts,
    drives,
    hosts,
)
from driveagent.server.storage.values import text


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


def select_alerts(
    resolved_too: bool = False, drive: int | None = None, host: int | None = None, tags: Tags = ()
) -> Query[ListedAlert]:
    """The query for alerts, the newest first. Of several on one drive, it gives only the leading one."""
    query = _ALERTS.where(~alerts.c.duplicate, on_hosts(alerts.c.host, tags))
    if not resolved_too:
        query = query.where(alerts.c.resolved.is_(None))
    if drive is not None:
        query = query.where(alerts.c.drive == drive)
    if host is not None:
        query = query.where(alerts.c.host == host)
    return query.order_by(alerts.c.opened.desc(), alerts.c.host, alerts.c.id)


def select_other_alerts(wanted: DriveFilter) -> Query[ListedAlert]:
    """The query for the open alerts that no list of drives shows: on a host, or on a recovered drive."""
    listed = drives.alias()
    has_row = exists().where(listed.c.number == alerts.c.drive, listed.c.severity >= severity("warning"))
    query = select_alerts().where(~has_row, on_hosts(alerts.c.host, wanted.tags, wanted.host))
    return query.order_by(alerts.c.acknowledged.is_not(None), alerts.c.level, alerts.c.opened.desc())


def find_alert(connection: Connection, host_id: str, alert_id: str) -> ListedAlert:
    """The host's alert with this id. It refuses an unknown one with 404."""
    named = has_id(hosts, text(host_id, 255)) & (alerts.c.id == text(alert_id, 300))
    if alert := _ALERTS.where(named).first(connection):
        return alert
    raise Refusal(404, "this host has no alert with this id")

"""Reads the arrays that the dashboard and the API list."""

from __future__ import annotations

from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, case, func, select

from driveagent.model.news import ARRAY
from driveagent.model.verdict import LEVELS, is_alarming, severity
from driveagent.server.core.arrays import Array, Member, arrays_of
from driveagent.server.fleet.drive_queries import HAS_HOME_HOST, DriveFilter, conditions_of
from driveagent.server.fleet.host_queries import on_hosts
from driveagent.server.storage.alert_rows import ALERTS, IS_OPEN
from driveagent.server.storage.json_columns import read_arrays
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import alerts, drives, hosts
from driveagent.support.clock import DAY

MOST_MEMBERS = 20_000

_IN_TROUBLE = drives.c.degraded | (drives.c.severity >= severity("warning"))
# A mark takes a drive off the lists, but not out of its array while its host goes on reporting it.
_SERVES_THOUGH_MARKED = (
    drives.c.outcome.is_not(None)
    & ~drives.c.gone
    & (drives.c.state != "missing")
    & ~hosts.c.retired
    & (drives.c.time >= func.coalesce(hosts.c.poll_time, 0) - DAY)
)
_MEMBERS = (
    records(
        Member,
        drives.c.host,
        *hosts.c["id", "name"],
        *drives.c["id", "local_id", "serial", "name"],
        func.coalesce(drives.c.bay, drives.c.source),
        *drives.c["state", "time", "seq"],
        records(LEVELS.__getitem__, drives.c.severity),
        (drives.c.severity >= severity("warning")) & (drives.c.culprit == "drive"),
        case((drives.c.removed_until.is_not(None), drives.c.outcome)),
        records(read_arrays, drives.c.arrays),
    )
    .join(hosts, HAS_HOME_HOST)
    .where(drives.c.removed_until.is_(None) | _SERVES_THOUGH_MARKED, drives.c.arrays.is_not(None))
    .order_by(drives.c.consequence, drives.c.host)
    .limit(MOST_MEMBERS)
)


def arrays_at_risk(connection: Connection, wanted: DriveFilter) -> list[Array]:
    """The arrays at risk that have a wanted level and a wanted drive, the gravest first."""
    found = _arrays(connection, _IN_TROUBLE & on_hosts(drives.c.host, wanted.tags, wanted.host))
    found = [each for each in found if is_alarming(each.level) and each.level in (wanted.levels or LEVELS)]
    if not (found and wanted.picks_drives):
        return found
    conditions = conditions_of(wanted._replace(levels=(), removed=None))
    query = select(drives.c.id).where(_IN_TROUBLE, drives.c.arrays.is_not(None), *conditions)
    ids = set(connection.scalars(query))
    return [array for array in found if any(each.id in ids for each in array.members)]


def arrays_at_risk_on(connection: Connection, numbers: Collection[int]) -> list[Array]:
    """The arrays at risk on the hosts with these numbers, the gravest first."""
    found = _arrays(connection, _IN_TROUBLE & drives.c.host.in_(numbers))
    return [each for each in found if is_alarming(each.level)]


def arrays_on(connection: Connection, host: int) -> list[Array]:
    """All the arrays of one host, the gravest first."""
    return _arrays(connection, drives.c.host == host)


def _arrays(connection: Connection, condition: ColumnElement[bool]) -> list[Array]:
    """The arrays of the drives that meet the condition."""
    on_arrays = ALERTS.where(IS_OPEN, alerts.c.cleared.is_(None), alerts.c.subject.startswith(ARRAY))
    return arrays_of(_MEMBERS.where(condition).all(connection), on_arrays.all(connection))

"""Notices hosts that have stopped reporting, as their drives may be dying unseen."""

from __future__ import annotations

import secrets

from sqlalchemy import Connection, exists, func, select

from driveagent.model.verdict import Reason, severity
from driveagent.server.core import outages
from driveagent.server.core.alert import SILENT, Alert, AlertNews, server_alert
from driveagent.server.core.host import Context, Host
from driveagent.server.core.leading_alerts import settle_alerts
from driveagent.server.core.log_entry import Signature
from driveagent.server.fleet.editing import Edit
from driveagent.server.fleet.host_actions import retire_host
from driveagent.server.storage.alert_rows import ALERTS, IS_OPEN, save_alerts
from driveagent.server.storage.bulk_insert import BulkUpdate
from driveagent.server.storage.drive_rows import DRIVES, listed_by
from driveagent.server.storage.host_rows import HOSTS, is_silent
from driveagent.server.storage.json_columns import to_json
from driveagent.server.storage.tables import alerts, drives, hosts, shared_drives
from driveagent.support.clock import timestamp

_UNVOUCHED = to_json([Reason("silent", "its host is silent; the last reading was ok", "unknown")])
_MARK_OUTAGE = BulkUpdate(hosts, ("number", "in_outage"))


def notice_silence(
    connection: Connection, silent_after: float, listening_since: float, now: float
) -> list[AlertNews]:
    """Returns the news of hosts that have fallen silent, and of outages that hosts have returned from."""
    news = _tell_of_returns(connection, silent_after, now)
    # After an outage of the server every host looks silent, until it has had the time to call again.
    if now - listening_since >= silent_after:
        news += _retire_replaced_hosts(connection, silent_after, now)
        news += _open_alerts(connection, silent_after, now)
    _doubt_drives(connection, silent_after, now)
    return news


def _retire_replaced_hosts(connection: Connection, silent_after: float, now: float) -> list[AlertNews]:
    """Retires each silent host whose drives are all on other hosts."""
    silent = HOSTS.where(is_silent(silent_after, now)).locked(hosts, skip_locked=True)
    news = []
    keeps_drives = exists().where(
        drives.c.host == hosts.c.number,
        drives.c.portable,
        drives.c.removed_until.is_(None),
        drives.c.sightings.is_(None),
    )
    for host in silent.where(~keeps_drives).all(connection):
        if _has_successor(connection, host):
            edit = Edit(
                connection, Signature("the server", "all its drives are on other hosts", now), silent_after
            )
            retire_host(edit, host)
            news += edit.save()
    return news


def _open_alerts(connection: Connection, silent_after: float, now: float) -> list[AlertNews]:
    """Opens an alert on each newly silent host, and in an outage also on those that are about to be."""
    is_known = exists().where(alerts.c.host == hosts.c.number, alerts.c.subject == SILENT, IS_OPEN)
    unknown = HOSTS.where(~is_known).locked(hosts, skip_locked=True)
    if not (found := unknown.where(is_silent(silent_after, now)).all(connection)):
        return []
    overdue = unknown.where(hosts.c.last_contact < now - silent_after / 2).all(connection)
    outage = None
    if len(together := outages.falling_silent(overdue, silent_after, now)) >= outages.FEWEST_HOSTS:
        found, outage = together, secrets.token_hex(6)
        _MARK_OUTAGE.run(connection, [(each.number, True) for each in found])
    opened = [_silence_alert(each, now)._replace(outage=outage) for each in found]
    settled = settle_alerts({}, opened, {}, Context(now, {each.number: each for each in found}, silent_after))
    save_alerts(connection, {}, settled.alerts)
    return settled.news


def _tell_of_returns(connection: Connection, silent_after: float, now: float) -> list[AlertNews]:
    """The news of the hosts that are back from an outage, once all are, or no more are coming."""
    news = []
    waiting = select(alerts.c.outage, func.max(alerts.c.resolved)).where(
        alerts.c.outage.is_not(None), ~IS_OPEN
    )
    for outage, last_return in connection.execute(waiting.group_by(alerts.c.outage)).all():
        is_its = alerts.c.outage == outage
        absent = HOSTS.where(hosts.c.number.in_(select(alerts.c.host).where(is_its, IS_OPEN))).all(connection)
        if not outages.is_return_over(absent, last_return, silent_after, now):
            continue
        returned = ALERTS.where(is_its, ~IS_OPEN).locked(alerts).all(connection)
        save_alerts(connection, {}, [each._replace(outage=None) for each in returned])
        silent_again = set(
            connection.scalars(select(alerts.c.host).where(alerts.c.subject == SILENT, IS_OPEN))
        )
        news += [
            AlertNews("resolved", each)
            for each in returned
            if each.told is not None and each.host not in silent_again
        ]
    return news


def _doubt_drives(connection: Connection, silent_after: float, now: float) -> None:
    """Changes the level of silent hosts' drives from `ok` to `unknown`, until their next reading."""
    silent = select(hosts.c.number).where(is_silent(silent_after, now))
    is_seen_elsewhere = exists().where(
        shared_drives.c.drive == drives.c.number, shared_drives.c.host.not_in(silent)
    )
    doubted = select(drives.c.number).where(
        drives.c.host.in_(silent),
        drives.c.severity == severity("ok"),
        drives.c.removed_until.is_(None),
        ~is_seen_elsewhere,
    )
    update = drives.update().where(drives.c.number.in_(doubted.with_for_update(skip_locked=True)))
    connection.execute(update.values(severity=severity("unknown"), reasons=_UNVOUCHED))


def _has_successor(connection: Connection, host: Host) -> bool:
    """Whether all the host's drives have turned up elsewhere since its last contact, as after a reinstall.

    A host without drives has a successor if another host of its name has reported since.
    """
    its_own = drives.c.id.in_(listed_by(connection, host.number))
    listed = DRIVES.where(its_own, drives.c.portable, drives.c.removed_until.is_(None)).all(connection)
    if not listed:
        has_namesake = exists().where(hosts.c.name == host.name, hosts.c.last_contact > host.last_contact)
        return bool(connection.scalar(select(has_namesake)))
    return all(
        any(
            other != host.number and (each.first_heard or 0) >= host.last_contact
            for other, each in drive.listed_reports.items()
        )
        for drive in listed
    )


def _silence_alert(host: Host, now: float) -> Alert:
    """A new alert that says since when the host has been silent."""
    words = f"no contact since {timestamp(host.last_contact)}; check the host and its driveagentd"
    return server_alert(host.number, SILENT, "warning", (Reason("silent", words, "warning"),), now)

"""Reads, locks and saves drives, for ingest and for operators' actions alike."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cache
from operator import attrgetter

from sqlalchemy import Connection, bindparam, or_, select, union_all

from driveagent.server.core.drive import Drive, Drives, Report
from driveagent.server.storage.bulk_insert import BulkInsert, BulkUpdate, is_among, overwrite
from driveagent.server.storage.drive_columns import READ_COLUMNS, WRITTEN_COLUMNS, drive_values, read_drive
from driveagent.server.storage.query import Query
from driveagent.server.storage.tables import drives, shared_drives

DRIVES = Query(select(*drives.c[READ_COLUMNS]), read_drive)

_ADD = BulkInsert(drives, WRITTEN_COLUMNS[1:], lambda insert: insert.on_conflict_do_nothing())
_SAVE = BulkInsert(drives, WRITTEN_COLUMNS, lambda insert: overwrite(insert, ["number"], WRITTEN_COLUMNS))
_LISTED = (
    select(drives.c.id)
    .where(drives.c.host == bindparam("host"), ~drives.c.gone)
    .union_all(
        select(drives.c.id)
        .join(shared_drives, shared_drives.c.drive == drives.c.number)
        .where(shared_drives.c.host == bindparam("host"))
    )
)
# Most readings change only these columns, and writing all the others would slow ingest.
_MEASURED = {
    "time": "position.time",
    "seq": "position.seq",
    "risk": "report.health.risk",
    "score": "report.health.score",
    "health_degree": "report.health.degree",
    "top_percent": "report.health.top_percent",
    **{name: f"report.{name}" for name in ("last_read", "power_on_hours", "temperature", "wear")},
}
_SAVE_MEASURED = BulkUpdate(drives, ("number", *_MEASURED))
_measured_values = attrgetter("number", *_MEASURED.values())
_other_values = attrgetter(
    *(name for name in Drive._fields if name not in ("report", "position")),
    *(f"report.{name}" for name in Report._fields if name not in ("health", *_MEASURED)),
    *("position.epoch", "report.health.level", "report.health.reasons"),
)


def listed_by(connection: Connection, host: int) -> set[str]:
    """The ids of the drives that the host last had."""
    return set(connection.scalars(_LISTED, {"host": host}))


def lock_drives(connection: Connection, ids: Collection[str], host: int | None = None) -> Drives:
    """Locks and returns the drives with these ids, and all that the host last had."""
    if not ids and host is None:
        return {}
    found = _lock_query(connection.dialect.name).all(connection, {"ids": list(ids), "host": host})
    return {each.id: each for each in found}


def unreplaced_drives(connection: Connection, host: int) -> Drives:
    """The drives that have left this host or the lists, and have no successor yet."""
    has_left = or_(drives.c.gone, drives.c.removed_until.is_not(None))
    found = DRIVES.where(drives.c.host == host, drives.c.successor.is_(None), has_left).all(connection)
    return {each.id: each for each in found}


def drives_in_swap(connection: Connection, beside: Drive) -> Drives:
    """The drives with a replacement under way, on the hosts that have this drive."""
    hosts = beside.host_reports.keys()
    shared = select(shared_drives.c.drive).where(shared_drives.c.host.in_(hosts))
    own = select(drives.c.number).where(drives.c.host.in_(hosts)).correlate(None)
    has_swap = or_(drives.c.plan.is_not(None), drives.c.replacement.is_not(None))
    found = DRIVES.where(
        drives.c.number.in_(own.union_all(shared)), drives.c.removed_until.is_(None), has_swap
    )
    return {each.id: each for each in found.all(connection)}


def add_drives(connection: Connection, new: Iterable[Drive]) -> None:
    """Inserts the drives, which get their numbers from the database. One that exists stays as it is."""
    _ADD.run(connection, [drive_values(each)[1:] for each in new])


def save_drives(connection: Connection, before: Drives, after: Drives) -> None:
    """Writes those of the locked drives that have changed."""
    changed: list[Drive] = []
    only_measured: list[Drive] = []
    for key, drive in after.items():
        if drive is not before[key]:
            (only_measured if _other_values(drive) == _other_values(before[key]) else changed).append(drive)
    _SAVE_MEASURED.run(connection, list(map(_measured_values, only_measured)))
    _SAVE.run(connection, list(map(drive_values, changed)))
    for drive in changed:
        if drive.other_hosts != before[drive.id].other_hosts:
            connection.execute(shared_drives.delete().where(shared_drives.c.drive == drive.number))
            for host in drive.other_hosts:
                connection.execute(shared_drives.insert(), {"host": host, "drive": drive.number})


def save_successor(connection: Connection, drive: Drive) -> None:
    """Writes only the successor of a drive that is not locked."""
    connection.execute(
        drives.update().where(drives.c.number == drive.number).values(successor=drive.successor)
    )


@cache
def _lock_query(dialect: str) -> Query[Drive]:
    """The query of `lock_drives` for this kind of database."""
    named = select(drives.c.number).where(is_among(dialect, drives.c.id, "ids"))
    own = select(drives.c.number).where(drives.c.host == bindparam("host"), ~drives.c.gone)
    shared = select(shared_drives.c.drive).where(shared_drives.c.host == bindparam("host"))
    wanted = union_all(*(each.correlate(None) for each in (named, own, shared)))
    # One order for all writers, so that two hosts that name the same drives cannot deadlock.
    return DRIVES.where(drives.c.number.in_(wanted)).order_by(drives.c.id).locked(drives)
